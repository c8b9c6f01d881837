"""A host as a child process of a run. If it fails, it replies with the reason."""

from packemu.agents.host import serve
from packemu.agents.shipping import receive
from packemu.broker.children import attach
from packemu.broker.errors import RunError, ScenarioError
from packemu.broker.loop import run_loop

if __name__ == "__main__":
    next_job, reply = attach()
    try:
        receive(next_job())
        run_loop(serve(next_job()))
    except (RunError, ScenarioError) as error:
        reply(str(error))
        raise SystemExit(1) from None
