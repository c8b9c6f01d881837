"""A whole scenario's settings."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, PrivateAttr, SerializeAsAny, ValidationInfo, field_validator

from packemu.agents.controllers.base import Controller, ControllerSettings
from packemu.agents.plugins import find_controller
from packemu.broker.network.links import AgentCrash, LinkChange, NetworkSettings, Partition
from packemu.core.errors import SettingError
from packemu.core.settings import MAX_DIGITS, REQUIRED, Fraction, Seconds, Settings, Volts, Whole, by_name, key
from packemu.core.timeline import Event, first_tick
from packemu.core.units import MAX_SECONDS
from packemu.plant.cells import CELL_MODELS
from packemu.plant.cells.ageing import AgeingSettings
from packemu.plant.cells.base import Cells
from packemu.plant.cells.battery import Battery
from packemu.plant.cells.thermal import ThermalSettings
from packemu.plant.circuits import CIRCUITS
from packemu.plant.circuits.base import Circuit
from packemu.plant.events import cells, load, modules, sensors
from packemu.plant.load.settings import LoadSettings
from packemu.plant.protection.settings import ProtectionSettings
from packemu.plant.sensors.settings import SensorSettings
from packemu.scenarios.data_sheet import DataSheetSettings, read_data_sheet
from packemu.scenarios.documents import key_parts

FORMAT_VERSION = 1
USUAL_GOAL = 0.02

EVENTS: dict[str, type[Event]] = {
    "imbalance": cells.Imbalance,
    "leak": cells.Leak,
    "internal-short": cells.InternalShort,
    "capacity-fade": cells.CapacityFade,
    "resistance-rise": cells.ResistanceRise,
    "cooling-failure": cells.CoolingFailure,
    "sensor-stuck": sensors.SensorStuck,
    "sensor-offset": sensors.SensorOffset,
    "sensor-dropout": sensors.SensorDropout,
    "lead-offset": sensors.LeadOffset,
    "open-wire": sensors.OpenWire,
    "current-sensor": sensors.CurrentSensorFault,
    "temperature-sensor": sensors.TemperatureSensorFault,
    "module-dead": modules.ModuleDead,
    "module-stuck": modules.ModuleStuck,
    "coupling-open": modules.CouplingOpen,
    "contactor-welded": load.ContactorWelded,
    "agent-crash": AgentCrash,
    "link": LinkChange,
    "partition": Partition,
    "load": load.LoadChange,
}


@dataclass(frozen=True)
class FileRead:
    """What the file that a key names gave."""

    key: str
    line: str
    warnings: tuple[str, ...]
    """One for each thing that was assumed."""

    def outlives(self, changed: Iterable[str]) -> bool:
        """Whether the file's data is still in a scenario once these keys have been set."""
        own = key_parts(self.key)
        return all(own[: len(parts)] != parts[: len(own)] for parts in map(key_parts, changed))


class Scenario(Settings):
    """Only `[cells]` is required."""

    format_version: Whole = key(FORMAT_VERSION, "The version of this file format.", ge=1)
    name: str = key("scenario", "For reports and the run folder. The file's name, if left out.")
    description: str = key("", "A line on what the scenario shows.")
    duration: Seconds = key(600.0, "Simulated time, rounded up to whole ticks.", gt=0)
    seed: Whole = key(0, f"The number that decides every random draw. It has at most {MAX_DIGITS} digits.")
    balanced_within: Volts = key(USUAL_GOAL, "The spread of true cell voltages that counts as balanced.", gt=0)
    balanced_within_soc: Fraction = key(
        0.01, "For battery cells: the spread of true states of charge that counts as balanced.", gt=0, le=1
    )
    stop: Literal["duration", "balanced", "soc-balanced", "load-ended"] = key(
        "duration",
        '`"balanced"` ends the run once the voltages are balanced and no event is still to start or end. '
        '`"soc-balanced"` does so for the states of charge, and `"load-ended"` once the load has taken its last step.',
    )
    record_every: Seconds | None = key(
        None,
        "Time between rows of the time series. If left out, a round number of ticks that gives at most "
        "10,000 rows, and fewer for over 100 cells. The summary always sees every tick.",
        gt=0,
        le=MAX_SECONDS,
    )
    cells: Annotated[SerializeAsAny[Cells], BeforeValidator(by_name(CELL_MODELS, "model", "capacitor"))] = REQUIRED
    thermal: ThermalSettings | None = key(None, "")
    ageing: AgeingSettings | None = key(None, "")
    circuit: Annotated[SerializeAsAny[Circuit], BeforeValidator(by_name(CIRCUITS, "type", "modular-bridge"))] = key(
        {}, "", validate_default=True
    )
    controller: SerializeAsAny[ControllerSettings] = key({}, "", validate_default=True)
    sensors: SensorSettings = key({}, "", validate_default=True)
    network: NetworkSettings = key({}, "", validate_default=True)
    protection: ProtectionSettings | None = key(None, "")
    load: LoadSettings = key({}, "", validate_default=True)
    events: list[Annotated[SerializeAsAny[Event], BeforeValidator(by_name(EVENTS, "type"))]] = key([], "")

    _written: dict[str, Any] = PrivateAttr(default_factory=dict)
    _origin: str = PrivateAttr("scenario")
    _folder: Path = PrivateAttr(default_factory=Path)
    _files_read: list[FileRead] = PrivateAttr(default_factory=list)
    _sized: str = PrivateAttr("")
    _warnings: list[str] = PrivateAttr(default_factory=list)

    @field_validator("controller", mode="before")
    @classmethod
    def _fits_the_circuit(cls, table: Any, info: ValidationInfo) -> Any:
        circuit = info.data.get("circuit")
        if not isinstance(table, dict):
            return table
        if circuit is None:  # the circuit has been refused, so nothing can be said of its controller
            return ControllerSettings(type="none")
        name = table.get("type", circuit.default_controller)
        try:
            kind = find_controller(name)
        except ValueError as error:
            raise SettingError("type", str(error)) from None
        if reason := kind.refusal(circuit.type):
            raise SettingError("type", reason)
        has_capacitors = getattr(info.data.get("cells"), "model", None) == "capacitor"
        if kind.needs_battery_cells and has_capacitors:
            raise SettingError("type", f'\'{name}\' needs battery cells. Set cells.model to "lfp", "nmc" or "table".')
        if kind.circuits and circuit.type not in kind.circuits:
            raise SettingError(
                "type",
                f"'{name}' gives the commands of {' or '.join(kind.circuits)}, which {circuit.type} cannot take. "
                f"Remove the key, or use '{circuit.default_controller}'.",
            )
        scale, fields = info.data.get("balanced_within", USUAL_GOAL) / USUAL_GOAL, kind.Settings.model_fields
        scaled = {key: float(f"{fields[key].default * scale:.12g}") for key in kind.Settings.follow_the_goal}
        data_sheet = read_data_sheet(table.get("data_sheet"))
        if data_sheet is not None and has_capacitors:
            raise SettingError(
                "data_sheet", 'needs battery cells. Remove it, or set cells.model to "lfp", "nmc" or "table".'
            )
        return kind.Settings.model_validate({**scaled, **table, "type": name, "data_sheet": data_sheet})

    @field_validator("sensors", mode="before")
    @classmethod
    def _as_the_controller_expects(cls, table: Any, info: ValidationInfo) -> Any:
        if isinstance(table, dict) and "controller" in info.data and not table.keys() & {"count", "spans"}:
            return {"cells_per_sensor": find_controller(info.data["controller"].type).cells_per_sensor, **table}
        return table

    @property
    def controller_class(self) -> type[Controller]:
        """The class that `controller.type` names."""
        return find_controller(self.controller.type)

    @property
    def believed_cells(self) -> Battery | None:
        """The cells as the agents believe them to be. None for capacitors."""
        if not isinstance(self.cells, Battery):
            return None
        data_sheet = self.controller.data_sheet
        return data_sheet.applied_to(self.cells) if isinstance(data_sheet, DataSheetSettings) else self.cells

    @property
    def has_sensors(self) -> bool:
        """Whether the controller or protection uses the sensors and the links."""
        return self.protection is not None or not self.controller_class.sensorless

    @property
    def modules(self) -> list[range]:
        """The cells of each module, counted from 0."""
        return self.circuit.modules(self.cells.count)

    @property
    def ticks(self) -> int:
        """The duration in whole ticks."""
        return max(1, first_tick(self.duration, self.controller.period))

    @property
    def warnings(self) -> list[str]:
        """What is allowed, but probably not meant, and what was assumed in reading its files."""
        return [*self._assumed_in_files, *self._warnings]

    @property
    def files_read(self) -> list[str]:
        """A line on what each file that it names gave."""
        return [file.line for file in self._files_read]

    @property
    def _assumed_in_files(self) -> list[str]:
        return [warning for file in self._files_read for warning in file.warnings]

    @property
    def sized(self) -> str:
        """A sentence on what `circuit.rated_current` chose. It is empty if that chose nothing."""
        return self._sized
