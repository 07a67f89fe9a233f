"""One live run, from its request to its result."""

import asyncio
import contextlib
import secrets
from dataclasses import replace
from datetime import UTC, datetime

from stirwell.acquisition.receiver import CORRECTION_OFF, Receiver
from stirwell.acquisition.recorder import Publish, Recorder
from stirwell.acquisition.resumption import Resumption
from stirwell.acquisition.rig import Rig, now
from stirwell.acquisition.route import DEFAULT_PLAN, Route, planned_positions, survey_spans
from stirwell.acquisition.sampling import Sampling
from stirwell.acquisition.space import Space
from stirwell.acquisition.states import ROUTINE, RunState, advance
from stirwell.api import Feedback, Floats, InputError, RunSetup, Vna, Worker
from stirwell.api.errors import describe
from stirwell.chamber.controls import Controls
from stirwell.chamber.positioner import Positioner
from stirwell.config import Config
from stirwell.recorded.methods import Analysis, Follower, choose_methods
from stirwell.registry import Registry
from stirwell.statistics.assessment import Assessment
from stirwell.statistics.goal import (
    DEFAULT_MAX_POSITIONS,
    Goal,
    choose_parameter,
    coverage_factor,
    standard_target,
    time_limit_s,
)
from stirwell.store.schema import SUFFIX, Header, software
from stirwell.waiting import Interrupted, unless
from stirwell_protocol import Notice, Request, Result, State
from stirwell_protocol.messages import Outcome, Started

_TELL_AFTER_S = 0.005  # the order for a move or a sweep reaches its device before the news of it goes out


def settle_request(request: Request, config: Config, registry: Registry) -> Request:
    """The request with the configuration's options filled in, after every check that needs no device."""
    if request.target is None:
        raise InputError("a run needs a target, such as 0.3dB.")
    standard_target(request.target, coverage_factor(request))
    time_limit_s(request)
    registry.plans.named(plan := request.plan or DEFAULT_PLAN)
    names = config.options.keys() | request.options.keys()
    options = {name: {**config.options.get(name, {}), **request.options.get(name, {})} for name in sorted(names)}
    parameter = choose_parameter(request.parameter, config.vna.parameters)
    volume = config.volume_m3 if request.volume is None else request.volume
    request = request.model_copy(update={"plan": plan, "options": options, "parameter": parameter, "volume": volume})
    choose_methods(request, registry)
    return request


class Run:
    def __init__(
        self, order: Request | Resumption, config: Config, registry: Registry, publish: Publish, run_id: str = ""
    ) -> None:
        self._earlier = order if isinstance(order, Resumption) else None
        self.request = settle_request(order if isinstance(order, Request) else order.request, config, registry)
        fresh_id = f"{datetime.now(UTC):%Y-%m-%dT%H%M%S}-{secrets.token_hex(2)}"  # a Pi's clock can repeat itself
        self.id = self._earlier.run.header.run_id if self._earlier else run_id or fresh_id
        self.controls = Controls(self._tell_state)
        self.state = RunState.PREPARING
        self._detail: str | None = None
        self._telling: asyncio.TimerHandle | None = None
        self._config, self._registry, self._publish = config, registry, publish
        self._methods, self._online_methods = choose_methods(self.request, registry)

    @property
    def status(self) -> State:
        return State(state=self.state.value, detail=self.controls.reason or self._detail, prompt=self.controls.prompt)

    async def execute(self, positioner: Positioner) -> Result:
        """Raises only before anything has moved. From the `started` event on, every ending is a result."""
        config, controls = self._config, self.controls
        positioner.interlocks.controls = controls
        if not controls.paused:
            positioner.interlocks.require_clear()
        positioner.require_zero(self.request.confirm_zero)
        async with contextlib.AsyncExitStack() as resources:
            async with config.vna_driver.open(config.vna) as vna:
                recorder, route = await self._prepare(vna, resources)
                try:
                    async with Receiver(vna, config.vna.parameters, controls, recorder.warn).open() as receiver:
                        rig = Rig(positioner, receiver, controls, config.motion.settle_s, self._enter)
                        sampling = Sampling(rig, route, recorder, time_limit_s(self.request))
                        outcome, reason = await sampling.measure(self._earlier), None
                except Interrupted:
                    outcome, reason = "fault" if controls.reason else "aborted", controls.reason
                except Exception as error:
                    outcome, reason = "fault", describe(error)
                self._enter(RunState.STOPPING)
                result = await recorder.conclude(outcome, reason, Analysis())
            if outcome not in ("aborted", "fault"):
                with contextlib.suppress(Interrupted):
                    await self._park(positioner, recorder)
                    result = await self._analyse(recorder, outcome)
        self._enter(RunState.FINISHED)
        return result

    async def check_ahead(self, frequency_hz: Floats) -> None:
        """Refuse a plan or bands that cannot work, while another run has the devices."""
        goal = self._goal(frequency_hz)
        Assessment(goal, frequency_hz, None)
        with Worker("plan check") as worker:
            await self._route(goal, frequency_hz, worker)

    def _goal(self, frequency_hz: Floats) -> Goal:
        assert self.request.parameter
        goal = Goal.of(self.request, frequency_hz, self.request.parameter, has_phase=True)
        return replace(goal, max_positions=self.request.max_positions or DEFAULT_MAX_POSITIONS)

    async def _route(self, goal: Goal, frequency_hz: Floats, worker: Worker) -> Route:
        setup = RunSetup(frequency_hz, goal.bands, goal.parameter, self._config.motion.axes)
        feedback = Feedback(setup, goal.targets, goal.quantity.stirred_only)
        route = Route(planned_positions(self.request, setup.axes, self._registry, feedback), feedback, worker)
        await route.check()
        return route

    async def _prepare(self, vna: Vna, resources: contextlib.AsyncExitStack) -> tuple[Recorder, Route]:
        config, earlier, frequency_hz = self._config, self._earlier, vna.frequency_hz
        if earlier:
            earlier.vna.require_in(vna)
        goal = self._goal(frequency_hz)
        space = Space(config.directory, config.reserve_bytes, len(frequency_hz) * len(config.vna.parameters))
        tight = space.estimate(goal, len(earlier.run.times) if earlier else 0)
        route = await self._route(goal, frequency_hz, resources.enter_context(Worker("plan")))
        setup = route.feedback.setup

        header = earlier.run.header if earlier else await self._header(vna)
        path = earlier.path if earlier else config.directory / f"{self.id}{SUFFIX}"
        assessment = Assessment(goal, frequency_hz, header.spans_deg)
        recorder = Recorder(path, header, setup, assessment, space, self._publish)
        await resources.enter_async_context(recorder.open(earlier.run if earlier else None))
        for chosen in self._online_methods:
            worker = resources.enter_context(Worker(chosen.method.name))
            recorder.followers.append(Follower(chosen, setup, worker, recorder.warn))

        self._announce(header, setup, goal)
        for warning in (*self._registry.warnings, *[CORRECTION_OFF] * (vna.corrected is False)):
            recorder.warn(warning)
        if tight:
            recorder.tell("disk_low", tight)
        return recorder, route

    async def _header(self, vna: Vna) -> Header:
        config, axes = self._config, self._config.motion.axes
        return Header(
            run_id=self.id,
            chamber=config.chamber,
            started=now(),
            software=software(),
            instrument=vna.identity,
            configuration=config.text,
            request=self.request.model_dump(),
            axes=[axis.name for axis in axes],
            roles=[axis.role for axis in axes],
            spans_deg=await survey_spans(self.request, axes, self._registry),
            parameters=list(config.vna.parameters),
            corrected=vna.corrected,
            vna_settings=dict(vna.fingerprint),
        )

    def _announce(self, header: Header, setup: RunSetup, goal: Goal) -> None:
        request = self.request
        aim = "with the whole" if request.whole_plan else f"to {request.target} with the"
        message = f"measuring {setup.parameter} {aim} plan {request.plan}."
        if self._earlier:
            message = f"resuming run {self.id} after {len(self._earlier.run.times)} positions, {message}"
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

    async def _park(self, positioner: Positioner, recorder: Recorder) -> None:
        """The outcome stands by now, and neither a motor's fault nor an operator's pause changes it."""
        try:
            with contextlib.suppress(Interrupted):
                await unless([self.controls.held], positioner.park())
        except Exception as error:
            recorder.warn(Notice(code="motion_failed", message=describe(error)))

    async def _analyse(self, recorder: Recorder, outcome: Outcome) -> Result:
        self._enter(RunState.ANALYSING)
        analysing = recorder.analyse(self._methods, self._config.analysis.timeout_s, self._registry)
        return await recorder.conclude(outcome, None, await unless([self.controls.aborted], analysing))

    def _enter(self, state: RunState, detail: str | None = None) -> None:
        if (state, detail) == (self.state, self._detail):
            return
        routine = {state, self.state} <= ROUTINE
        self.state, self._detail = state if state == self.state else advance(self.state, state), detail
        if not routine:
            self._tell_state()
        elif self._telling is None:
            self._telling = asyncio.get_running_loop().call_later(_TELL_AFTER_S, self._tell_state)

    def _tell_state(self) -> None:
        if self._telling:
            self._telling.cancel()
        self._telling = None
        self._publish(self.status)
