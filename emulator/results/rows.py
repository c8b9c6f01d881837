"""Collecting the rows of the time series from finished ticks, and handing them over as Arrow batches."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, get_type_hints

import numpy as np
import pyarrow as pa

from packemu.core.arrays import Array, Records, record, records
from packemu.core.commands.base import copy_command
from packemu.core.commands.labels import label_all
from packemu.core.kernels import inner_kernel
from packemu.core.stages import PythonStage, Stage, call
from packemu.core.timeline import ticks_in
from packemu.core.units import HOUR, ZERO_CELSIUS
from packemu.plant.cells.equations import capacity_of
from packemu.plant.load.contactor import Contactor
from packemu.results.result import FORMAT_VERSION
from packemu.running.emulation import Emulation
from packemu.running.tick import Tick
from packemu.scenarios.scenario import Scenario

BATCH_VALUES = 100_000
"""Rows times cells that may wait in memory."""
MOST_ROWS_AT_SWITCHES = 2000
"""A row is added when the contactor switches, to catch the peak. One that chatters must not fill the disk."""


def record_stride(scenario: Scenario) -> int:
    """Ticks between rows."""
    if scenario.record_every is not None:
        return max(1, ticks_in(scenario.record_every, scenario.controller.period))
    rows = min(10_000, max(200, 1_000_000 // scenario.cells.count))
    strides = (digit * 10**power for power in itertools.count() for digit in (1, 2, 5))
    return next(int(stride) for stride in strides if scenario.ticks <= rows * stride)


class ProtectionRow:
    """The columns with one value a row, if protection acts on readings."""

    highest_reading_V: float
    lowest_reading_V: float
    charge_limit_A: float
    discharge_limit_A: float
    charge_open: bool
    discharge_open: bool


class PackRow:
    """The columns that have one value a row."""

    tick: int
    spread_V: float
    energy_lost_J: float
    load_current_A: float
    usable_capacity_Ah: float
    soc_spread: float
    protection: ProtectionRow


class CellColumns(NamedTuple):
    """The columns that have a value for each cell. One that a run does not record has no rows."""

    voltage_V: Array
    terminal_voltage_V: Array
    reading_V: Array
    balancing_current_A: Array
    soc: Array
    estimated_soc: Array
    temperature_C: Array
    capacity_Ah: Array


class Filling:
    """How far the buffers are filled."""

    stride: int
    rows: int
    last_tick: int
    is_open: bool
    """Whether the row after `rows` has its state, and waits for the commands that are given at its time."""
    is_ending: bool
    hand_over: int
    open_paths: int
    """A bit for each direction in which the contactor was open at the last tick."""
    switches: int


class _Buffers(NamedTuple):
    tick: Tick
    filling: Filling
    pack: Records[PackRow]
    cells: CellColumns
    commands: Array
    changes: Any
    last_commands: Array
    changes_since: Any


@inner_kernel
def _record_answers(data: _Buffers, row: int) -> None:
    """Add to an open row what the modules did after its time, and what their agents estimated."""
    modules, estimated_soc = data.tick.modules, data.cells.estimated_soc
    for module in range(data.changes_since.size):
        for place in range(data.last_commands.shape[1]):
            data.commands[row, module, place] = data.last_commands[module, place]
        data.changes[row, module] = data.changes_since[module]
        data.changes_since[module] = 0
        for place in range(modules.cell_count[module] if estimated_soc.size else 0):
            estimate = data.tick.replies.estimated_soc[module, place]
            if not math.isnan(estimate):
                estimated_soc[row, modules.first_cell[module] + place] = estimate


@inner_kernel
def _has_switched(filling: Filling, contactor: Contactor) -> bool:
    """Whether the contactor has switched at this tick, and that gets a row."""
    before, filling.open_paths = filling.open_paths, contactor.charge.is_open + 2 * contactor.discharge.is_open
    filling.switches += filling.open_paths != before
    return filling.open_paths != before and filling.switches <= MOST_ROWS_AT_SWITCHES


@inner_kernel
def _record_protection(contactor: Contactor, row: ProtectionRow) -> None:
    charge, discharge = contactor.charge, contactor.discharge
    row.highest_reading_V = charge.reading
    row.lowest_reading_V = discharge.reading
    row.charge_limit_A = charge.current_limit if math.isfinite(charge.current_limit) else math.nan
    row.discharge_limit_A = discharge.current_limit if math.isfinite(discharge.current_limit) else math.nan
    row.charge_open = charge.is_open
    row.discharge_open = discharge.is_open


def _collect(data: _Buffers, tick: int) -> None:
    filling, present, columns = data.filling, data.tick.pack, data.cells
    row = filling.rows
    for module in range(data.changes_since.size):
        data.changes_since[module] += copy_command(data.tick.commands, data.last_commands, module)
    if filling.is_open:
        _record_answers(data, row)
        filling.rows, filling.is_open = row + 1, False
        if filling.rows == len(data.pack) or filling.last_tick == 0:
            call(filling.hand_over, 0)
    beside_event = tick == data.tick.events.last or tick == data.tick.events.next - 1
    is_wanted = _has_switched(filling, data.tick.contactor) or beside_event or filling.is_ending
    if tick == filling.last_tick or (tick % filling.stride and not is_wanted):
        return
    row, measures, filling.is_open, filling.last_tick = filling.rows, present.measures, True, tick
    pack = data.pack[row]
    pack.tick, pack.spread_V, pack.energy_lost_J = tick, measures.spread, measures.balancing_loss
    pack.load_current_A, pack.soc_spread = present.flows[0].load, measures.soc_spread
    pack.usable_capacity_Ah = measures.usable_charge / HOUR
    _record_protection(data.tick.contactor, pack.protection)
    for c in range(len(present.cells)):
        state, observed = present.states[c], present.observed[c]
        columns.voltage_V[row, c], columns.terminal_voltage_V[row, c] = observed.rest_voltage, observed.terminal
        columns.reading_V[row, c], columns.balancing_current_A[row, c] = data.tick.readings[c], observed.balancing
        if columns.soc.size:
            columns.soc[row, c], columns.estimated_soc[row, c] = state.charge_state, math.nan
        if columns.temperature_C.size:
            columns.temperature_C[row, c] = state.temperature - ZERO_CELSIUS
        if columns.capacity_Ah.size:
            columns.capacity_Ah[row, c] = capacity_of(present.cells[c]) / HOUR


class Rows:
    """`collect` is the stage that takes each finished tick. `on_batch` gets the first row, then full buffers."""

    def __init__(self, run: Emulation, on_batch: Callable[[Any], None], most_values: int = BATCH_VALUES) -> None:
        self._run, self._on_batch, scenario = run, on_batch, run.scenario
        cells, modules, self._has_soc = scenario.cells.count, len(run.plant.modules), run.plant.pack.string.has_soc
        stride = record_stride(scenario)
        rows = max(2, min(most_values // cells, scenario.ticks // stride + 2))
        recorded = dict.fromkeys(("soc", "estimated_soc", "capacity_Ah"), self._has_soc) | {
            "temperature_C": self._has_soc or scenario.thermal is not None,
        }
        self._last_copies: dict[str, Any] = {}
        self._hand_over = PythonStage(lambda _: self.hand_over())
        self._buffers = _Buffers(
            run.tick,
            record(Filling, stride=stride, last_tick=-1, hand_over=self._hand_over.handle),
            records(PackRow, rows),
            CellColumns(*(np.zeros((rows * recorded.get(name, True), cells)) for name in CellColumns._fields)),
            np.zeros((rows, *run.tick.commands.shape)),
            np.zeros((rows, modules), np.int32),
            np.zeros(run.tick.commands.shape),
            np.zeros(modules, np.int32),
        )
        self.collect = Stage(_collect, self._buffers)

    def hand_over(self) -> None:
        """Pass on the rows that are whole."""
        buffers, filling = self._buffers, self._buffers.filling
        if not (rows := int(filling.rows)):
            return
        pack, cells = buffers.pack, buffers.cells
        names = ["spread_V", "energy_lost_J", "load_current_A", *["usable_capacity_Ah", "soc_spread"] * self._has_soc]
        columns = {"time_s": pa.array(_times(pack["tick"][:rows], self._run.plant.period))}
        columns |= {name: pa.array(pack[name][:rows].copy()) for name in names}
        for name, values in (*zip(cells._fields, cells, strict=True), ("command_changes", buffers.changes)):
            if values.size:
                columns[name] = pa.FixedSizeListArray.from_arrays(
                    self._copy(name, values[:rows].ravel()), values.shape[1]
                )
        labels = label_all(self._run.plant.pack.command_format, buffers.commands[:rows])
        columns["command"] = pa.FixedSizeListArray.from_arrays(labels, buffers.commands.shape[1])
        if self._run.plant.protection is not None:
            protection = pack["protection"][:rows]
            columns |= {name: pa.array(protection[name].copy()) for name in get_type_hints(ProtectionRow)}
        if filling.is_open:
            pack[0] = pack[rows]
            for values in cells:
                values[:1] = values[rows : rows + 1]
        filling.rows = 0
        order = [name for name in _RELEASED_ORDER if name in columns]
        ordered = {name: columns[name] for name in (*order, *columns)}
        self._on_batch(pa.record_batch(ordered, metadata={"format_version": str(FORMAT_VERSION)}))

    def _copy(self, name: str, values: Any) -> Any:
        """Many columns never change, such as the temperature of most packs. Their batches share one array."""
        last = self._last_copies.get(name)
        if (
            last is None
            or last.size != values.size
            or not _same_bits(last[-1:], values[-1:])
            or not _same_bits(last, values)
        ):
            # Arrow's pool reuses its memory. NumPy would ask the system for fresh pages each time, which is slow.
            last = self._last_copies[name] = np.frombuffer(pa.allocate_buffer(values.nbytes), values.dtype)
            last[:] = values
        return pa.array(last)

    def continue_from(self, other: "Rows") -> None:
        """Take a copy of what `other` still holds after it has handed over its rows."""
        own, theirs = self._buffers, other._buffers
        own.filling.is_open = theirs.filling.is_open
        own.filling.last_tick = theirs.filling.last_tick
        own.filling.open_paths = theirs.filling.open_paths
        own.last_commands[:] = theirs.last_commands
        own.changes_since[:] = theirs.changes_since
        own.pack[0] = theirs.pack[0]
        for own_values, their_values in zip(own.cells, theirs.cells, strict=True):
            own_values[:1] = their_values[:1]

    def finish(self) -> None:
        """Add the row of the run's last instant, unless that is inside a tick, and pass on all that are left."""
        filling = self._buffers.filling
        filling.is_ending = True
        if self._run.is_at_a_measured_tick:
            self.collect(self._run.ticks_done)
        self.collect(int(filling.last_tick))  # the last row still waits for its commands
        self.hand_over()


_RELEASED_ORDER = (
    "time_s",
    "spread_V",
    "energy_lost_J",
    "load_current_A",
    *CellColumns._fields[:4],
    "command",
    "command_changes",
    "soc",
)
"""Programs may read columns by their place, so later ones go after these."""


def _same_bits(first: Any, second: Any) -> bool:
    return np.array_equal(first.view(np.int32), second.view(np.int32))


def _times(ticks: Any, period: float) -> Array:
    """Without the rounding error of binary numbers: tick 3 of 0.1 s is 0.3 s."""
    per_second = round(1 / period)
    return np.asarray(ticks / per_second if per_second and 1 / per_second == period else np.round(ticks * period, 12))
