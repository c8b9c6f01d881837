"""The grid of a map of stability: which key is its delay, and which delays suit a pack."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from packemu.agents.controllers.base import ControllerSettings
from packemu.core.errors import ScenarioError
from packemu.core.timeline import first_tick, time_of
from packemu.core.units import HOUR
from packemu.results.wording import join
from packemu.scenarios.scenario import Scenario
from packemu.scenarios.study import BaseScenario, Case, Study
from packemu.studies.axes import NETWORK_DELAY, SENSOR_DELAY
from packemu.studies.pack_runs import Grid, PackRuns, Run

DELAYS_IN_A_RUN = 20
"""At its limit a loop swings once in about four delays, so a run of this many delays shows five swings."""
MOST_DELAY_TICKS = 5000
"""Half of what a scenario allows, which leaves room for its jitter and its bus."""
MOST_DELAYS = 12
"""More would make the study slow, and its map too tall for a page."""
_ROUND_TIMES = (
    *(digit * 10.0**power for power in range(-9, 1) for digit in (1, 2, 5)),
    *(10.0, 20.0),
    *(60.0 * minutes for minutes in (1, 2, 5, 10, 20)),
    *(HOUR * hours for hours in (1, 2, 5, 10, 24, 48, 120)),
)


def choose_delay_key(study: Study, varied: Collection[str], fixed: Collection[str], named: str) -> str:
    """`varied` and `fixed` are the user's keys. A delay that the user varies is the map's."""
    for key in (NETWORK_DELAY, SENSOR_DELAY):
        if key in varied:
            return key
    key = SENSOR_DELAY if SENSOR_DELAY in study.vary and NETWORK_DELAY not in study.vary else NETWORK_DELAY
    if key in fixed:
        raise ScenarioError(f"{named}: {key}: is set to one value, but the map needs several. Use --vary {key}=A,B,C.")
    return key


def giving_way(study: Study, varied: Collection[str], delay_key: str) -> Study:
    """The study without its own second key, if the user varies another."""
    if not {*varied} - {"seed", delay_key}:
        return study
    kept = {key: values for key, values in study.vary.items() if key in ("seed", delay_key)}
    return study.model_copy(update={"vary": kept})


def default_delays(tick: float, duration: float) -> list[float]:
    """No delay, one tick, and then round times in whole ticks, as far as a run of this duration can judge."""
    most_ticks = min(duration / DELAYS_IN_A_RUN / tick, MOST_DELAY_TICKS)
    rounded = {first_tick(time, tick) for time in _ROUND_TIMES}
    longer = sorted(ticks for ticks in rounded if 1 < ticks <= most_ticks)
    counts = [0, 1, *longer]
    surplus = max(len(counts) - MOST_DELAYS, 0)
    left_out = longer[: 2 * surplus : 2]  # the shortest matter least in a run of so many ticks
    return [time_of(ticks, tick) for ticks in counts if ticks not in left_out]


def with_delays(grid: Grid, delay_key: str, pack: Case, base: BaseScenario, named: str) -> Grid:
    """The grid with the delay as its last key. If it has no delays, it gets those that suit this pack."""
    others = grid.without(delay_key)
    delays = grid.together.get(delay_key)
    if delays is None:
        scenarios = [run.scenario for run in PackRuns(replace(others, seeds=1), pack, base, named).runs]
        delays = _delays_for(scenarios)
    return replace(others, together=others.together | {delay_key: delays})


def _delays_for(scenarios: Sequence[Scenario]) -> list[float]:
    if not scenarios:  # nothing fits, and the plan will say why
        return [0.0]
    tick = min(scenario.controller.period for scenario in scenarios)
    return default_delays(tick, min(scenario.duration for scenario in scenarios))


def refuse_early_stop(runs: Sequence[Run], named: str) -> None:
    """A pack that swings passes through its goal, where such a run would end as balanced."""
    for run in runs:
        if run.scenario.stop in ("balanced", "soc-balanced"):
            raise ScenarioError(
                f'{named}: stop: "{run.scenario.stop}" ends a run at its first balance, which hides oscillation. '
                "Use --set stop=duration."
            )


def keys_to_try(runs: Sequence[Run]) -> Iterator[str]:
    """A note with the keys of the user's own controller, for a user who has named no second key."""
    first = runs[0]
    own_keys = first.scenario.controller_class.Settings.model_fields.keys() - ControllerSettings.model_fields.keys()
    if "plugin" in first.about and own_keys:
        names = [f"controller.{key}" for key in sorted(own_keys)]
        yield (
            f"No second key was given, and the controller {first.scenario.controller.type} has {join(names)}. "
            f"To map the delay against one, add an option such as --vary {names[0]}=A,B,C."
        )
