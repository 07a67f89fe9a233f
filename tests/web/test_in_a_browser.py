"""The dashboard of a real daemon, and the report, in headless Chromium."""

import asyncio
import re

import numpy as np
import pytest
from playwright.async_api import expect

from stirwell.store.reader import read_run
from stirwell_plugins.simulator.bench import DOOR_PIN, STOP_PIN
from tests.rigs import Background, free_port, stirwell

MARKUP = '<img src=x onerror="alert(1)"></script><b>A17'
TOKEN = "a token that is long enough"

expect.set_options(timeout=60_000)


async def headline(page, pattern):
    await expect(page.locator("#headline")).to_have_text(re.compile(pattern))


async def drawn(page, chart):
    """Each curve's x values, by its name."""
    await page.locator(f"#{chart} .trace").first.wait_for(state="attached")
    return await page.evaluate(f"Object.fromEntries(document.getElementById('{chart}').data.map(t => [t.name, t.x]))")


async def start(page, target):
    await page.get_by_label("Target").fill(target)
    await page.get_by_label("Target").press("Enter")


async def serving(stack_of_daemons):
    stack_of_daemons.append(daemon := Background("serve"))
    return (await asyncio.to_thread(daemon.await_line, r"dashboard: (\S+)"))[1]


@pytest.fixture
def daemons():
    """Ask for it before `page`, so that the page is closed first and does not try to reconnect."""
    yield (started := [])
    for daemon in started:
        daemon.__exit__()


@pytest.mark.timeout(240)
async def test_a_day_at_the_chamber(wired_bench, daemons, page, tmp_path):
    config = wired_bench.configuration.replace("[chamber]", f"[web]\nport = {free_port()}\n[chamber]")
    (tmp_path / "chamber.toml").write_text(config)
    await page.goto(await serving(daemons))
    await headline(page, "Idle")
    await start(page, "0 dB")
    await expect(page.locator("#refusal")).to_contain_text("never be met")

    # A run from the form, paused from the keyboard, and seen whole by a page that opens in its middle.
    await page.get_by_label("Device", exact=True).fill(MARKUP)
    await start(page, "0.4 dB")
    await headline(page, "Measuring")
    await page.get_by_role("button", name="Pause").press("Enter")
    await headline(page, "Paused")
    await expect(page.get_by_role("button", name="Continue")).to_be_focused()
    await page.reload()
    await headline(page, "Paused")
    positions = len(read_run(run_file := next(tmp_path.glob("runs/*.stirwell"))).times)
    assert len((await drawn(page, "convergence"))["uncertainty"]) == positions
    assert len((await drawn(page, "angles"))["horizontal"]) == positions

    # The daemon dies. The page says so, finds the next one, and resumes the run with all its positions.
    daemons[0].process.kill()
    await expect(page.locator("#stale")).to_contain_text("No connection")
    await page.get_by_role("button", name="Stop").click()
    await expect(page.locator("#refusal")).to_contain_text("was not sent")
    await serving(daemons)
    await page.get_by_role("button", name="Resume").click()
    await headline(page, "^Target met")
    page.troubles[:] = [trouble for trouble in page.troubles if "WebSocket connection" not in trouble]
    run = read_run(run_file)
    await page.wait_for_function(f"() => document.getElementById('angles').data[0].x.length == {len(run.times)}")
    await expect(page.locator("#bands")).to_contain_text(f"{run.result['bands'][0]['uncertainty_db']:.3f} dB")
    await expect(page.locator("#run")).to_contain_text(MARKUP)
    mean_db = await page.evaluate("document.getElementById('sweep').data[1].y")
    assert mean_db == pytest.approx(
        10 * np.log10(np.mean(abs(run.recording.traces["s21"][:, :]) ** 2, axis=0)), abs=0.006
    )

    async with page.expect_download() as download:
        await page.get_by_role("link", name="npz of").click()
    with np.load(await (await download.value).path()) as exported:
        assert np.array_equal(exported["s21"], run.recording.traces["s21"][:, :])

    # On a phone in the dark: the door, the stop button from the page's far end, and the emergency stop.
    await page.set_viewport_size({"width": 360, "height": 640})
    await page.emulate_media(color_scheme="dark")
    await start(page, "0.1 dB")
    await headline(page, "Measuring")
    wired_bench.board.set_contact(DOOR_PIN, closed=False)
    await expect(page.locator("#devices")).to_contain_text("OPEN")
    await page.get_by_role("button", name="Continue").click()
    await expect(page.locator("#refusal")).to_contain_text("door is open")
    wired_bench.board.set_contact(DOOR_PIN, closed=True)
    await page.locator("#runs").scroll_into_view_if_needed()
    await expect(page.get_by_role("button", name="Stop")).to_be_in_viewport()
    await page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")
    await page.get_by_role("button", name="Stop").click()
    await headline(page, "Target not met: stopped")
    wired_bench.board.set_contact(STOP_PIN, closed=False)
    await headline(page, "Emergency stop")
    wired_bench.board.set_contact(STOP_PIN, closed=True)
    await page.get_by_role("button", name="Reset").click()
    await headline(page, "Target not met: stopped")

    for index in (0, 1):
        await page.get_by_role("checkbox").nth(index).check()
    assert len(await drawn(page, "means")) == 2
    await expect(page.locator("#differences")).to_contain_text(MARKUP)
    assert await page.locator("img, main b").count() == 0


async def test_an_efficiency_and_a_jog_from_the_form(config_file, daemons, page):
    await page.goto(await serving(daemons))
    await headline(page, "Idle")
    await page.get_by_label("Procedure").select_option("jog")
    await page.get_by_label("Axis", exact=True).fill("vertical")
    await page.get_by_label("By", exact=True).fill("12 deg")
    await page.get_by_role("button", name="Start").click()
    await expect(page.locator("#answer")).to_have_text("turned vertical by 12°.")

    await page.get_by_label("Procedure").select_option("efficiency")
    await page.get_by_label("Reference efficiency").fill("50%")
    await start(page, "1.5 dB")
    await headline(page, "Waiting for you")
    await expect(page.locator("#why")).to_contain_text("Connect the antenna under test")
    await page.get_by_role("button", name="Done").click()
    await headline(page, "^Target met")
    await expect(page.locator("#answer dt").first).to_have_text("total efficiency")
    assert float(await page.locator("#answer dd").first.inner_text()) == pytest.approx(0.5, rel=0.06)


async def test_a_token_opens_the_page_and_a_manual_step_is_confirmed_there(page, bench, tmp_path):
    (tmp_path / "token").write_text(TOKEN)
    manual = '[[motion.axes]]\nname = "<i>antenna"\ndriver = "manual"\nendless = true\n[web]\ntoken_file = "token"'
    (tmp_path / "chamber.toml").write_text(f"{bench.configuration}\n{manual}")
    with Background("measure", "--target", "1.5dB", "--plan", "linear") as run:
        await page.goto((await asyncio.to_thread(run.await_line, r"dashboard: (\S+)"))[1])
        for token in ("a guess", TOKEN):
            await page.get_by_label("Token").fill(token)
            await page.get_by_role("button").click()
        await expect(page.locator("#why")).to_contain_text('Set "<i>antenna" to 0°')
        await page.get_by_role("button", name="Done").click()
        assert (await asyncio.to_thread(run.finish)).status == 0
    await expect(page.locator("#stale")).to_be_visible()
    await headline(page, "Target met")
    assert "401" in page.troubles[0]
    page.troubles[:] = [trouble for trouble in page.troubles if "401" not in trouble and "WebSocket" not in trouble]


async def test_the_report_opens_offline_with_named_axes_and_text_as_text(page, bench, config_file, tmp_path):
    config_file.write_text(bench.configuration.replace("points = 1001", "points = 801"))
    measuring = ["measure", "--target", "0.8dB", "--plan", "linear", "--label", f"device={MARKUP}", "--json"]
    result = (await asyncio.to_thread(stirwell, *measuring)).json
    assert (await asyncio.to_thread(stirwell, "report", result["run_file"], "report.html")).status == 0
    await page.context.set_offline(True)
    await page.goto((tmp_path / "report.html").as_uri())
    await expect(page.locator(".verdict")).to_contain_text(f"{result['bands'][0]['uncertainty_db']:.3f} dB")
    await expect(page.locator(".verdict h2")).to_have_text("Target met")
    for text in (MARKUP, "N5222B", "linear, on vertical, horizontal", "IEC 2003"):
        await expect(page.locator("main")).to_contain_text(text)
    charts = await page.locator(".chart").count()
    await expect(page.locator(".chart .xtitle")).to_have_count(charts)
    await expect(page.locator(".chart .ytitle")).to_have_count(charts - 1)  # the bars have their names instead
    assert charts > 12
    assert {"frequency (GHz)", "decay time (ns)"} <= set(await page.locator(".xtitle, .ytitle").all_text_contents())
    assert (await page.pdf(format="A4")).startswith(b"%PDF")
