"""A host as a child process of a run. If it fails, it replies with the reason."""

import gc

from packemu.agents.host import serve
from packemu.agents.shipping import receive
from packemu.core.errors import RunError, ScenarioError
from packemu.core.event_loop import run_loop
from packemu.core.processes import attach

if __name__ == "__main__":
    gc.set_threshold(50_000)  # at the usual 700, what one tick makes and frees would start a collection
    next_job, reply = attach()
    try:
        receive(next_job())
        run_loop(serve(next_job()))
    except (RunError, ScenarioError) as error:
        reply(str(error))
        raise SystemExit(1) from None
