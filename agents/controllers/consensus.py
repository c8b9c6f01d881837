"""A controller for the modular bridge whose agents agree on the pack's level, and on when to stop.

The circuit decides its form. A bridge on P1 gives charge to those on P2, and P1 also closes the gap
inside its own pair, twice as fast when no bridge is on P2. A bridge that switches alone only drains
itself. So all must start and stop together, and they work in rounds: every module notes its readings at
one agreed tick, a leader gets their summary, and its plan comes into force at the next agreed tick.
"""

import math
from typing import Any, NamedTuple

from packemu.agents.controllers.base import OFF, Controller, ControllerSettings, Module, View
from packemu.agents.controllers.echo import Echo
from packemu.broker.settings import Seconds, Volts, key

LEVEL_SHARE = 0.25
"""Pairs within this share of `stop_within` count as level, which leaves the rest for the gaps inside them."""
SETTLING = 3
"""Time constants after which a smoothed reading has forgotten 95 % of what went before."""
LEASE_ROUNDS = 3
"""A plan runs out after this many rounds: it outlasts a round that fails, but not a lost leader."""
SPARE_LEAD = 1.25
"""A wave gets this many times what the last one needed to reach everyone, for jitter and loss."""
MEMORY = 0.9
"""What is learnt from rounds fades by this factor in each, so about the last ten count."""
OPEN_LOOP_SHARE = 0.25
"""Acting on old offsets alone, a round may close this share of the pairs' spread. Its effect is seen two
rounds later, and a quarter is the most with which such a loop does not overshoot."""
LEAST_PATIENCE = 10
"""Ticks. However long a tick is, a few packets lost in a row are not a break."""
STRIKES = 3
"""Stretches in a row without progress before giving up. One alone may just be a new imbalance."""
LEAST_RETURN = 0.05
"""Volts of spread closed for a volt of level lost, below which there is no progress. A sound pack gives over 0.5."""


class ConsensusSettings(ControllerSettings):
    stop_within: Volts = key(
        0.019, "It stops once all readings are within this. Keep it a little below `balanced_within`.", gt=0
    )
    wake_margin: Volts = key(
        0.005, "It starts again once their spread is this much wider. Keep it above their smoothed noise.", gt=0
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
        0.075,
        "Without a sensor a cell: how far the level may fall while all bridges run P1 to close the gaps that "
        "it cannot see. With the default circuit each 24 mV shrinks them by a factor of e. 0 skips this.",
        ge=0,
    )


class Note(NamedTuple):
    """One module's smoothed values at the tick of a survey."""

    tick: int = -1
    lower: float = 0.0
    upper: float = 0.0
    work: float = 0.0
    """Ticks for which it has switched."""
    intake: float = 0.0
    """Ticks of P2 less ticks of P1."""

    @property
    def pair(self) -> float:
        return (self.lower + self.upper) / 2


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

    def __init__(self, survey: Survey, give_up_after: float) -> None:
        self._mark, self._stretch, self._strikes = survey, give_up_after / STRIKES, 0

    def stalled(self, survey: Survey) -> bool:
        fall = self._mark.level - survey.level
        if abs(fall) >= self._stretch:
            # Balancing never raises the level, so a rise is the load's doing and proves nothing.
            futile = fall > 0 and self._mark.spread - survey.spread < LEAST_RETURN * fall
            self._mark, self._strikes = survey, self._strikes + 1 if futile else 0
        return self._strikes >= STRIKES


class Planner:
    """The leader's judgement of one group of modules, from its surveys. Work is counted in ticks of switching."""

    def __init__(self, settings: ConsensusSettings, first: Survey, lag: float, *, blind: bool) -> None:
        self.modules = first.modules
        self._settings, self._lag, self._blind = settings, lag, blind
        self._resting = first.resting
        self._progress: Progress | None = None
        self._gave_up_at: Survey | None = None
        self._blind_from: float | None = None
        self._last: tuple[int, float] | None = None
        self._trend = self._missed = 0.0
        self._covariance = self._variance = 0.0
        self._paced: tuple[float, float] | None = None
        self._pace = 0.0

    def plan(self, survey: Survey, tick: int, work: float, unseen_work: float, start: int) -> Plan:
        """The plan from `start`. The survey of `tick` shows `work`, and `unseen_work` more is done by then."""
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
            if not self._wakes(survey):
                return 0.0
            self._resting, self._gave_up_at, self._paced, self._pace = False, None, None, 0.0
        if self._progress is None:
            if survey.spread <= settings.stop_within:
                return self._rest()
            self._progress = Progress(survey, settings.give_up_after)
        if self._evens_blindly(survey):
            return math.inf
        if survey.spread <= settings.stop_within:
            # Balancing current shifts the readings, so only a survey taken while all are off ends the job.
            return self._rest() if unseen_work < 1 else 0.0
        if self._progress.stalled(survey):
            self._gave_up_at = survey
            return self._rest()
        if self._pace <= 0:
            return math.inf
        return max(0.0, math.log(survey.spread / settings.stop_within) / self._pace - unseen_work)

    def _rest(self) -> float:
        self._resting, self._progress, self._blind_from = True, None, None
        return 0.0

    def _wakes(self, survey: Survey) -> bool:
        margin, stalled = self._settings.wake_margin, self._gave_up_at
        if survey.spread <= self._settings.stop_within + margin:
            self._gave_up_at = None
            return False
        if stalled is None:
            return True
        return abs(survey.spread - stalled.spread) > margin or abs(survey.level - stalled.level) > margin

    def _evens_blindly(self, survey: Survey) -> bool:
        if self._blind_from is None:
            if not self._blind or survey.spread > self._settings.stop_within:
                return False
            self._blind_from = survey.level
        return abs(survey.level - self._blind_from) < self._settings.blind_drop


class Consensus(Controller):
    """The agents agree on the pack's level, balance to it, switch off together, and wake on a new imbalance.

    Pairs below the level take P2 and the others P1. Once the pairs are level, all take P1, which closes
    the gaps inside them. Each part of a split network carries on alone. It gives up when the pack drains
    and the spread does not narrow. With one sensor a pair it levels the pairs, and runs P1 blindly for a while.
    """

    name, circuits = "consensus", ("modular-bridge",)
    Settings = ConsensusSettings
    settings: ConsensusSettings

    def __init__(self, settings: ConsensusSettings, module: Module) -> None:
        super().__init__(settings, module)
        self._lag = settings.smoothing / settings.period
        """Ticks by which the smoothed values trail a steady change."""
        self._echo: Echo[Survey] | None = None
        self._planner: Planner | None = None
        self._plan = Plan()
        self._lead = 1.0
        self._readings = self._work = self._intake = 0
        self._lower = self._upper = self._smooth_work = self._smooth_intake = 0.0
        self._noted = self._noted_before = Note()
        self._offset: float | None = None
        self._begun: list[int] = []

    def step(self, view: View) -> tuple[str, Any]:
        tick = view.tick
        self._smooth(view)
        if (echo := self._echo) is None:
            patience = max(LEAST_PATIENCE, round(self.settings.patience / view.period))
            echo = self._echo = Echo(self.module, tick, patience, Survey.merge)
        if echo.adrift:
            echo.lead(tick, (tick + math.ceil(max(self._lead, SETTLING * self._lag)), None))
        echo.listen(view)
        word = echo.word
        if word.parent:
            self._planner = None
        if word.report is None and tick >= word.order[0]:
            start, plan = word.order
            if word.wave != self._begun:
                self._begun = word.wave
                self._begin_round(tick, start, plan)
            survey = echo.answer(self._own_survey(start, echo.joined_at))
            if survey is not None and echo.leads:
                echo.lead(tick, self._next_order(survey, tick, word.wave[0], start))
        if tick >= self._plan.until:
            return OFF, echo.word
        takes = self._takes(view)
        self._work += 1
        self._intake += 1 if takes else -1
        return "P2" if takes else "P1", echo.word

    def _smooth(self, view: View) -> None:
        """A plain mean at first. Every module has the same filter, so what moves all cells alike cancels."""
        self._readings += 1
        gain = 1.0 / min(self._readings, 1.0 + self._lag)
        lower, upper = view.voltage
        self._lower += gain * (lower - self._lower)
        self._upper += gain * (upper - self._upper)
        self._smooth_work += gain * (self._work - self._smooth_work)
        self._smooth_intake += gain * (self._intake - self._smooth_intake)

    def _begin_round(self, tick: int, start: int, fields: Any) -> None:
        """Put the new plan into force, and note the readings for the next."""
        noted = self._noted
        if fields is not None:
            self._plan = plan = Plan._make(fields)
            self._offset = noted.pair - plan.level if plan.surveyed_at == noted.tick else None
        if noted.tick != start:
            self._noted = Note(tick, self._lower, self._upper, self._smooth_work, self._smooth_intake)
            self._noted_before = noted if noted.tick >= 0 else self._noted

    def _own_survey(self, start: int, reached_at: int) -> Survey:
        noted, before = self._noted, self._noted_before
        rise, intake = noted.pair - before.pair, noted.intake - before.intake
        return Survey(
            modules=1,
            total=noted.pair,
            top_pair=noted.pair,
            bottom_pair=noted.pair,
            top_cell=max(noted.lower, noted.upper),
            bottom_cell=min(noted.lower, noted.upper),
            rise=rise,
            intake=intake,
            intake_squared=intake * intake,
            intake_by_rise=intake * rise,
            reached_at=reached_at,
            on_time=noted.tick == start,
            resting=self._plan.resting,
        )

    def _next_order(self, survey: Survey, tick: int, issued: int, surveyed_at: int) -> tuple[int, Plan | None]:
        """The tick at which the next round begins, and its plan. Readings of different ticks give no plan."""
        self._lead = max(SPARE_LEAD * (survey.reached_at - issued), MEMORY * self._lead, 1.0)
        start = tick + math.ceil(self._lead)
        if not survey.on_time:
            return start, None
        if self._planner is None or self._planner.modules != survey.modules:
            self._planner = Planner(self.settings, survey, self._lag, blind=self.module.cells_per_sensor > 1)
        work = self._noted.work
        work_by_start = self._work + max(0, min(self._plan.until, start) - tick)
        return start, self._planner.plan(survey, surveyed_at, work, work_by_start - work, start)

    def _takes(self, view: View) -> bool:
        plan, offset = self._plan, self._offset
        if plan.takes_below is None:
            return False
        if plan.trend is not None or offset is None:
            lower, upper = view.voltage
            age = view.tick - plan.surveyed_at + self._lag
            offset = (lower + upper) / 2 - plan.level - (plan.trend or 0.0) * age
        return offset < plan.takes_below
