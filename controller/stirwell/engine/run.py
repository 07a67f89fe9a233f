"""One live run: move, settle, sweep, and record while the next move is under way."""

import asyncio
import contextlib
import secrets
from collections.abc import Awaitable
from datetime import UTC, datetime
from importlib.metadata import version
from itertools import islice

from stirwell.api import InputError, RunSetup, Sweep, Worker
from stirwell.api.errors import describe
from stirwell.config import Config
from stirwell.engine.assessment import Assessment, choose_parameter
from stirwell.engine.controls import Controls, Interrupted, unless, wind_up
from stirwell.engine.methods import Follower, choose_methods
from stirwell.engine.positioner import Positioner
from stirwell.engine.recorder import Publish, Recorder
from stirwell.engine.route import DEFAULT_PLAN, Position, Route, planned_positions
from stirwell.engine.states import RunState, advance
from stirwell.online.target import parse_target
from stirwell.registry import Registry
from stirwell.store.schema import SUFFIX, Header
from stirwell_protocol import Notice, Request, Result, State
from stirwell_protocol.messages import Outcome, Started

DEFAULT_MAX_POSITIONS = 3600


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def settle_request(request: Request, config: Config, registry: Registry) -> Request:
    """The request with the configuration's options filled in, after every check that needs no device."""
    if request.target is None:
        raise InputError("a run needs a target, such as 0.3dB.")
    parse_target(request.target)
    registry.plans.named(plan := request.plan or DEFAULT_PLAN)
    names = config.options.keys() | request.options.keys()
    options = {name: {**config.options.get(name, {}), **request.options.get(name, {})} for name in sorted(names)}
    parameter = choose_parameter(request.parameter, config.vna.parameters)
    request = request.model_copy(update={"plan": plan, "options": options, "parameter": parameter})
    choose_methods(request, registry)
    return request


class Run:
    def __init__(self, request: Request, config: Config, registry: Registry, publish: Publish) -> None:
        self.id = f"{datetime.now(UTC):%Y-%m-%dT%H%M%S}-{secrets.token_hex(2)}"  # a Pi's clock can repeat itself
        self.controls = Controls()
        self.state = RunState.PREPARING
        self._request = settle_request(request, config, registry)
        self._config, self._registry, self._publish = config, registry, publish

    async def execute(self, positioner: Positioner) -> Result:
        """Raises only before anything has moved. From the `started` event on, every ending is a result."""
        self._positioner = positioner
        positioner.require_zero(self._request.confirm_zero)
        async with contextlib.AsyncExitStack() as resources:
            async with contextlib.AsyncExitStack() as instrument:
                await self._prepare(resources, instrument)
                try:
                    outcome, reason = await self._measure(), None
                except Interrupted:
                    outcome, reason = "aborted", None
                except Exception as error:
                    outcome, reason = "fault", describe(error)
                self._enter(RunState.STOPPING)
                result = await self._recorder.conclude(outcome, reason, {})
            if outcome not in ("aborted", "fault"):
                with contextlib.suppress(Interrupted):
                    result = await self._wrap_up(outcome)
        self._enter(RunState.FINISHED)
        return result

    async def _prepare(self, resources: contextlib.AsyncExitStack, instrument: contextlib.AsyncExitStack) -> None:
        request, config, axes = self._request, self._config, self._positioner.axes
        assert request.parameter
        self._limit = request.max_positions or DEFAULT_MAX_POSITIONS
        positions = islice(planned_positions(request, axes, self._registry), self._limit)
        self._route = Route(
            positions, resources.enter_context(Worker("plan")), lambda notice: self._recorder.warn(notice)
        )
        await self._route.open()

        self._vna = vna = await instrument.enter_async_context(config.vna_driver.open(config.vna))
        limited = request.model_copy(update={"max_positions": self._limit})
        assessment = Assessment(limited, vna.frequency_hz, request.parameter, has_phase=True)
        setup = RunSetup(vna.frequency_hz, assessment.bands, request.parameter, axes)
        header = Header(
            run_id=self.id,
            chamber=config.chamber,
            started=now(),
            software=f"stirwell {version('stirwell')}",
            instrument=vna.identity,
            configuration=config.text,
            request=limited.model_dump(),
            axes=[axis.name for axis in axes],
            parameters=list(config.vna.parameters),
        )
        self._recorder = recorder = Recorder(
            config.directory / f"{self.id}{SUFFIX}", header, setup, assessment, self._publish
        )
        await resources.enter_async_context(recorder.open())
        self._methods, online = choose_methods(request, self._registry)
        for chosen in online:
            worker = resources.enter_context(Worker(chosen.method.name))
            recorder.followers.append(Follower(chosen, setup, worker, recorder.warn))

        self._publish(
            Started(
                code="started",
                message=f"measuring {request.parameter} to {request.target} with the plan {request.plan}.",
                instrument=vna.identity,
                axes=header.axes,
                frequency_hz=vna.frequency_hz.tolist(),
            )
        )
        for warning in self._registry.warnings:
            recorder.warn(warning)

    async def _measure(self) -> Outcome:
        # Not a TaskGroup: a failing move must not cancel the recording of the sweep before it.
        approach, position = asyncio.create_task(self._approach()), 0
        try:
            while (angles_deg := await approach) is not None:
                self._enter(RunState.SWEEPING)
                position, time = position + 1, now()
                await unless(self.controls.aborted, self._vna.sweep())
                approach = asyncio.create_task(self._approach())
                if outcome := await self._recorder.record(Sweep(position, time, angles_deg, await self._vna.fetch())):
                    await self._or_warn(wind_up(approach))
                    return outcome
            return "plan_exhausted"
        finally:
            with contextlib.suppress(Exception):  # it is on its way up already, or matters less than what is
                await wind_up(approach)

    async def _approach(self) -> Position | None:
        """Bring the axes to rest at the plan's next position, however often a pause comes between."""
        if (wanted_deg := await self._route.next()) is None:
            return None
        while not self.controls.aborted.is_set():
            try:
                return await unless(self.controls.held, self._move_and_settle(wanted_deg))
            except Interrupted:
                if not self.controls.aborted.is_set():
                    self._enter(RunState.PAUSED)
                    await self.controls.released.wait()
                    self._recorder.resume_clock()
        raise Interrupted

    async def _move_and_settle(self, wanted_deg: Position) -> Position:
        self._enter(RunState.MOVING)
        reached_deg = await self._positioner.move(wanted_deg)
        self._enter(RunState.SETTLING)
        await asyncio.sleep(self._config.motion.settle_s)
        return reached_deg

    async def _wrap_up(self, outcome: Outcome) -> Result:
        if not self._positioner.lost:
            await self._or_warn(unless(self.controls.held, self._positioner.park()))
        self._enter(RunState.ANALYSING)
        figures = await unless(
            self.controls.aborted, self._recorder.analyse(self._methods, self._config.analysis.timeout_s)
        )
        return await self._recorder.conclude(outcome, None, figures)

    async def _or_warn(self, motion: Awaitable[None]) -> None:
        """Once the outcome stands, neither a motor's fault nor an operator's pause changes it."""
        try:
            with contextlib.suppress(Interrupted):
                await motion
        except Exception as error:
            self._recorder.warn(Notice(code="motion_failed", message=describe(error)))

    def _enter(self, state: RunState) -> None:
        if state != self.state:
            self.state = advance(self.state, state)
            self._publish(State(state=state.value))
