"""One live run, from its request to its result."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from stirwell.acquisition.header import make_header
from stirwell.acquisition.recorder import Publish, Recorder
from stirwell.acquisition.resumption import Resumption
from stirwell.acquisition.rig import Rig
from stirwell.acquisition.route import (
    Position,
    Route,
    placement_sectors_deg,
    planned_positions,
    positions_from_file,
    read_ahead,
)
from stirwell.acquisition.sampling import Sampling
from stirwell.acquisition.space import Space
from stirwell.api import Feedback, Floats, InputError, RunSetup, Vna, Worker
from stirwell.api.errors import describe
from stirwell.chamber.chamber import Activity, Chamber
from stirwell.chamber.receiver import Receiver
from stirwell.chamber.vna_state import vna_warnings
from stirwell.config import Config
from stirwell.recorded.methods import Analysis, Follower, choose_methods
from stirwell.registry import Registry
from stirwell.statistics.assessment import Assessment
from stirwell.statistics.characterised import CharacterisedSpread, parse_spreads
from stirwell.statistics.goal import DEFAULT_MAX_POSITIONS, Goal, time_limit_s
from stirwell.store.placement_spreads import read_spreads, spreads_path
from stirwell.store.schema import SUFFIX, Header
from stirwell.tables import decibels
from stirwell.waiting import Interrupted, unless
from stirwell_protocol import Notice, Request, Result
from stirwell_protocol.messages import CUT_SHORT, Outcome, Started


@dataclass(frozen=True)
class RunOrder:
    """A run to be made, or to be carried on."""

    run_id: str
    request: Request
    """Complete, and with a target."""
    earlier: Resumption | None = None
    facts: Mapping[str, Any] = field(default_factory=dict)
    """Further rows for the table `run` of a new file."""


async def check_ahead(request: Request, frequency_hz: Floats, config: Config, registry: Registry) -> None:
    """Refuse a plan or bands that cannot work with this sweep, without touching a device."""
    goal = _goal(request, frequency_hz)
    Assessment(goal, frequency_hz, None)
    feedback = _feedback(goal, frequency_hz, config)
    with Worker("plan check") as worker:
        await Route(planned_positions(request, config.motion.axes, registry, feedback), feedback, worker).check()


def ending_of(error: Exception, chamber: Chamber) -> tuple[Outcome, str | None]:
    """The outcome and the reason for work that this error has cut short."""
    if chamber.fault:
        return "fault", chamber.fault
    if isinstance(error, Interrupted):
        return "aborted", None
    return "fault", describe(error)


class Run:
    def __init__(self, order: RunOrder, chamber: Chamber, registry: Registry, publish: Publish) -> None:
        self.is_stored = False
        """Whether its file holds its result. A resumption that gets nowhere leaves the earlier result there."""
        self._order = order
        self._request = order.request
        self._chamber = chamber
        self._config = chamber.config
        self._registry = registry
        self._publish = publish
        self._methods, self._online_methods = choose_methods(order.request, registry)

    async def execute(self, vna: Vna) -> Result:
        """Raises only before anything has moved. From the `started` event on, every ending is a result."""
        async with contextlib.AsyncExitStack() as resources:
            recorder, route = await self._prepare(vna, resources)
            resources.enter_context(self._chamber.warnings_to(recorder.warn))
            outcome, reason = await self._measure(vna, recorder, route)
            self._chamber.show(Activity.STOPPING)
            analysis = Analysis()
            if "stirrer_stalled" in recorder.assessment.findings:
                self._chamber.lose_position()
            if outcome not in CUT_SHORT:
                await recorder.conclude(outcome, reason, analysis)  # the verdict stands, whatever happens next
                await self._park(recorder)
                with contextlib.suppress(Interrupted):
                    analysis = await self._analyse(recorder)
            for warning in self._chamber.axes.off_zero():
                recorder.warn(warning)
            self.is_stored = recorder.may_store_result
            return await recorder.conclude(outcome, reason, analysis)

    async def _measure(self, vna: Vna, recorder: Recorder, route: Route) -> tuple[Outcome, str | None]:
        rig = Rig(self._chamber, Receiver(self._chamber, vna))
        try:
            return await Sampling(rig, route, recorder, time_limit_s(self._request)).measure(self._order.earlier), None
        except Exception as error:
            return ending_of(error, self._chamber)

    async def _prepare(self, vna: Vna, resources: contextlib.AsyncExitStack) -> tuple[Recorder, Route]:
        config = self._config
        earlier = self._order.earlier
        frequency_hz = vna.frequency_hz
        if earlier:
            earlier.vna.require_in(vna)
        characterised, spreads_warning = self._characterised_spreads()
        sectors_deg = earlier.run.placement_sectors_deg if earlier else placement_sectors_deg(config.motion.axes)
        goal = _goal(self._request, frequency_hz, characterised)
        space = Space(config.directory, config.reserve_bytes, len(frequency_hz) * len(config.vna.parameters))
        disk_warning = space.estimate(goal, len(earlier.run.times) if earlier else 0)

        plan_worker = resources.enter_context(Worker("plan"))
        kept_deg = earlier.run.plan_deg if earlier else None
        if kept_deg is None:
            kept_deg = await positions_from_file(self._request, config.motion.axes, self._registry, plan_worker)
        feedback = _feedback(goal, frequency_hz, config)
        positions = planned_positions(self._request, config.motion.axes, self._registry, feedback)
        route = Route(positions if kept_deg is None else iter(kept_deg), feedback, plan_worker)
        await route.check()
        ahead_deg = await read_ahead(self._request, self._registry, self._unordered(kept_deg))

        header = (
            earlier.run.header if earlier else make_header(self._order.run_id, self._request, config, vna, ahead_deg)
        )
        path = earlier.path if earlier else config.directory / f"{header.run_id}{SUFFIX}"
        assessment = Assessment(goal, frequency_hz, header.spans_deg, sectors_deg)
        recorder = Recorder(path, header, feedback.setup, assessment, space, self._publish)
        if ahead_deg is not None:
            recorder.last_position = len(ahead_deg)
        facts = dict(self._order.facts)
        if any(sectors_deg):
            facts["placement_sectors_deg"] = sectors_deg
        if characterised:
            facts["placement_spreads"] = [spread.model_dump() for spread in characterised]
        if kept_deg is not None:
            facts["plan_deg"] = kept_deg
        await resources.enter_async_context(recorder.open(earlier.run if earlier else None, facts))
        for chosen in self._online_methods:
            worker = resources.enter_context(Worker(chosen.method.name))
            recorder.followers.append(Follower(chosen, feedback.setup, worker, recorder.warn))

        self._announce(header, feedback.setup, goal)
        for warning in (*self._registry.warnings, *vna_warnings(vna, config.vna)):
            recorder.warn(warning)
        if spreads_warning:
            recorder.warn(spreads_warning)
        if disk_warning:
            recorder.tell("disk_low", disk_warning)
        return recorder, route

    def _characterised_spreads(self) -> tuple[list[CharacterisedSpread], Notice | None]:
        """What the chamber knows of its placements, and a warning if that is lost. A resumed run keeps its own."""
        if self._order.earlier:
            return parse_spreads(self._order.earlier.run.placement_spreads), None
        path = spreads_path(self._config.directory, self._config.chamber)
        try:
            return parse_spreads(read_spreads(path)), None
        except InputError as error:
            message = f"{path}: {error}, so this run does without it. Characterise the chamber again."
            return [], Notice(code="characterisation_unreadable", message=message)

    def _unordered(self, kept_deg: list[Position] | None) -> Iterator[Position]:
        """The plan's positions without the search for a short tour, which changes neither their number nor spans."""
        if kept_deg is not None:
            return iter(kept_deg)
        return planned_positions(
            self._request.model_copy(update={"order": None}), self._config.motion.axes, self._registry
        )

    def _announce(self, header: Header, setup: RunSetup, goal: Goal) -> None:
        request = self._request
        aim = "with the whole" if request.whole_plan else f"to {decibels(min(goal.targets))} with the"
        message = f"measuring {setup.parameter} {aim} plan {request.plan}."
        if earlier := self._order.earlier:
            message = f"resuming run {header.run_id} after {len(earlier.run.times)} positions, {message}"
        self._publish(
            Started(
                code="started",
                message=message,
                parameter=goal.parameter,
                measurand=goal.measurand,
                instrument=header.instrument,
                axes=header.axes,
                frequency_hz=setup.frequency_hz.tolist(),
                labels=request.labels,
            )
        )

    async def _park(self, recorder: Recorder) -> None:
        """Return the axes with cables to zero. A pause only delays that, and no fault changes the outcome."""
        if not self._chamber.axes.has_cables:
            return
        try:
            await self._chamber.park()
        except Exception as error:
            if reason := ending_of(error, self._chamber)[1]:
                recorder.warn(Notice(code="motion_failed", message=reason))

    async def _analyse(self, recorder: Recorder) -> Analysis:
        self._chamber.show(Activity.ANALYSING)
        analysing = recorder.analyse(self._methods, self._config.analysis.timeout_s, self._registry)
        return await unless([self._chamber.aborted], analysing)


def _goal(request: Request, frequency_hz: Floats, characterised: Sequence[CharacterisedSpread] = ()) -> Goal:
    assert request.parameter
    goal = Goal.of(request, frequency_hz, request.parameter, has_phase=True, characterised=characterised)
    return replace(goal, max_positions=request.max_positions or DEFAULT_MAX_POSITIONS)


def _feedback(goal: Goal, frequency_hz: Floats, config: Config) -> Feedback:
    setup = RunSetup(frequency_hz, goal.bands, goal.parameter, config.motion.axes)
    return Feedback(setup, goal.targets, goal.quantity.stirred_only)
