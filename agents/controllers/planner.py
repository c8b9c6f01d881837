"""The consensus controller's leader: from surveys of all the modules' readings to a plan for them all."""

import math
from typing import Any, NamedTuple

from packemu.agents.controllers.base import ControllerSettings
from packemu.core.settings import Seconds, Volts, key

MEMORY = 0.9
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
STRIKES = 3
"""Stretches in a row without progress before giving up. One alone may just be a new imbalance."""
LEAST_RETURN = 0.05
"""Volts of spread closed for a volt of level lost, below which there is no progress. A sound pack gives over 0.5."""
LOAD_TO_BLAME = 0.5
"""If the level goes on moving at this share of its rate once all are off, the load drained it more than they did."""


class ConsensusSettings(ControllerSettings):
    follow_the_goal = ("stop_within", "wake_margin")

    stop_within: Volts = key(0.019, "It stops once all readings are within this.", gt=0)
    wake_margin: Volts = key(
        0.0005,
        "It starts again once their spread has been this much wider for `patience`, or at once at ten times that.",
        gt=0,
    )
    smoothing: Seconds = key(1.0, "Time constant of the filter on the readings that the spread is taken from.", ge=0)
    patience: Seconds = key(
        5.0,
        "It carries on without a neighbour that is silent for this long, and at least 10 ticks. "
        "The time doubles whenever one comes back, up to 16-fold.",
        gt=0,
    )
    give_up_after: Volts = key(
        0.06, "It gives up once the pack's level has fallen this far while the spread has not narrowed.", gt=0
    )
    blind_drop: Volts = key(
        0.09,
        "Without a sensor a cell: how far the level may fall while all bridges run P1 to close the gaps that "
        "it cannot see. With the default circuit each 24 mV shrinks them by a factor of e. 0 skips this.",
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
        return self.total / self.modules

    @property
    def spread(self) -> float:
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
        self._mark, self._marked_at, self._stretch, self._strikes = survey, tick, give_up_after / STRIKES, 0
        self.rate = 0.0
        """The level's fall a tick, over the last stretch."""

    def stalled(self, survey: Survey, tick: int) -> bool:
        fall = self._mark.level - survey.level
        if abs(fall) >= self._stretch:
            # Balancing never raises the level, so a rise is the load's doing and proves nothing.
            futile = fall > 0 and self._mark.spread - survey.spread < LEAST_RETURN * fall
            self.rate = fall / (tick - self._marked_at)
            self._mark, self._marked_at, self._strikes = survey, tick, self._strikes + 1 if futile else 0
        return self._strikes >= STRIKES


class Planner:
    """The leader's judgement of one group of modules, from its surveys. Work is counted in ticks of switching."""

    def __init__(self, settings: ConsensusSettings, first: Survey, lag: float, *, blind: bool) -> None:
        self.modules = first.modules
        self._settings, self._lag, self._blind = settings, lag, blind
        self._resting = first.resting
        self._progress: Progress | None = None
        self._gave_up_at: tuple[Survey, int] | None = None
        self._stall_rate = 0.0
        self._settling, self._narrow_at, self._tick = False, 0, 0
        self._blind_from: float | None = None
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
            resting=self._resting,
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
            self._pace = max(math.log(self._paced[1] / survey.spread) / worked, MEMORY * self._pace)
        self._paced = work, survey.spread

    def _work_needed(self, survey: Survey, unseen_work: float) -> float:
        settings = self._settings
        if self._resting:
            if self._gave_up_at is not None and unseen_work >= 1:
                self._settling = True
            elif self._settling:  # the first survey that shows where giving up has left the pack
                self._gave_up_at, self._settling = (survey, self._tick), False
            if self._settling or not self._wakes(survey):
                return 0.0
            self._resting, self._gave_up_at, self._paced, self._pace = False, None, None, 0.0
        if self._progress is None:
            if survey.spread <= settings.stop_within:
                return self._rest()
            self._progress = Progress(survey, self._tick, settings.give_up_after)
        if self._evens_blindly(survey):
            return math.inf
        if survey.spread <= settings.stop_within:
            # Balancing current shifts the readings, so only a survey taken while all are off ends the job.
            return self._rest() if unseen_work < 1 else 0.0
        if self._progress.stalled(survey, self._tick):
            self._gave_up_at, self._stall_rate = (survey, self._tick), self._progress.rate
            return self._rest()
        if self._pace <= 0:
            return math.inf
        return max(0.0, math.log(survey.spread / settings.stop_within) / self._pace - unseen_work)

    def _rest(self) -> float:
        self._resting, self._progress, self._blind_from = True, None, None
        self._narrow_at = self._tick
        return 0.0

    def _wakes(self, survey: Survey) -> bool:
        settings, stalled, tick = self._settings, self._gave_up_at, self._tick
        excess = (survey.spread - settings.stop_within) / settings.wake_margin
        if excess <= 1:
            self._gave_up_at, self._narrow_at = None, tick
            return False
        if stalled is None:  # noise comes and goes, and a slow drift stays
            return excess > 10 or (tick - self._narrow_at) * settings.period > settings.patience
        (before, then), margin = stalled, settings.give_up_after / 10
        drift = abs(survey.level - before.level)
        # A stuck reading stays behind as the level drifts, so a spread that only follows the drift is no news.
        if abs(survey.spread - before.spread) > margin + 2 * drift:
            return True
        if drift <= margin:
            return False
        self._gave_up_at = survey, tick
        return drift > LOAD_TO_BLAME * self._stall_rate * (tick - then)

    def _evens_blindly(self, survey: Survey) -> bool:
        if self._blind_from is None:
            if not self._blind or survey.spread > self._settings.stop_within:
                return False
            self._blind_from = survey.level
        return abs(survey.level - self._blind_from) < self._settings.blind_drop
