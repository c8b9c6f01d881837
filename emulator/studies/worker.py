"""One run of a sweep, wherever it runs. A job carries all its data and code, so no disk is shared."""

from typing import Any

from packemu import __version__
from packemu.agents.shipping import receive
from packemu.core.errors import RunError, ScenarioError
from packemu.core.event_loop import run_loop
from packemu.core.processes import attach
from packemu.results.summary import summarize
from packemu.running.emulation import Emulation
from packemu.running.transport import Transport
from packemu.scenarios.loading import load

Job = tuple[str, dict[str, Any], bytes]
"""The sender's version, a scenario with its files' data, and its shipped controller."""


def failure(reason: str) -> dict[str, Any]:
    """The summary of a run that gave no result."""
    return {"complete": False, "error": reason, "warnings": []}


def run_job(job: Job) -> dict[str, Any]:
    version, scenario, controller = job
    if version != __version__:
        return failure(f"This worker has packemu {__version__}, not {version}. Install the same on all.")
    try:
        receive(controller)
        emulation = Emulation(load(scenario), Transport(broker="memory"))
        run_loop(emulation.run())
    except (RunError, ScenarioError) as error:
        return failure(str(error))
    return summarize(emulation)


if __name__ == "__main__":
    next_job, reply = attach()
    while True:
        reply(run_job(next_job()))
