"""One run of a sweep, wherever it runs. A job carries all its data and code, so no disk is shared."""

from dataclasses import dataclass
from typing import Any

from packemu import __version__
from packemu.agents.shipping import receive
from packemu.core.errors import RunError, ScenarioError
from packemu.core.event_loop import run_loop
from packemu.core.processes import attach
from packemu.results.baseline import compare_with_no_balancer
from packemu.results.summary import summarize
from packemu.running.emulation import Emulation
from packemu.running.transport import Transport
from packemu.scenarios.loading import load
from packemu.studies.code_digest import code_digest


@dataclass(frozen=True)
class Job:
    """What a worker needs for one run."""

    code_digest: str
    """The sender's, which the worker's must equal."""
    scenario: dict[str, Any]
    controller: bytes
    transport: Transport
    baseline: bool = False
    baseline_draws: bool = True
    """Whether the baseline's boards draw their idle current."""


def failure(reason: str) -> dict[str, Any]:
    """The summary of a run that gave no result."""
    return {"complete": False, "error": reason, "warnings": []}


def _harm_so_far(run: Emulation) -> dict[str, Any]:
    """The numbers of a run that failed are not to be compared with others, but harm that it did is still news."""
    harm = run.plant.pack.harm.listed()
    return {"harm": harm, "events": run.metrics.events()} if harm else {}


def run_job(job: Job) -> dict[str, Any]:
    """Run a job, and return its summary."""
    if job.code_digest != code_digest():
        return failure(f"This worker's packemu ({__version__}) has other code than the sweep's. Install the same.")
    emulation = None
    try:
        receive(job.controller)
        emulation = Emulation(load(job.scenario), job.transport)
        run_loop(emulation.run())
        comparison = run_loop(compare_with_no_balancer(emulation, job.baseline_draws)) if job.baseline else {}
    except (RunError, ScenarioError) as error:
        return failure(str(error)) | (_harm_so_far(emulation) if emulation else {})
    return summarize(emulation) | comparison


def main() -> None:
    """Run the parent's jobs, one after another."""
    next_job, reply = attach()
    while True:
        reply(run_job(next_job()))


if __name__ == "__main__":
    main()
