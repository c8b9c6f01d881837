"""The consensus controller's leader: from surveys of all the modules' readings to a plan for them all."""

import math
from enum import Enum, auto
from typing import Any, NamedTuple

from packemu.agents.controllers.base import ControllerSettings
from packemu.core.settings import Seconds, Volts, key

FORGETTING = 0.9
"""What is learnt from rounds fades by this factor in each, so about the last ten count."""
LEVEL_SHARE = 0.25
"""Pairs within this share of `stop_within` count as level, which leaves the rest for the gaps inside them."""
SETTLING = 3
"""Time constants after which a smoothed reading has forgotten 95 % of what went before."""
LEASE_ROUNDS = 3
"""A plan runs out after this many rounds: it outlasts a round that fails, but not a lost leader."""
OPEN_LOOP_SHARE = 0.25
"""Acting on old offsets alone, a round may close this share of the pairs' spread. Its effect is seen two
rounds later, and a quarter is the most with which such a loop does not overshoot."""
FUTILE_STRETCHES = 3
"""Stretches in a row without progress before giving up. One alone may just be a new imbalance."""
LEAST_RETURN = 0.05
"""Volts of spread closed for a volt of level lost, below which there is no progress. A sound pack gives over 0.5."""
LOAD_TO_BLAME = 0.5
"""If the level goes on moving at this share of its rate once all are off, the load drained it more than they did."""


class ConsensusSettings(ControllerSettings):
    """The keys of `consensus`."""

    follow_the_goal = ("stop_within", "wake_margin")

    stop_within: Volts = key(0.019, "It stops once all readings are within this.", gt=0)
    wake_margin: Volts = key(
        0.0005,
        "It starts again once the spread has been this much wider for `patience`. Ten times this wakes it at once.",
        gt=0,
    )
    smoothing: Seconds = key(1.0, "The time constant with which the readings are smoothed.", ge=0)
    patience: Seconds = key(
        5.0,
        "It carries on without a neighbour that is silent for this long, and at least 10 ticks. "
        "The time doubles whenever one comes back, up to 16-fold.",
        gt=0,
    )
    give_up_after: Volts = key(
        0.06, "It gives up once the mean voltage has fallen this far while the spread has not narrowed.", gt=0
    )
    blind_drop: Volts = key(
        0.09,
        "With one sensor for each pair: how far the mean voltage may fall while all bridges run P1 to close the gaps "
        "inside the pairs. With the default circuit, each 24 mV shrinks them by a factor of e. 0 skips this.",
        ge=0,
    )


class Survey(NamedTuple):
    """The summary of some modules' readings, all of one tick. A pair's voltage is the mean of its cells."""

    modules: int
    total: float
    top_pair: float
    bottom_pair: float
    top_cell: float
    bottom_cell: float
    rise: float
    """The sums of a regression: of each pair's rise since the survey before, on its ticks of P2 less P1."""
    intake: float
    intake_squared: float
    intake_by_rise: float
    reached_at: int
    """The tick at which the wave reached the last of them."""
    on_time: bool
    resting: bool
    """Whether any was told to rest, which a new leader needs to know."""

    def merge(self, fields: Any) -> "Survey":
        """The summary of these modules and those of another survey."""
        other = Survey._make(fields)
        return Survey(
            self.modules + other.modules,
            self.total + other.total,
            max(self.top_pair, other.top_pair),
            min(self.bottom_pair, other.bottom_pair),
            max(self.top_cell, other.top_cell),
            min(self.bottom_cell, other.bottom_cell),
            self.rise + other.rise,
            self.intake + other.intake,
            self.intake_squared + other.intake_squared,
            self.intake_by_rise + other.intake_by_rise,
            max(self.reached_at, other.reached_at),
            self.on_time and other.on_time,
            self.resting or other.resting,
        )

    @property
    def level(self) -> float:
        """The mean cell voltage."""
        return self.total / self.modules

    @property
    def spread(self) -> float:
        """The highest cell less the lowest."""
        return self.top_cell - self.bottom_cell


class Plan(NamedTuple):
    """What every module is to do. Times are in ticks."""

    until: int = 0
    """All are off from this tick."""
    resting: bool = False
    surveyed_at: int = -1
    level: float = 0.0
    trend: float | None = None
    """The level's change a tick; None if the load makes it unpredictable."""
    takes_below: float | None = None
    """A pair takes P2 if its offset from the level is below this; None puts all on P1."""


class Progress:
    """Tells when balancing only drains the pack. It counts in volts, so it fits cells of any capacity."""

    def __init__(self, survey: Survey, tick: int, give_up_after: float) -> None:
        self._mark, self._marked_at, self._stretch, self._futile_stretches = (
            survey,
            tick,
            give_up_after / FUTILE_STRETCHES,
            0,
        )
        self.rate = 0.0
        """The level's fall a tick, over the last stretch."""

    def stalled(self, survey: Survey, tick: int) -> bool:
        """Take in a survey, and say whether it is time to give up."""
        fall = self._mark.level - survey.level
        if abs(fall) >= self._stretch:
            # Balancing never raises the level, so a rise is the load's doing and proves nothing.
            futile = fall > 0 and self._mark.spread - survey.spread < LEAST_RETURN * fall
            self.rate = fall / (tick - self._marked_at)
            self._mark, self._marked_at, self._futile_stretches = (
                survey,
                tick,
                self._futile_stretches + 1 if futile else 0,
            )
        return self._futile_stretches >= FUTILE_STRETCHES


class State(Enum):
    """What a leader has its group doing."""

    RESTING = auto()
    """The cells are level, and all modules are off."""
    STARTING = auto()
    """It is new or has just woken, and the next survey decides whether there is work."""
    BALANCING = auto()
    BALANCING_BLIND = auto()
    """The pairs are level but have one sensor each. All run P1 to close the gaps that no sensor shows."""
    STOPPING = auto()
    """It has given up, and waits for a survey that was taken with all modules off."""
    GAVE_UP = auto()
    """The cells are not level, but balancing only drained them. All modules are off."""


class Planner:
    """The leader's judgement of one group of modules, from its surveys. Work is counted in ticks of switching."""

    def __init__(self, settings: ConsensusSettings, first: Survey, lag: float, *, blind: bool) -> None:
        self.modules = first.modules
        self._settings, self._lag, self._blind = settings, lag, blind
        self.state = State.RESTING if first.resting else State.STARTING
        self._progress = Progress(first, 0, settings.give_up_after)
        self._gave_up_at = first, 0
        self._narrow_at = self._tick = 0
        self._blind_from = 0.0
        self._last: tuple[int, float] | None = None
        self._trend = self._missed = 0.0
        self._covariance = self._variance = 0.0
        self._paced: tuple[float, float] | None = None
        self._pace = 0.0

    def plan(self, survey: Survey, tick: int, work: float, unseen_work: float, start: int) -> Plan:
        """The plan from `start`. The survey of `tick` shows `work`, and `unseen_work` more is done by then."""
        self._tick = tick
        self._follow_level(survey, tick)
        self._follow_spread(survey, work)
        speed = self._follow_speed(survey)
        ticks = min(self._work_needed(survey, unseen_work), LEASE_ROUNDS * (start - tick))
        band = LEVEL_SHARE * max(self._settings.stop_within, survey.spread)
        apart = survey.top_pair - survey.bottom_pair
        # Which errs less as a survey ages: extrapolating the level, or taking a pair's offset to be unchanged?
        predictable = speed is None or self._missed <= apart
        if apart > band and speed and not predictable:
            ticks = min(ticks, OPEN_LOOP_SHARE * apart / (2 * speed))
        return Plan(
            until=start + math.ceil(ticks),
            resting=self.state in (State.RESTING, State.STOPPING, State.GAVE_UP),
            surveyed_at=tick,
            level=survey.level,
            trend=self._trend if predictable else None,
            takes_below=min(0.0, survey.top_pair - band - survey.level) if apart > band else None,
        )

    def _follow_level(self, survey: Survey, tick: int) -> None:
        """Learn its trend, and how far extrapolating that has missed."""
        if self._last is not None:
            ticks, change = tick - self._last[0], survey.level - self._last[1]
            self._missed = (self._missed + abs(change - self._trend * ticks)) / 2
            self._trend = change / ticks
        self._last = tick, survey.level

    def _follow_speed(self, survey: Survey) -> float | None:
        """How far a tick of giving or taking moves a pair against the rest; None until some have differed."""
        self._covariance += survey.intake_by_rise - survey.intake * survey.rise / survey.modules
        self._variance += survey.intake_squared - survey.intake**2 / survey.modules
        return max(0.0, self._covariance / self._variance) if self._variance >= 1 else None

    def _follow_spread(self, survey: Survey, work: float) -> None:
        """Learn the pace of its exponential decay, over enough work that the two surveys' noise differs."""
        if survey.spread <= 0:
            return
        if self._paced is not None:
            worked = work - self._paced[0]
            if worked < max(1.0, SETTLING * self._lag):
                return
            self._pace = max(math.log(self._paced[1] / survey.spread) / worked, FORGETTING * self._pace)
        self._paced = work, survey.spread

    def _work_needed(self, survey: Survey, unseen_work: float) -> float:
        """Move to the next state, and return the ticks of switching that are still needed."""
        settings, is_level = self._settings, survey.spread <= self._settings.stop_within
        if self.state in (State.STOPPING, State.GAVE_UP):
            if unseen_work >= 1:
                self.state = State.STOPPING
            elif self.state is State.STOPPING:
                self.state, self._gave_up_at = State.GAVE_UP, (survey, self._tick)
        if self.state in (State.RESTING, State.GAVE_UP) and self._wakes(survey):
            self.state, self._paced, self._pace = State.STARTING, None, 0.0
        if self.state is State.STARTING:
            if is_level:
                return self._switch_off(State.RESTING)
            self.state, self._progress = State.BALANCING, Progress(survey, self._tick, settings.give_up_after)
        if self.state is State.BALANCING and self._blind and is_level:
            self.state, self._blind_from = State.BALANCING_BLIND, survey.level
        if self.state not in (State.BALANCING, State.BALANCING_BLIND):
            return 0.0
        if self.state is State.BALANCING_BLIND and abs(survey.level - self._blind_from) < settings.blind_drop:
            return math.inf
        if is_level:
            # Balancing current shifts the readings, so only a survey taken while all are off ends the job.
            return self._switch_off(State.RESTING) if unseen_work < 1 else 0.0
        if self._progress.stalled(survey, self._tick):
            self._gave_up_at = survey, self._tick
            return self._switch_off(State.GAVE_UP)
        if self._pace <= 0:
            return math.inf
        return max(0.0, math.log(survey.spread / settings.stop_within) / self._pace - unseen_work)

    def _switch_off(self, state: State) -> float:
        self.state, self._narrow_at = state, self._tick
        return 0.0

    def _wakes(self, survey: Survey) -> bool:
        settings, tick = self._settings, self._tick
        excess = (survey.spread - settings.stop_within) / settings.wake_margin
        if excess <= 1:
            self._switch_off(State.RESTING)
            return False
        if self.state is State.RESTING:  # noise comes and goes, and a slow drift stays
            return excess > 10 or (tick - self._narrow_at) * settings.period > settings.patience
        (before, then), margin = self._gave_up_at, settings.give_up_after / 10
        drift = abs(survey.level - before.level)
        # A stuck reading stays behind as the level drifts, so a spread that only follows the drift is no news.
        if abs(survey.spread - before.spread) > margin + 2 * drift:
            return True
        if drift <= margin:
            return False
        self._gave_up_at = survey, tick
        return drift > LOAD_TO_BLAME * self._progress.rate * (tick - then)
