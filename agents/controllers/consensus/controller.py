"""The `consensus` controller: one module's part in the rounds that the package's docstring describes."""

import math
from typing import Any, NamedTuple

from packemu.agents.controllers.base import Controller
from packemu.agents.controllers.consensus.echo import Echo
from packemu.agents.controllers.consensus.planner import FORGETTING, SETTLING, ConsensusSettings, Plan, Planner, Survey
from packemu.agents.controllers.view import Module, View
from packemu.core.commands import OFF
from packemu.core.timeline import ENDLESS_TICKS

SPARE_LEAD = 1.25
"""A wave gets this many times what the last one needed to reach everyone, for jitter and loss."""
LEAST_PATIENCE = 10
"""Ticks. However long a tick is, a few packets lost in a row are not a break."""


class Snapshot(NamedTuple):
    """One module's smoothed values at the tick of a survey."""

    tick: int = -1
    lower: float = 0.0
    upper: float = 0.0
    work: float = 0.0
    """Ticks for which it has switched."""
    intake: float = 0.0
    """Ticks of P2 less ticks of P1."""
    above: float = 0.0
    """How far its pair is above its neighbours'."""

    @property
    def pair(self) -> float:
        """The mean of its two cells."""
        return (self.lower + self.upper) / 2


class Consensus(Controller):
    """The agents agree on the pack's mean voltage, balance to it, switch off together, and wake on a new imbalance.

    [The method](consensus.md) has a page of its own.
    """

    name, circuits = "consensus", ("modular-bridge",)
    Settings = ConsensusSettings
    settings: ConsensusSettings

    def __init__(self, settings: ConsensusSettings, module: Module) -> None:
        super().__init__(settings, module)
        self._lag = min(settings.smoothing / settings.period, ENDLESS_TICKS)
        """Ticks by which the smoothed values trail a steady change."""
        self._echo: Echo[Survey] | None = None
        self._planner: Planner | None = None
        self._plan = Plan()
        self._lead = 1.0
        self._readings = self._work = self._intake = 0.0
        self._lower = self._upper = self._smooth_work = self._smooth_intake = self._smooth_above = 0.0
        self._noted = self._noted_before = Snapshot()
        self._offset: float | None = None
        self._begun: tuple[int, ...] = ()
        self._next_round = 0.0
        """The tick at which it has to act on the wave's order, even if it hears nothing new."""
        self._gain = 1.0

    def step(self, view: View) -> tuple[str, Any]:
        """The command under the plan in force, and this module's message in the echo algorithm."""
        tick, (lower, upper) = view.tick, view.voltage
        above = 0.0
        for neighbor in view.neighbors:
            low, high = neighbor.voltage
            above += low + high
        if above:
            above = (lower + upper - above / len(view.neighbors)) / 2

        # A plain mean at first. Every module has the same filter, so what moves all cells alike cancels.
        if self._readings <= self._lag + 1.0:
            self._readings += 1.0
            self._gain = 1.0 / min(self._readings, 1.0 + self._lag)
        gain = self._gain
        self._lower += gain * (lower - self._lower)
        self._upper += gain * (upper - self._upper)
        self._smooth_above += gain * (above - self._smooth_above)
        self._smooth_work += gain * (self._work - self._smooth_work)
        self._smooth_intake += gain * (self._intake - self._smooth_intake)

        if (echo := self._echo) is None:
            patience = max(LEAST_PATIENCE, round(self.settings.patience / view.period))
            echo = self._echo = Echo(self.module, tick, patience, Survey.merge)
        if echo.has_no_leader:
            echo.lead(tick, (tick + math.ceil(max(self._lead, SETTLING * self._lag)), None))
        if echo.listen(view) or tick >= self._next_round:
            self._follow_wave(echo, tick)

        until, _, surveyed_at, level, trend, takes_below = self._plan
        if tick >= until:
            return OFF, echo.message
        self._work += 1.0
        if takes_below is not None:
            if trend is not None or self._offset is None:
                offset = (lower + upper) / 2 - level - (trend or 0.0) * (tick - surveyed_at + self._lag)
            else:
                # A lone taker among givers gains many times what the leader expects. Its neighbours show that.
                offset = self._offset + above
            if offset < takes_below:
                self._intake += 1.0
                return "P2", echo.message
        self._intake -= 1.0
        return "P1", echo.message

    def _follow_wave(self, echo: Echo[Survey], tick: int) -> None:
        """Begin the wave's round when that is due, and answer its survey. A leader then starts the next wave."""
        wave, _, (start, plan), _, _ = echo.message
        if not echo.leads:
            self._planner = None
        self._next_round = start if tick < start else math.inf
        if tick < start:
            return
        if wave != self._begun:
            self._begun = wave
            self._begin_round(tick, start, plan)
        if echo.can_answer:
            survey = echo.answer(self._own_survey(start, echo.joined_at))
            if echo.leads:
                echo.lead(tick, self._next_order(survey, tick, wave[0], start))

    def _begin_round(self, tick: int, start: int, fields: Any) -> None:
        """Put the new plan into force, and note the readings for the next."""
        noted = self._noted
        if fields is not None:
            self._plan = plan = Plan._make(fields)
            self._offset = noted.pair - plan.level - noted.above if plan.surveyed_at == noted.tick else None
        if noted.tick != start:
            self._noted = Snapshot(
                tick, self._lower, self._upper, self._smooth_work, self._smooth_intake, self._smooth_above
            )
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
        self._lead = max(SPARE_LEAD * (survey.reached_at - issued), FORGETTING * self._lead, 1.0)
        start = tick + math.ceil(self._lead)
        if not survey.on_time:
            return start, None
        if self._planner is None or self._planner.modules != survey.modules:
            self._planner = Planner(self.settings, survey, self._lag, blind=self.module.cells_per_sensor > 1)
        work = self._noted.work
        work_by_start = self._work + max(0, min(self._plan.until, start) - tick)
        return start, self._planner.plan(survey, surveyed_at, work, work_by_start - work, start)
