"""One tick of the plant, with the commands held. Its results do not depend on the tick's length.

The tick is cut at every corner of the load and of the ambient temperature. Each piece takes steps whose length
follows from their error. A step that passes a limit is shortened until it ends there, and the load or the balancer
then reacts.
"""

import math

from packemu.core.kernels import inner_kernel
from packemu.core.stages import call
from packemu.plant.cells.tables import locate
from packemu.plant.integrator import model as notices
from packemu.plant.integrator.model import START, Model
from packemu.plant.integrator.modules import (
    Modules,
    prepare_circuit,
    switch_off_at_curve_ends,
    switch_off_at_open_wires,
    take_commands,
)
from packemu.plant.integrator.step import take_step
from packemu.plant.load import sequencer

MOST_TINY_STEPS = 1_000_000
"""In one tick. A pack that needs more has a time constant that cannot be meant."""


@inner_kernel
def _follow_ambient(model: Model, time: float) -> None:
    """Find the straight piece of the ambient temperature that holds `time`."""
    times, values, stepping = model.ambient[0], model.ambient[1], model.stepping
    length = times[times.size - 1]
    origin = length * math.floor(time / length) if model.pack.repeats_ambient and length else 0.0
    row, _ = locate(times, 0, times.size, max(time - origin, 1e-300))
    stepping.ambient, stepping.ambient_since = values[row], origin + times[row]
    stepping.ambient_slope, stepping.ambient_until = 0.0, math.inf
    if row + 1 < times.size:
        stepping.ambient_slope = (values[row + 1] - values[row]) / (times[row + 1] - times[row])
        stepping.ambient_until = origin + times[row + 1]
    elif model.pack.repeats_ambient and length:
        stepping.ambient_until = time


def advance(data: tuple[Model, Modules], tick: int) -> None:
    """Integrate from this tick to the next."""
    model, modules = data
    flows, stepping, margins, period = model.flows[START], model.stepping, model.margins[START], model.pack.period
    flows.time, end = tick * period, (tick + 1) * period
    nearly = sequencer.same_instant(end, period)
    changed = take_commands(modules, model.port) or stepping.circuit_changed
    if stepping.has_open_wires:
        switch_off_at_open_wires(model)
    stepping.circuit_changed, tiny_steps = False, 0
    while tiny_steps < MOST_TINY_STEPS:
        if changed:
            prepare_circuit(model)
        changed, before = False, flows.time
        if flows.time >= model.demand.until - nearly:
            call(model.stages.load, sequencer.TIME_PASSED)
        if flows.time >= end - nearly:
            flows.time = end
            return
        if flows.time >= stepping.ambient_until - nearly:
            _follow_ambient(model, flows.time + nearly)
            call(model.stages.voltages, START)
        until = max(min(model.demand.until, stepping.ambient_until), flows.time + nearly)
        take_step(model, (end if until > end - nearly else until) - flows.time)
        if margins.least <= 0.0:
            if margins.least == margins.balancer and min(margins.goal, margins.protection) > 0.0:
                switch_off_at_curve_ends(model)
                changed = True
            else:
                call(model.stages.load, sequencer.LIMIT_REACHED)
        tiny_steps += flows.time - before < 1e-5 * min(period, 1.0) and flows.time < until - nearly
    call(model.stages.notify, notices.TOO_STIFF)
