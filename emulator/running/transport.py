"""How a run reaches its agents: the user's options, and what is chosen where they are left out."""

from collections.abc import Sequence
from dataclasses import dataclass

from packemu.agents.controllers import BUILT_IN
from packemu.agents.controllers.rule import Rule
from packemu.broker.address import Address
from packemu.broker.mosquitto import find_mosquitto
from packemu.broker.protocol import Topics, Wire, check_wire
from packemu.core.errors import ScenarioError
from packemu.core.numbering import name_modules, parse_modules
from packemu.core.settings import check_count, check_positive
from packemu.core.units import roughly
from packemu.scenarios.networking import neighbors_of
from packemu.scenarios.scenario import Scenario

PRIVATE_BROKERS = {"embedded": "the embedded broker", "mosquitto": "Mosquitto"}
"""The brokers that a run starts for itself, and what messages call them."""
MAX_WORKERS = 256

MOST_MODULES_ON_TOPICS = 32
"""A larger pack uses frames by default, since a client for each agent would take over 30 ms a tick."""
MOST_OF_A_TICK = 0.5
"""A run in real time uses frames by default if topics would take more of each tick. Late commands change results."""
FEWEST_CELLS_COMPILED = 32
"""In one worker. Fewer gain too little for the second that it takes to load the compiler."""
MOST_ADDED_BY_MQTT = 30.0
"""Wall seconds. A run with no --broker goes to memory if the embedded broker would add more."""

# Wall seconds that the embedded broker adds to a tick, as `benchmarks/speed.py transports` measures them.
_ROUND_TRIP = 1.5e-3
_MODULE_ON_FRAMES = 15e-6
_MODULE_ON_TOPICS = 0.7e-3
_LINK_ON_TOPICS = 0.15e-3
_CELL_IN_PYTHON = 0.1e-3


@dataclass(frozen=True)
class Transport:
    """The options of `packemu.run` that change how the numbers travel. In lockstep they change no number."""

    broker: str | None = None
    """None is the embedded broker, or memory for a run that needs no broker and that MQTT would make long."""
    wire: Wire | None = None
    """None is topics for a small pack, and frames for a large one or for a quick tick in real time."""
    workers: int = 1
    external: str | Sequence[int] = ()
    run_id: str | None = None
    realtime: float | None = None
    timeout: float = 20.0
    wait: float = 120.0

    def outside(self, modules: int) -> set[int]:
        """Check the options, and return the modules that are left to others."""
        self._check_options()
        try:
            listed = range(1, modules + 1) if self.external == "all" else self.external
            outside = set(parse_modules(listed) if isinstance(listed, str) else listed)
        except ValueError as error:
            raise ScenarioError(f"--external: {error}") from None
        except TypeError:
            raise ScenarioError(f'--external: is {self.external!r}. Use a list, or text such as "3,7-9".') from None
        if beyond := outside - set(range(1, modules + 1)):
            raise ScenarioError(f"--external: the pack has no {name_modules(beyond)}. Use 1 to {modules}.")
        if self.broker == "memory" and (outside or self.workers > 1):
            raise ScenarioError("--broker: memory cannot reach workers or outside agents. Use embedded, or a URL.")
        return outside

    def _check_options(self) -> None:
        if self.wire is not None:
            check_wire(self.wire)
        check_count("--workers", self.workers, MAX_WORKERS)
        for name, value in {"realtime": self.realtime, "timeout": self.timeout, "wait": self.wait}.items():
            if value is not None:
                check_positive(f"--{name}", value)
        if self.broker == "mosquitto":
            find_mosquitto()
        elif self.broker not in (None, "embedded", "memory"):
            Address.parse(str(self.broker))
        Topics(self.run_id or "default")

    def pace(self, scenario: Scenario) -> float:
        """The wall seconds of a tick in real time, and otherwise 0."""
        return scenario.controller.period / self.realtime if self.realtime else 0.0

    def choose_wire(self, scenario: Scenario) -> Wire:
        """The wire of this run, if it uses a broker."""
        if self.wire is not None:
            return self.wire
        if len(scenario.modules) > MOST_MODULES_ON_TOPICS:
            return "frames"
        could_be_late = self.realtime and _added_to_a_tick(scenario, "topics") > MOST_OF_A_TICK * self.pace(scenario)
        return "frames" if could_be_late else "topics"

    def choose_broker(self, scenario: Scenario) -> str:
        """The broker of this run, or "memory"."""
        if self.broker is not None:
            return self.broker
        needs_broker = self.workers > 1 or len(self.external) or self.run_id or self.wire == "topics" or self.realtime
        return "embedded" if needs_broker or self.added_by_mqtt(scenario) <= MOST_ADDED_BY_MQTT else "memory"

    def compiles_agents(self, scenario: Scenario) -> bool:
        """Whether the agents call their controller's compiled rule, if it has one. Otherwise it runs as Python."""
        if self.choose_broker(scenario) == "memory":
            return True
        # Compiled rules trust each message to be a built-in agent's, and each tick to follow the one before.
        if len(self.external) or self.realtime or self.choose_wire(scenario) == "topics":
            return False
        kind = scenario.controller_class
        is_slow_in_python = kind in BUILT_IN and issubclass(kind, Rule) and kind.max_message_bytes > 0
        return is_slow_in_python and _cells_with_orders(scenario) >= FEWEST_CELLS_COMPILED * self.workers

    def added_by_mqtt(self, scenario: Scenario) -> float:
        """About how many wall seconds the embedded broker adds to the whole duration."""
        return scenario.ticks * _added_to_a_tick(scenario, self.choose_wire(scenario))

    def announcement(self, scenario: Scenario) -> str | None:
        """One line on how the agents are reached. None if the user has asked for memory."""
        broker = self.choose_broker(scenario)
        if self.broker == "memory":
            return None
        if broker == "memory":
            return (
                f"The agents run in memory, because MQTT would add {roughly(self.added_by_mqtt(scenario))} to these "
                f"{scenario.ticks:,} ticks. With --broker embedded they use MQTT, and give the same numbers."
            )
        place = PRIVATE_BROKERS.get(broker) or f"the broker at {Address.parse(broker)}"
        if self.choose_wire(scenario) == "topics":
            return f"Each agent is its own MQTT client of {place} (--wire topics)."
        return f"The agents of each process share one MQTT client of {place} (--wire frames)."


def _cells_with_orders(scenario: Scenario) -> int:
    """A wide module's agent has as much to do as an agent for each of its cells."""
    return scenario.cells.count if scenario.circuit.acts_by_cell else len(scenario.modules)


def _added_to_a_tick(scenario: Scenario, wire: Wire) -> float:
    """About how many wall seconds the embedded broker adds to one tick."""
    modules = len(scenario.modules)
    further_cells = _cells_with_orders(scenario) - modules
    if wire == "frames":
        return _ROUND_TRIP + (modules + further_cells) * _MODULE_ON_FRAMES
    links = sum(map(len, neighbors_of(scenario)))
    return _ROUND_TRIP + modules * _MODULE_ON_TOPICS + links * _LINK_ON_TOPICS + further_cells * _CELL_IN_PYTHON
