"""The papers' main figures, redrawn from the simulated presets, and which of their findings hold there.

Run it with `make papers`. The pictures go to build/papers.
"""

import os
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.recordings import figures, record, steps
from benchmarks.virtual import Scenario, print_heading, print_row, registry
from stirwell.acquisition.route import planned_positions
from stirwell.api import Floats
from stirwell_plugins.analysis.efficiency import ideal_uncertainty, k_factor_uncertainty
from stirwell_plugins.simulator.presets import SETUPS
from stirwell_protocol import Request

Findings = Iterator[tuple[str, bool, str]]
"""What the paper found, whether it holds here, and the figures."""

WIDE = (0.8e9, 6e9, 8001)
LOADS = {"none": "pirkl-empty", "one": "pirkl", "three": "pirkl-loaded", "five": "pirkl-heavy"}


def label(panel: Axes, title: str, x: str, y: str) -> None:
    panel.set(title=title, xlabel=x, ylabel=y)
    if panel.get_legend_handles_labels()[0]:
        panel.legend(fontsize=8)


def planned(plan: str, count: int) -> Floats:
    axes = Scenario("", SETUPS["pirkl"].model, WIDE).axes
    return np.array(list(planned_positions(Request(plan=plan, max_positions=count), axes, registry())))


def entropy(preset: str, angles_deg: Floats, sweep: Any = WIDE, bands: int = 5, **options: Any) -> dict[str, Any]:
    record("data.npz", SETUPS[preset].model, sweep, angles_deg)
    return figures("data.npz", "entropy", options, bands=bands)


def pirkl(panels: list[Axes]) -> Findings:
    centres_ghz, gigahertz = np.linspace(0.8, 6, 11)[1::2], (1.5e9, 2.5e9, 4001)
    turn = entropy("pirkl-loaded", steps(360, 1, 0))["n_eff"]
    circular = figures("data.npz", "autocovariance", bands=5)
    panels[0].plot(circular["lag"][:60], np.hypot(circular["real"], circular["imaginary"])[1, :60])
    label(panels[0], "Fig. 2: one stirrer, 2.4 GHz", "angle (°)", "autocovariance")
    panels[1].plot(centres_ghz, circular["n_est"], "o-", label="N_est")
    panels[1].plot(centres_ghz, turn, "s-", label="N_eff")
    label(panels[1], "Figs. 4 and 6: 360 positions", "frequency (GHz)", "independent samples")
    share = float(np.mean(circular["n_est"] / turn))
    yield "N_est is about a third below N_eff", 0.57 < share < 0.77, f"it is {share:.2f} of it"

    plans = {"(3.6°, 3.6°)": steps(100, 3.6, 3.6), "(7°, 13°)": steps(100, 7, 13)}
    plans |= {name: planned(name, 100) for name in ("grid", "maximin")}
    n_eff = {name: entropy("pirkl-loaded", angles)["n_eff"] for name, angles in plans.items()}
    for name, curve in n_eff.items():
        panels[2].plot(centres_ghz, curve, "o-", label=name)
    label(panels[2], "Fig. 7: 100 positions, three absorbers", "frequency (GHz)", "N_eff")
    at = {name: f"{curve[1]:.0f}" for name, curve in n_eff.items()}
    beaten = bool(np.all(np.minimum(n_eff["(7°, 13°)"], n_eff["maximin"]) > n_eff["grid"]))
    yield (
        "(7°, 13°) and maximin beat the grid",
        beaten,
        f"{at['(7°, 13°)']}, {at['maximin']} and {at['grid']} at 2.4 GHz",
    )
    poor = n_eff["(3.6°, 3.6°)"] / n_eff["(7°, 13°)"]
    yield (
        "3.6° steps are poor below about 4.5 GHz only",
        bool(poor[0] < 0.8 and poor[-1] > 0.9),
        (f"{poor[0]:.2f} of (7°, 13°) at 1.3 GHz, {poor[-1]:.2f} at 5.5 GHz"),
    )
    record("data.npz", SETUPS["pirkl-loaded"].model, gigahertz, plans["grid"])
    panels[3].imshow(figures("data.npz", "correlation-matrix", bands=1)["magnitude"][0], norm="log", vmin=0.03)
    label(panels[3], "Fig. 5: the grid's correlation matrix", "position", "position")

    loads = {name: entropy(preset, steps(720, 8.5, 11.5), gigahertz, 1) for name, preset in LOADS.items()}
    for name, found in loads.items():
        panels[4].semilogx(found["positions"], found["efficiency_curve"][0], "o-", label=f"absorbers: {name}")
        panels[5].loglog(
            found["positions"], found["relative_standard_error_curve"][0], "o-", label=f"absorbers: {name}"
        )
    label(panels[4], "Fig. 9", "positions", "measurement efficiency")
    label(panels[5], "Fig. 10", "positions", "relative standard error")
    totals = [found["n_eff"][0] for found in loads.values()]
    yield "loading lowers N_eff", bool(np.all(np.diff(totals) < 0)), ", ".join(f"{n:.0f}" for n in totals) + " of 720"
    curve = loads["five"]["efficiency_curve"][0]
    yield "the efficiency falls as N grows", curve[-1] < curve[5], f"{curve[5]:.2f} at 72, {curve[-1]:.2f} at 720"

    chamber = record("data.npz", SETUPS["pirkl-loaded"].model, (3.4e9, 3.6e9, 801), angles := steps(180, 7, 13))
    truth = chamber.true_uncertainty(angles, stirred_only=True) ** -2
    kinds = ("sample", "ledoit-wolf", "toeplitz")
    errors = [figures("data.npz", "entropy", {"estimator": kind})["n_eff"][0] / truth - 1 for kind in kinds]
    text = ", ".join(f"{kind} {error:+.0%}" for kind, error in zip(kinds, errors, strict=True))
    yield (
        "the Toeplitz estimator converges fastest",
        int(np.argmin(np.abs(errors))) == 2,
        f"errors at M′/N ≈ 0.3: {text}",
    )
    many = [
        entropy("pirkl-heavy", planned(*plan), (1e9, 3e9, 4001), 1)["n_eff"][0]
        for plan in (("maximin", 1080), ("grid", 1296))
    ]
    yield "maximin's 1080 give more than the grid's 1296 (418, 370)", many[0] > many[1], f"{many[0]:.0f}, {many[1]:.0f}"


def cozza(panels: list[Axes]) -> Findings:
    model, sweep, loaded = SETUPS["cozza"].model, (0.4e9, 2e9, 8000), {}
    record("empty.npz", model, sweep, steps(100, 3.6))
    empty = figures("empty.npz", "stirring-coherence", {"lags": 2})
    low, middle = (int(np.argmin(abs(empty["centre_hz"] - f))) for f in (0.53e9, 1.2e9))
    for decay_ns in (1000, 500, 250, 125):
        record("loaded.npz", replace(model, decay_time_s=decay_ns * 1e-9), sweep, steps(100, 3.6), seed=decay_ns)
        decay = figures("loaded.npz", "decay-time")
        panels[0].plot(1e6 * decay["delay_s"], decay["profile_db"][middle], label=f"{decay_ns} ns")
        loaded[decay_ns] = found = figures("empty.npz", "loading", {"loaded": "loaded.npz"})
        (line,) = panels[3].plot(found["centre_hz"] / 1e9, found["correlation"], label=f"{decay_ns} ns")
        panels[3].plot(found["centre_hz"] / 1e9, found["measured_correlation"], ".", color=line.get_color())
    label(panels[0], "Fig. 4: power delay profiles, 1.2 GHz", "delay (µs)", "power (dB)")
    label(panels[3], "Fig. 7: foreseen (lines) and measured", "frequency (GHz)", "correlation at one step")
    for lag in (0, 1):
        panels[1].plot(1e6 * empty["delay_s"], empty["time_correlation"][middle, lag], label=f"lag {lag + 1}")
        panels[2].semilogy(
            empty["centre_hz"] / 1e9, 1e6 * empty["coherence_time_s"][:, lag], "o", label=f"lag {lag + 1}"
        )
    label(panels[1], "Fig. 5: 1.2 GHz", "delay (µs)", "correlation of the echoes")
    label(panels[2], "Fig. 6", "frequency (GHz)", "stirring coherence time (µs)")
    miss = np.sqrt(
        np.nanmean([(found["correlation"] - found["measured_correlation"]) ** 2 for found in loaded.values()])
    )
    yield "the empty chamber foretells the loaded one (built into the simulator)", miss < 0.05, f"off by {miss:.3f} rms"
    times_us = 1e6 * empty["coherence_time_s"][[low, middle]]
    near = np.allclose(times_us, [[4.4, 1.6], [1.4, 0.4]], rtol=0.35)
    yield (
        "τs is 4.4 and 1.6 µs at 0.5 GHz, 1.4 and 0.4 at 1.2 (the preset was set near these)",
        near,
        (", ".join(f"{time:.1f}" for time in times_us.ravel())),
    )


def oubaha(panels: list[Axes]) -> Findings:
    model, counts = SETUPS["oubaha"].model, {}
    for positions in (72, 450):
        chamber = record("data.npz", model, (0.75e9, 5e9, 8501), steps(positions, 360 / positions))
        counts[positions] = found = figures("data.npz", "iec", {"smoothing": "100 MHz"})
        for kind in ("count", "interpolated"):
            panels[0].plot(chamber.frequency_hz / 1e9, found[f"smoothed_{kind}_2003"], label=f"{positions}, {kind}")
    label(panels[0], "Fig. 4", "frequency (GHz)", "independent samples")
    top = {
        (n, kind): found[f"mean_{kind}_2003"][-1] for n, found in counts.items() for kind in ("count", "interpolated")
    }
    yield (
        "the whole count saturates at N",
        top[72, "count"] > 0.97 * 72 < top[450, "count"],
        (f"{top[72, 'count']:.0f} of 72, where 450 positions give {top[450, 'count']:.0f}"),
    )
    gaps = [abs(top[72, kind] - top[450, "interpolated"]) for kind in ("count", "interpolated")]
    yield (
        "interpolating brings 72 positions closer to 450",
        gaps[1] < gaps[0],
        (f"{top[72, 'interpolated']:.0f} against {top[450, 'interpolated']:.0f}"),
    )
    fit = figures("data.npz", "stirrer-volume", {"stirrer_volume": 0.0034}, volume=0.44)
    for key in ("count", "small", "large", "joint"):
        panels[1].plot(fit["centre_hz"] / 1e9, fit[key], label=key)
    label(panels[1], "Fig. 6", "frequency (GHz)", "independent samples")
    miss = float(np.sqrt(np.nanmean((fit["joint"] / fit["count"] - 1) ** 2)))
    text = f"off by {miss:.0%} rms, with C_s = {fit['joint_c_small']:.2f} and C_l = {fit['joint_c_large']:.2f}"
    yield "equation (13) fits the whole range (their factors were 1.87 and 0.7)", miss < 0.15, text
    record("data.npz", model, (2.2e9, 2.3e9, 4001), steps(100, 0.1))
    maxima = figures("data.npz", "maxima")
    panels[2].plot(0.1 * maxima["track_position"][0], maxima["track_hz"][0] / 1e9, ".", markersize=2)
    label(panels[2], "Fig. 7: the maxima", "angle (°)", "frequency (GHz)")
    ratio = maxima["spacing_hz"][0] * 2 * np.sqrt(3) * model.decay_time_s
    yield "maxima lie 1/(2√3·τ) apart", abs(ratio - 1) < 0.15, f"{ratio:.2f} of that"


def gradoni(panels: list[Axes]) -> Findings:
    model, sweep = SETUPS["gradoni"].model, (0.2e9, 1e9, 2622)
    chamber = record("data.npz", model, sweep, steps(256, 360 / 256, 360 / 256))
    quality = figures("data.npz", "quality-factor", {"smoothing": "20 MHz"}, volume=model.volume_m3)
    panels[0].plot(chamber.frequency_hz / 1e6, quality["q_curve"])
    label(panels[0], "Fig. 2", "frequency (MHz)", "Q")
    counts, iec = (
        figures("data.npz", "multivariate", {"values": "magnitude"}, bands=5),
        figures("data.npz", "iec", bands=5),
    )
    curves = {
        "US-FM, threshold": counts["us_fm_threshold"],
        "US-FM, trace": counts["us_fm_trace"],
        "IEC": iec["mean_count_2011"],
    }
    for name, curve in curves.items():
        panels[1].plot(np.linspace(200, 1000, 11)[1::2], curve, "o-", label=name)
    label(panels[1], "Fig. 3: 256 positions", "frequency (MHz)", "uncorrelated positions")
    threshold, trace, standard = (float(curve[-1]) for curve in curves.values())
    yield "the trace ratio counts fewer than IEC", trace < standard, f"{trace:.0f} against {standard:.0f} at 920 MHz"
    yield "US-FM with a threshold counts more than IEC", threshold > standard, f"{threshold:.0f} against {standard:.0f}"
    spread = figures("data.npz", "correlation-distribution", bands=5)
    for band, name in ((0, "280 MHz"), (4, "920 MHz")):
        (line,) = panels[2].plot(spread["correlation"], spread["density"][band], ".", label=name)
        panels[2].plot(spread["correlation"], spread["fitted_density"][band], color=line.get_color())
    label(panels[2], "Fig. 6: with non-central t fits", "correlation", "probability density")
    miss = float(np.max(abs(np.cumsum(spread["density"] - spread["fitted_density"], axis=1)) * 0.02))
    yield "the correlations follow a non-central t", miss < 0.05, f"the distributions differ by {miss:.3f} at most"


def xue(panels: list[Axes]) -> Findings:
    stirrer_samples = np.geomspace(1, 1000, 40)
    for k in (0.01, 0.1, 0.6):
        panels[0].loglog(stirrer_samples, [k_factor_uncertainty(k, k, n, 9) for n in stirrer_samples], label=f"K = {k}")
    panels[0].loglog(stirrer_samples, [ideal_uncertainty(9 * n) for n in stirrer_samples], "k--", label="ideal")
    label(panels[0], "Fig. 2: nine source positions", "stirrer positions", "relative uncertainty")
    setup = SETUPS["xue"]
    angles = np.array([[36 * n, 36 * n, 36 * table] for table in range(10) for n in range(10)])
    for panel, name, decay_s, k in ((panels[1], "unloaded", 102e-9, 0.1), (panels[2], "loaded", 57e-9, 0.4)):
        model, files = replace(setup.model, decay_time_s=decay_s, diffuse_k=k), [f"{n}.npz" for n in range(18)]
        for seed, file in enumerate(files):
            chamber = record(file, model, (setup.start_hz, setup.stop_hz, setup.points), angles, seed)
        options = {
            "reference": files[9],
            "reference_efficiency": 1,
            "more_runs": files[1:9],
            "more_references": files[10:],
        }
        found = figures(files[0], "efficiency", options, bands=1)
        empirical, nine, twelve = (float(found[f"{key}_uncertainty_db"][0]) for key in ("empirical", "model", "ideal"))
        smoothed = np.convolve(found["empirical_uncertainty_curve"], np.ones(21) / 21, "valid")
        panel.plot(chamber.frequency_hz[10:-10] / 1e9, 10 * np.log10(1 + smoothed), label="nine cases")
        panel.axhline(nine, color="C1", label="model (9)")
        panel.axhline(twelve, color="k", linestyle="--", label="model (12)")
        label(panel, f"Figs. 7 and 8: {name}", "frequency (GHz)", "uncertainty (dB)")
        text = f"{empirical:.2f} dB measured, {nine:.2f} by (9), {twelve:.2f} by (12)"
        yield f"{name}, the K-factor model beats the ideal one", abs(nine - empirical) < abs(twelve - empirical), text


def main() -> None:
    (folder := Path("build/papers").absolute()).mkdir(parents=True, exist_ok=True)
    print_heading("paper", "finding", "here", "figures")
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for draw, rows, columns in ((pirkl, 2, 3), (cozza, 2, 2), (oubaha, 1, 3), (gradoni, 1, 3), (xue, 1, 3)):
            picture = Figure((4.6 * columns, 3.7 * rows), layout="constrained")
            for finding, holds, text in draw(list(picture.subplots(rows, columns).flat)):
                print_row(draw.__name__.title(), finding, "holds" if holds else "**does not**", text)
            picture.suptitle(f"After {draw.__name__.title()}, from the simulator")
            picture.savefig(folder / f"{draw.__name__}.png", dpi=100)


if __name__ == "__main__":
    main()
