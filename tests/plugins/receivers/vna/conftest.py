import contextlib

import pytest

from stirwell_plugins.simulator.pna import Pna
from tests.plugins.receivers.vna.rig import on_socket


@pytest.fixture
def rig_of():
    with contextlib.ExitStack() as stack:
        yield lambda family: stack.enter_context(on_socket(family))


@pytest.fixture
def pna(rig_of):
    return rig_of(Pna)
