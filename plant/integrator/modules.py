"""The balancing modules between their agents and the circuit: the watchdog, their faults, and the ends of the curve."""

import math
from typing import NamedTuple

import numpy as np

from packemu.core.arrays import Array, Indices, Mask
from packemu.core.commands.base import copy_command, is_on, switch_off
from packemu.core.kernels import inner_kernel, shared_kernel
from packemu.core.modules import cells_of
from packemu.core.signals import Replies
from packemu.core.stages import call
from packemu.plant.circuits.port import PREPARE, SPARE_CELLS, Port, has_unwired_cell
from packemu.plant.integrator import model as notices
from packemu.plant.integrator.instant import LOSS_CAUSES
from packemu.plant.integrator.model import START, Model, notify_once


class Modules(NamedTuple):
    """All arrays go by module, and those of commands have a row for each."""

    asked: Array
    """The agents' commands."""
    silent: Mask
    silent_ticks: Indices
    given: Array
    """The command that a module has, from its agent or its watchdog."""
    stuck_on: Array
    """What it does in place of that. NaN if it is not stuck."""
    is_dead: Mask
    idle_current: Array
    switching_power: float
    watchdog: int
    """The ticks of silence after which a module switches off."""

    @classmethod
    def obeying(cls, replies: Replies, idle_current: Array, switching_power: float, watchdog: int) -> "Modules":
        """Sound modules that are off, and take their commands from these replies."""
        count, shape = replies.silent.size, replies.commands.shape
        return cls(
            asked=replies.commands,
            silent=replies.silent,
            silent_ticks=np.zeros(count, np.int64),
            given=np.zeros(shape),
            stuck_on=np.full(shape, np.nan),
            is_dead=np.zeros(count, bool),
            idle_current=idle_current,
            switching_power=switching_power,
            watchdog=watchdog,
        )


@inner_kernel
def take_commands(modules: Modules, port: Port) -> bool:
    """A silent module keeps its command until the watchdog switches it off. Returns whether the port changed."""
    applied, changed = port.commands, False
    for module in range(modules.silent.size):
        changed |= port.idle_current[module] != modules.idle_current[module]
        changed |= port.switching_power[module] != modules.switching_power
        port.idle_current[module] = modules.idle_current[module]
        port.switching_power[module] = modules.switching_power
        if not modules.silent[module]:
            modules.silent_ticks[module] = 0
            copy_command(modules.asked, modules.given, module)
        else:
            modules.silent_ticks[module] += 1
            if modules.silent_ticks[module] >= modules.watchdog:
                switch_off(modules.given, module)
        if modules.is_dead[module]:
            changed |= is_on(applied, module)
            switch_off(applied, module)
        elif math.isnan(modules.stuck_on[module, 0]):
            changed |= copy_command(modules.given, applied, module)
        else:
            changed |= copy_command(modules.stuck_on, applied, module)
    return changed


@inner_kernel
def switch_off_at_open_wires(model: Model) -> None:
    """Take out of the commands whatever would balance a cell that has an open lead."""
    port = model.port
    if model.pack.acts_by_cell:
        for c in range(len(model.cells)):
            port.curve_end[c] = 0.0
        call(model.stages.circuit, SPARE_CELLS)
        return
    for module in range(len(port.commands)):
        if has_unwired_cell(port, module):
            switch_off(port.commands, module)


@shared_kernel
def prepare_circuit(model: Model) -> None:
    """After the commands in the port have changed."""
    port, flows, stepping = model.port, model.flows[START], model.stepping
    stepping.is_balancing = model.pack.has_circuit_state
    for c in range(len(model.cells)):
        port.driven[c] = False
        port.resistance[c] = model.observed[START, c].resistance
    for module in range(len(port.commands)):
        stepping.is_balancing |= port.idle_current[module] > 0.0
        if is_on(port.commands, module):
            stepping.is_balancing = True
            for c in cells_of(port.modules, module):
                port.driven[c] = True
    flows.is_solved = False
    if stepping.is_balancing:
        call(model.stages.circuit, PREPARE)
        return
    for c in range(len(model.cells)):
        model.observed[START, c].balancing = 0.0
    for cause in range(LOSS_CAUSES):
        flows.losses[cause] = 0.0
    flows.peak = port.result.conductance = port.result.own_rate = port.result.settling = 0.0
    flows.caution = 0


@inner_kernel
def _mark_curve_ends(model: Model) -> None:
    pack = model.pack
    for c in range(len(model.cells)):
        soc, balancing = model.states[START, c].charge_state, model.observed[START, c].balancing
        is_past_an_end = (soc <= pack.empty and balancing > 0.0) or (soc >= pack.full and balancing < 0.0)
        model.port.curve_end[c] = math.copysign(1.0, balancing) if is_past_an_end else 0.0
        if is_past_an_end:
            model.stepping.cell = c


@inner_kernel
def switch_off_at_curve_ends(model: Model) -> None:
    """Switch off, for the rest of the tick, what would take a cell past empty or full."""
    port = model.port
    _mark_curve_ends(model)
    if model.pack.acts_by_cell:
        call(model.stages.circuit, SPARE_CELLS)
    for module in range(len(port.commands)):
        for c in cells_of(port.modules, module):
            if port.curve_end[c] and not model.pack.acts_by_cell:
                switch_off(port.commands, module)
            if port.curve_end[c] > 0.0:
                port.idle_current[module] = port.switching_power[module] = 0.0
    notify_once(model.stepping, model.stages, notices.BALANCER_AT_END, notices.BALANCER_AT_END)
