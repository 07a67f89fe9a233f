"""What a run notes of its set-up before its first sweep."""

from stirwell.acquisition.rig import now
from stirwell.api import Floats, Vna
from stirwell.chamber.vna_state import VnaState
from stirwell.config import Config
from stirwell.statistics.exploration import spans_of
from stirwell.store.schema import Header, software
from stirwell_protocol import Request


def make_header(run_id: str, request: Request, config: Config, vna: Vna | None, plan_deg: Floats | None) -> Header:
    """The header of a new run file. Without the plan's positions, the plan is taken to cover each axis whole."""
    axes = config.motion.axes
    return Header(
        run_id=run_id,
        chamber=config.chamber,
        started=now(),
        software=software(),
        instrument=vna.identity if vna else "",
        configuration=config.text,
        request=request.model_dump(),
        axes=[axis.name for axis in axes],
        roles=[axis.role for axis in axes],
        spans_deg=[axis.span_deg for axis in axes] if plan_deg is None else spans_of(plan_deg),
        parameters=list(config.vna.parameters),
        corrected=vna.corrected if vna else None,
        vna_settings=dict(vna.fingerprint) if vna else {},
        corrections=dict(VnaState.of(vna).corrections) if vna else {},
    )
