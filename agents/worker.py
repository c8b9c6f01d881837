"""A host as a child process of a run. If it fails, it replies with the reason."""

from packemu.agents.host import serve
from packemu.agents.shipping import receive
from packemu.core.errors import RunError, ScenarioError
from packemu.core.event_loop import run_loop
from packemu.core.processes import attach, collect_garbage_seldom

if __name__ == "__main__":
    collect_garbage_seldom()
    next_job, reply = attach()
    try:
        receive(next_job())
        run_loop(serve(next_job()))
    except (RunError, ScenarioError) as error:
        reply(str(error))
        raise SystemExit(1) from None
