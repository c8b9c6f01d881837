"""Running some modules' agents in this process, for a plant that is reached through a broker."""

import math
from collections.abc import Sequence
from contextlib import ExitStack, closing

from packemu.agents.agent import AgentFactory
from packemu.agents.plugins import find_controller
from packemu.agents.shipping import fingerprint
from packemu.agents.step_timeout import StepTimeout
from packemu.broker.host import Assignment, Host
from packemu.broker.mailbox import MakeAgents
from packemu.broker.protocol import Setup

__all__ = ["Assignment", "serve"]


async def serve(assignment: Assignment) -> Sequence[int]:
    """Returns the modules served, once the run has ended well. Raises RunError or ScenarioError."""
    with StepTimeout(math.inf) as timeout, ExitStack() as started:

        def prepare(setup: Setup) -> MakeAgents:
            if assignment.compiled:
                from packemu.agents.compiled_host import compile_agents

                if compiled := compile_agents(setup):
                    return compiled
            timeout.seconds = setup.timeout or math.inf
            return started.enter_context(closing(AgentFactory(setup, timeout)))

        return await Host(assignment, prepare, _own_code).serve()


def _own_code(setup: Setup) -> str:
    return fingerprint(find_controller(setup.controller["type"]))
