import sys
import threading
from types import SimpleNamespace

import pytest

from stirwell.api import Plan, hookimpl
from stirwell.registry import Registry
from tests.rigs import plugin

GOOD = plugin(plans=[Plan("good", "", lambda request, options: [])])


def test_every_built_in_plugin_loads(registry):
    assert registry.warnings == []
    assert {"spread", "linear", "grid", "maximin"} <= registry.plans.items.keys()


@pytest.mark.parametrize(
    ("load", "cause"),
    [
        (lambda: __import__("no_such_module"), "No module named"),
        (lambda: sys.exit(1), "SystemExit"),
        (lambda: SimpleNamespace(stirwell_plans=hookimpl(lambda: 1 / 0)), "ZeroDivisionError"),
        (lambda: SimpleNamespace(stirwell_plans=hookimpl(lambda surplus: [])), "surplus"),
        (lambda: plugin(plnas=[]), "stirwell_plnas"),
        (lambda: plugin(plans=["text"]), "a str where a Plan is due"),
        (lambda: GOOD, 'already offers the plan "good"'),
    ],
)
def test_a_bad_plugin_costs_a_warning_and_no_other_plugin(load, cause):
    later = plugin(plans=[Plan("later", "", lambda request, options: [])])
    registry = Registry({"good": lambda: GOOD, "bad": load, "later": lambda: later})
    assert list(registry.plans.items) == ["good", "later"]
    (warning,) = registry.warnings
    assert warning.code == "plugin_failed"
    assert '"bad"' in warning.message
    assert cause in warning.message


def test_a_plugin_that_hangs_on_import_is_left_behind():
    release = threading.Event()
    registry = Registry({"stuck": release.wait}, limit_s=0.05)
    release.set()
    assert [warning.code for warning in registry.warnings] == ["plugin_slow"]
