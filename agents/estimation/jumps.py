"""Sudden changes of a voltage reading that the current does not explain.

Such a *surprise* has one of three causes. If other sensors show it too, the current sensor or the model is wrong. If
it is in this sensor alone, it is a *jump*: the sensor has an offset, or the cell has a new resistance.
"""

from packemu.agents.estimation.cell_model import RESTING_C_RATE, CellModel, Response
from packemu.agents.estimation.resistance import Resistance, forget_resistance
from packemu.agents.estimation.voltage_sensor import FIRST_NOISE, TINY, TRIAL_TICKS, Noise, noise_sd
from packemu.core.kernels import inner_kernel, shared_kernel

LEAST_SURPRISE = 0.001
"""Volts. A smaller offset does no harm."""
NOISE_BOUND = 5.5
"""Times the noise's standard deviation. Noise alone passes this, against a mean of readings, once in 10⁷ ticks."""
MEAN_KEPT = 0.8
"""Of that mean, from tick to tick."""
STEP_KEPT = 0.8
"""The share of a step of the current that still counts as recent a tick later, since a cell answers it slowly."""
OWN_STEP_ERROR = 0.25
"""The share of a step of the drop by which two cells may differ, beyond what each has learned of its resistance."""
MODEL_STEP_ERROR = 1.5
"""The same for a real cell against its model, when no other sensor can be asked."""
MODEL_ERROR_KEPT = 1 - 1 / 500
"""A model that has once missed a step will do so again in the same drive."""
TREND_GROWTH = 4.0
"""At a knee, each tick's change can be this many times the last."""
UNSEEN_C_RATE = 0.2
"""So much current may have flowed between two readings that both show none."""
LARGE_DROP = 0.1
"""Volts at 1 C. Few cells have more, whatever their data sheet says."""
SMALL_SHARE = 0.25
"""A step that is under this share of the one that should go with it has not happened."""
LEAST_RISE, MOST_RISE = -0.95, 4.5
"""The sudden changes of resistance that are believed, as shares of it. A bad joint causes such a rise."""


class Recent:
    """Peaks that fade within a few ticks."""

    load_step: float
    drop_step: float
    earlier_drop_step: float
    """The same without the last tick. A slow RC pair may still be answering that."""
    surprise: float
    """That of the last tick alone."""
    above_mean: float
    """The last reading less the mean of those before it, apart from what the model explains."""
    model_error: float
    """The greatest surprise that was no jump. This one fades slowly."""


class Surprise:
    """One that has not been judged yet."""

    size: float
    """In volts, or 0 if there is none."""
    tick: int
    own_allowance: float
    """By how much a sound sensor may then have differed from another."""
    is_beyond_model: bool
    """Whether it is a jump even with no other sensor to ask."""
    blames_current: bool
    """Whether the current sensor must be wrong, if other sensors show it too."""
    drop: float
    """The drop, or its step if that is larger. A new resistance would show in proportion to it."""


class Jump:
    """The offset that a sensor seems to have."""

    size: float
    """In volts, or 0 if there is none."""
    ticks: int
    is_on_trial: bool
    """Whether only the model has found it, in the last few ticks. A late sample of the current may still undo it."""
    undone: float
    """The sum of the smaller surprises during the trial."""
    rise: float
    """The change of resistance that would explain it instead, as a share. It is 0 once that is ruled out."""
    drop: float
    """As in its surprise."""
    step_squares: float
    step_products: float
    """These two fit the rise to the steps of current since then."""
    contradictions: int
    """The readings in a row that no offset of this size explains."""


@inner_kernel
def follow_steps(recent: Recent, response: Response, factor: float) -> None:
    """Take this tick's steps of the load and of the drop."""
    recent.load_step = max(abs(response.load_step), STEP_KEPT * recent.load_step + TINY)
    recent.earlier_drop_step = STEP_KEPT * recent.drop_step + TINY
    recent.drop_step = max(abs(factor * response.drop_step), recent.earlier_drop_step)
    recent.model_error = MODEL_ERROR_KEPT * recent.model_error + TINY


@inner_kernel
def follow_surprise(recent: Recent, size: float, is_beyond_allowance: bool) -> None:
    """Take this tick's surprise, however small."""
    recent.surprise = size
    recent.above_mean = 0.0 if is_beyond_allowance else MEAN_KEPT * recent.above_mean + size + TINY


@inner_kernel
def is_after_outlier(recent: Recent, size: float, allowance: float) -> bool:
    """Whether a small surprise is only that large because noise had moved the last reading the other way."""
    return abs(size) < 2 * allowance and abs(MEAN_KEPT * recent.above_mean + size) < allowance


@inner_kernel
def noise_allowance(noise: Noise) -> float:
    """The change, in volts, that noise and rounding can explain."""
    unmeasured = 2 * FIRST_NOISE / (1 + noise.changes)  # a rare bound needs the noise known better than a reading does
    return LEAST_SURPRISE + noise.finest_step + NOISE_BOUND * (noise_sd(noise) + unmeasured)


@inner_kernel
def is_load_step(model: CellModel, response: Response) -> bool:
    """Whether the reading of the current has just changed by more than its noise."""
    return abs(response.load_step) > 2 * RESTING_C_RATE * model.one_c


@inner_kernel
def trend_allowance(recent: Recent, noise: Noise, size: float) -> float:
    """How much of a surprise of this `size` may be the last one going on. A fault is sudden, and a knee is not."""
    return TREND_GROWTH * max(recent.surprise * (1.0 if size > 0 else -1.0) - 2 * noise.mean_change, 0.0)


@inner_kernel
def most_charge(recent: Recent, model: CellModel, response: Response) -> float:
    """That may have flowed in the last tick, in either direction."""
    return 2 * abs(response.drawn) + (UNSEEN_C_RATE * model.one_c + recent.load_step) * model.charge_per_ampere


@inner_kernel
def _blames_current(
    recent: Recent, model: CellModel, response: Response, resistance: Resistance, size: float, allowance: float
) -> bool:
    expected = resistance.factor * response.drop_step
    seen = expected - size
    most_expected = max(recent.drop_step, LARGE_DROP * recent.load_step / model.one_c)
    if abs(seen) > allowance and most_expected < SMALL_SHARE * abs(seen):
        return True  # the voltage has stepped, and the current has not
    if not is_load_step(model, response):
        return False
    is_opposite = seen * expected < 0 and seen * response.load_step < 0
    if is_opposite and abs(seen) > allowance + 0.5 * recent.earlier_drop_step:
        return True  # they have stepped in opposite directions
    is_learned = resistance.factor_error < (1 - SMALL_SHARE) * resistance.factor
    is_missing = max(abs(seen), recent.earlier_drop_step) < SMALL_SHARE * abs(expected)
    return is_learned and is_missing  # the current has stepped, and the voltage has not


@shared_kernel
def note_surprise(
    surprise: Surprise,
    recent: Recent,
    model: CellModel,
    response: Response,
    resistance: Resistance,
    size: float,
    allowance: float,
) -> None:
    """Keep a surprise that is beyond `allowance` until it is judged. The caller sets its tick."""
    drop = resistance.factor * response.drop
    by_model = MODEL_STEP_ERROR * (recent.drop_step + recent.model_error + model.tick_resistance * recent.load_step)
    surprise.size = size
    drop_step = resistance.factor * response.drop_step
    surprise.drop = drop_step if abs(drop_step) > abs(drop) else drop
    surprise.own_allowance = allowance + OWN_STEP_ERROR * recent.drop_step
    surprise.is_beyond_model = abs(size) > allowance + by_model + 0.1 * abs(drop)
    surprise.blames_current = _blames_current(recent, model, response, resistance, size, allowance)


@inner_kernel
def end_jump(jump: Jump) -> None:
    """Take the sensor to have no offset."""
    jump.size = jump.rise = 0.0
    jump.is_on_trial = False


@inner_kernel
def try_jump(jump: Jump, recent: Recent, surprise: float) -> None:
    """Take any surprise while the jump is on trial."""
    jump.is_on_trial = jump.ticks < TRIAL_TICKS
    jump.undone += surprise
    if abs(jump.size + jump.undone) < 0.5 * abs(jump.size):
        recent.model_error = max(recent.model_error, abs(jump.size))
        end_jump(jump)


@shared_kernel
def add_jump(jump: Jump, surprise: Surprise, has_witness: bool) -> None:
    """Take a surprise that is in this sensor alone. One that undoes an earlier jump ends that."""
    if jump.size == 0.0:
        jump.ticks = jump.contradictions = 0
        jump.is_on_trial = not has_witness
        jump.undone = jump.step_squares = jump.step_products = 0.0
        jump.drop = surprise.drop
        rise = -surprise.size / surprise.drop if surprise.drop != 0.0 else 0.0
        jump.rise = rise if LEAST_RISE < rise < MOST_RISE else 0.0
    jump.size += surprise.size
    if abs(jump.size) < 0.5 * abs(surprise.size):
        end_jump(jump)


@shared_kernel
def test_rise(jump: Jump, resistance: Resistance, drop_step: float, surprise: float) -> None:
    """Use a step of the current to tell a new resistance, which shows in every step, from an offset, which does not."""
    step = resistance.factor * drop_step
    jump.step_squares += step * step
    jump.step_products -= step * surprise
    if jump.step_squares < 0.1 * jump.drop * jump.drop:  # smaller steps would show too little of it
        return
    rise = jump.step_products / jump.step_squares
    if rise / jump.rise > 0.5:
        forget_resistance(resistance, resistance.factor * (1 + rise))
        jump.size = 0.0
    jump.rise = 0.0


@inner_kernel
def is_offset(jump: Jump) -> bool:
    """Whether the sensor is to blame for a jump."""
    return jump.size != 0.0 and jump.rise == 0.0 and jump.ticks >= TRIAL_TICKS
