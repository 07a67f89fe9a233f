"""A job: one call of a procedure, from its request to its result."""

import asyncio
import secrets
from dataclasses import dataclass, field
from datetime import UTC, datetime

from stirwell.acquisition.request import complete_request
from stirwell.api import InputError, JobSetup, Procedure, Settings
from stirwell.config import Config
from stirwell.registry import Registry
from stirwell.statistics.goal import coverage_factor, standard_target
from stirwell_protocol import Request, Result


@dataclass(eq=False)
class Job:
    id: str
    request: Request
    procedure: Procedure
    options: Settings
    setup: JobSetup
    is_resumed: bool = False
    accept_change: bool = False
    """For a resumption: go on though the field has changed."""
    zero_confirmed_at: int | None = None
    """If a person has confirmed the axes' zero: how often the position had been lost by then."""
    runs_begun: int = 0
    """How many of its runs had samples when it was resumed."""

    step: str | None = None
    """The name of its present run."""
    is_asking: bool = False
    """It waits in one of its procedure's manual steps."""
    frequency_hz: list[float] | None = None
    """Known once a run has begun."""
    accepted: asyncio.Event = field(default_factory=asyncio.Event)
    """Set once it has begun, waits for its turn or is over. Until then, an error goes to whoever asked for it."""
    over: asyncio.Event = field(default_factory=asyncio.Event)
    ending: Result | Exception | None = None

    def owns(self, run_id: str) -> bool:
        """Whether this is the job's id, or that of one of its runs."""
        return run_id == self.id or run_id.startswith(f"{self.id}-")

    def end(self, ending: Result | Exception) -> None:
        self.ending = ending
        self.accepted.set()
        self.over.set()

    async def result(self) -> Result:
        """Wait for its end. Raises the reason if it was cancelled."""
        await self.over.wait()
        if isinstance(self.ending, Result):
            return self.ending
        raise self.ending or AssertionError


def make_job(request: Request, config: Config, registry: Registry, job_id: str | None = None) -> Job:
    """A job for this request, after every check that needs no device."""
    procedure = registry.procedures.named(request.procedure)
    if request.target is None and procedure.needs_target:
        raise InputError("a run needs a target, such as 0.3dB.")
    request = complete_request(request, config, registry)
    options = procedure.options.parse(request.options.get(procedure.name, {}), f"options.{procedure.name}")
    setup = JobSetup(
        axes=config.motion.axes,
        target=None if request.target is None else standard_target(request.target, coverage_factor(request)),
        bands_have_targets=isinstance(request.bands, list) and any(text.count(":") > 1 for text in request.bands),
        methods=tuple(request.methods or ()),
    )
    if procedure.check:
        procedure.check(setup, options)
    fresh_id = f"{datetime.now(UTC):%Y-%m-%dT%H%M%S}-{secrets.token_hex(2)}"  # a Pi's clock can repeat itself
    return Job(job_id or fresh_id, request, procedure, options, setup)
