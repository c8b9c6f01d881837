"""Writes the pages that are made from the code: make docs"""

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic.fields import FieldInfo

from packemu.agents.controllers import BUILT_IN
from packemu.agents.controllers.base import ControllerSettings
from packemu.broker.network.links import Link, NetworkSettings
from packemu.core.settings import Settings, unit_of
from packemu.core.spread import Each
from packemu.core.timeline import Event, LastingEvent
from packemu.core.units import show
from packemu.plant.cells import CELL_MODELS
from packemu.plant.cells.ageing import AgeingSettings
from packemu.plant.cells.base import Cells, Pair
from packemu.plant.cells.battery import Battery, Curve
from packemu.plant.cells.tables import ParameterTable
from packemu.plant.cells.thermal import AmbientProfile, ThermalSettings
from packemu.plant.circuits import CIRCUITS
from packemu.plant.circuits.base import Circuit
from packemu.plant.load.profile import Profile
from packemu.plant.load.settings import LoadSettings, Step
from packemu.plant.sensors.settings import CurrentSensor, SensorSettings, TemperatureSensors
from packemu.scenarios import bundled
from packemu.scenarios.scenario import EVENTS, USUAL_GOAL, Scenario
from packemu.scenarios.study import Case, Study
from packemu.validation import as_markdown, check_papers
from packemu.validation.claims import TOLERANCE

MADE = "<!-- Written by `make docs` from the code. Change that, not this page. -->"

SCENARIOS = f"""\
{MADE}
# Scenario reference

Every key of a scenario or a study. `packemu init` writes a commented one to start from, [files.md](files.md) says
how quantities and tables are written, and [models.md](models.md) gives the equations. Cells, modules, sensors and
the items of a list count from 1.

`--set KEY=VALUE` changes any key, as in `--set network.delay=200ms` or `--set 'events[2].at=90s'`, and
`KEY=null` removes one.

A key marked **each** may differ from cell to cell, or from sensor to sensor:

| Written as | Gives |
|---|---|
| `"3.7 V"` | all the same |
| `["3.6 V", "3.7 V"]` | one each |
| `{{ min = "3.45 V", max = "3.95 V" }}` | uniform draws from the seed |
| `{{ mean = "3.7 V", sd = "50 mV" }}` | normal draws from the seed |
| `{{ from = "3.5 V", to = "3.9 V" }}` | a ramp from the first to the last |
| `"cells.csv"` | a column of a [table](files.md#tables) |

A default marked **scaled** is for a `balanced_within` of {show(USUAL_GOAL, "V")}, and changes in proportion to it."""

CELL_FILES = """\
### `from`: a cell file

`from = "cell.toml"` in `[cells]` takes the model and its parameters from a file, as [`packemu fit`](fitting.md) writes
it. The bundled cells are {cells}.
Keys beside `from` win over the file's. The file's `heat_capacity` and thermal `resistance` are used if the scenario
has a `[thermal]` table, even an empty one."""

VALIDATION = f"""\
{MADE}
# The papers' claims, checked

`packemu validate` computes these tables afresh, in a few seconds. A number reproduces if ours is within
{100 * TOLERANCE:g} % of the paper's. Where a paper and its circuit disagree, packemu models the circuit.
[circuits.md](circuits.md) cites the papers, and compares each model with ngspice. [fitting.md](fitting.md#bundled-cells)
gives the errors of the bundled measured cells, on logs that took no part in their fit.
"""


def _default(name: str, field: FieldInfo, model: type[Settings]) -> str:
    value, unit = field.default, unit_of(field)
    if field.is_required():
        return "" if name in ("type", "model") and not issubclass(model, Event) else "required"
    if value is None or value in ([], {}, "") or (model is Scenario and name == "name"):
        return ""
    if isinstance(value, bool | str):
        return f"`{str(value).lower()}`" if isinstance(value, bool) else f'`"{value}"`'
    if unit and unit.symbol == "As":
        return show(value / 3600, "Ah")
    shown = show(value, unit.symbol, 4) if unit and value else str(value).removesuffix(".0")
    return shown + " **scaled**" * (name in getattr(model, "follow_the_goal", ()))


def _row(name: str, field: FieldInfo, model: type[Settings]) -> str:
    unit = unit_of(field)
    symbol = unit.symbol.replace("Ohm", "Ω").replace("delta_", "") if unit else ""
    symbol = "°C or K" if unit and unit.symbol == "K" else symbol
    kind = ", ".join(filter(None, [symbol, "**each**" * isinstance(unit, Each)]))
    return f"| `{field.alias or name}` | {kind} | {_default(name, field, model)} | {field.description} |"


def _about(kind: type[Any]) -> str:
    return inspect.cleandoc(kind.__doc__ or "")


def _section(heading: str, model: type[Settings], *above: type[Settings], about: str | None = None) -> str:
    """The keys that the tables `above` have not already listed in the same words."""
    listed = {_row(name, field, other) for other in above for name, field in other.model_fields.items()}
    rows = [_row(name, field, model) for name, field in model.model_fields.items() if field.description]
    rows = [row for row in rows if row not in listed]
    table = "\n".join(["| Key | Unit | Default | Meaning |", "|---|---|---|---|", *rows]) if rows else ""
    return "\n\n".join(filter(None, [heading, _about(model) if about is None else about, table]))


def _sections() -> Iterator[str]:
    yield SCENARIOS
    yield _section("## Top level", Scenario)
    yield _section("## `[cells]`", Cells)
    yield _section("### `[[cells.rc]]`", Pair)
    yield _section("### Battery models", Battery, Cells, about="`lfp`, `nmc` and `table` have these keys too.")
    for name, cells in CELL_MODELS.items():
        yield _section(f'### `model = "{name}"`', cells, Cells, *[Battery] * issubclass(cells, Battery))
    yield _section("### A curve written out", Curve)
    yield _section("### A table of a parameter written out", ParameterTable)
    yield CELL_FILES.format(cells=" and ".join(f'`"{name}"`' for name in bundled.cells()))
    yield _section("## `[thermal]`", ThermalSettings)
    yield _section("### An ambient temperature written out", AmbientProfile)
    yield _section("## `[ageing]`", AgeingSettings)
    yield _section("## `[circuit]`", Circuit, about="[circuits.md](circuits.md) has the schematics.")
    for name, circuit in CIRCUITS.items():
        about = f"{_about(circuit)}\nIts controller is `{circuit.default_controller}`, unless another is named."
        yield _section(f'### `type = "{name}"`', circuit, Circuit, about=about)
    yield _section("## `[controller]`", ControllerSettings)
    for controller in BUILT_IN:
        fits = " and ".join(f"`{name}`" for name in controller.circuits) or "any circuit"
        sensing = "no sensors" if controller.sensorless else f"`cells_per_sensor = {controller.cells_per_sensor}`"
        about = f"{_about(controller)}\n\nFor {fits}, with {sensing}."
        yield _section(f'### `type = "{controller.name}"`', controller.Settings, ControllerSettings, about=about)
    yield _section("## `[sensors]`", SensorSettings)
    yield _section("### `[sensors.current]`", CurrentSensor)
    yield _section("### `[sensors.temperature]`", TemperatureSensors)
    yield _section("## `[network]`", NetworkSettings)
    yield _section("### `[[network.links]]`", Link)
    yield _section("## `[load]`", LoadSettings)
    yield _section("### `[[load.steps]]`", Step)
    yield _section("### A profile written out", Profile)
    once = " and ".join(f"`{name}`" for name, event in EVENTS.items() if not issubclass(event, LastingEvent))
    yield _section("## `[[events]]`", LastingEvent, about=f"{_about(Event)} All but {once} take `until`.")
    for name, event in EVENTS.items():
        yield _section(f'### `type = "{name}"`', event, LastingEvent, LoadSettings)
    yield _section("## Study files", Study)
    yield _section("### `[[cases]]`", Case)


def scenarios() -> str:
    return "\n\n".join(_sections()) + "\n"


def validation() -> str:
    return f"{VALIDATION}\n{as_markdown(check_papers())}\n"


if __name__ == "__main__":
    for page in (scenarios, validation):
        Path(__file__).with_name(f"{page.__name__}.md").write_text(page(), encoding="utf-8")
