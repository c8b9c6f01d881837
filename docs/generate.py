"""Writes the reference pages, from the code and from the text in templates/: make docs"""

import ast
import inspect
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from string import Template
from types import NoneType, UnionType
from typing import Any, Literal, get_args, get_origin, get_type_hints

from pydantic.fields import FieldInfo

import packemu
from packemu.agents.controllers import BUILT_IN, charge, consensus, threshold
from packemu.agents.controllers.base import ControllerSettings
from packemu.broker import protocol as payloads
from packemu.broker.network.links import Link, NetworkSettings
from packemu.core.settings import MAX_DIGITS, MAX_INT64, Settings, unit_of
from packemu.core.spread import Each
from packemu.core.timeline import Event, LastingEvent
from packemu.core.units import MAX_QUANTITY, MAX_SECONDS, MAX_SOLVABLE, show
from packemu.plant.cells import CELL_MODELS
from packemu.plant.cells.ageing import AgeingSettings
from packemu.plant.cells.base import MAX_CELLS, MAX_DRAWN_CELLS, Cells, Pair
from packemu.plant.cells.battery import Battery, Curve
from packemu.plant.cells.tables import ParameterTable
from packemu.plant.cells.thermal import AmbientProfile, ThermalSettings
from packemu.plant.circuits import CIRCUITS
from packemu.plant.circuits.base import Circuit
from packemu.plant.load.profile import Profile
from packemu.plant.load.settings import LoadSettings, Step
from packemu.plant.protection.settings import CurrentLimit, ProtectionSettings
from packemu.plant.sensors.settings import CurrentSensor, SensorSettings, TemperatureSensors
from packemu.results.keys import COLUMNS, SUMMARY
from packemu.results.measures import MEASURES
from packemu.scenarios import bundled, checks, documents, networking, repeats
from packemu.scenarios.data_sheet import DataSheetSettings
from packemu.scenarios.scenario import EVENTS, USUAL_GOAL, Scenario
from packemu.scenarios.study import MAX_RUNS, Case, Study
from packemu.scenarios.tables import layout, names, table, text, workbooks
from packemu.scenarios.tables.keys import FileSettings
from packemu.scenarios.tables.pack.files import MAX_PACK_LOG_BYTES
from packemu.studies.sweeping import MAX_SWEEP_WORKERS
from packemu.validation import as_markdown, check_papers
from packemu.validation.claims import TOLERANCE

DOCS = Path(__file__).parent
MADE = "<!-- Written by `make docs` from the code and docs/templates. Change those, not this page. -->"

CELL_FILES = """\
### `from`: a cell file

`from = "cell.toml"` in `[cells]` takes the model and its parameters from a file, as [`packemu fit`](fitting.md) writes
it. The bundled cells are {cells}.
Keys beside `from` replace the file's. The file's `heat_capacity` and thermal `resistance` are used if the scenario
has a `[thermal]` table, even an empty one."""

DATA_SHEET = """\
### `[controller.data_sheet]`

What the agents believe of a cell. It changes nothing in the plant, so it shows how a controller copes with a wrong
model. Your own controller gets the result as `module.cell`, and an outside agent as `cell` in `setup`. It needs
battery cells.

```toml
[controller.data_sheet]
from = "a123-26650"       # a cell file or a bundled cell
capacity = "280 Ah"
resistance_factor = 0.02  # the file's resistances do not scale with the capacity
```

It takes `from`, and these keys of `[cells]`, with the same units, tables and files:
{keys}.

- Its own keys come first, then those of the `from` file, and then those of `[cells]`. So `capacity_factor`,
  `resistance_factor`, `ocv_offset` and the voltage window of `[cells]` hold here too, unless you replace them.
- `rc = []` and `hysteresis = 0` leave those parts out of the agents' model.
- `ocv` replaces the curve of any model, and `model = "lfp"` or `"nmc"` replaces a table's curve.
- All cells share the data sheet. A list with a value for each cell is refused. A range or a distribution counts as
  its mean.
- It describes a single cell, and `cells.parallel` applies to it as to the cells.
- A series resistance that is over {ratio:g} times off the cells' gives a warning."""

COLUMN_NAMES = {
    "Time": (*names.TEST_TIME[:5], *names.TIME[:2], *names.STEP_TIME[:1], *names.STAMP[:3]),
    "Current": (names.CURRENT[0], *names.CURRENT[names.CURRENT.index("current") :][:6]),
    "Power": (names.POWER[0], "power"),
    "Voltage": names.VOLTAGE[:3],
    "Open-circuit voltage": names.OCV[:6],
    "Hysteresis": names.HYSTERESIS,
    "State of charge": (*names.SOC[:2], *names.DOD),
    "Series resistance": names.SERIES_RESISTANCE,
    "Cell number": names.CELL_NUMBER,
}

LIMITS = {
    "Seconds in `--timeout` and `--wait`, and the factor of `--realtime`": MAX_SECONDS,
    "A load's size, `cells.self_discharge`, `cells.hysteresis` and an RC pair's resistance, in SI units": MAX_SOLVABLE,
    "The size of any other quantity or time, in SI units": MAX_QUANTITY,
    "Digits in a seed, a `repeat` or any other whole number": MAX_DIGITS,
    "The size of a whole number in `[controller]`, and of a sweep's seeds and varied whole numbers": MAX_INT64,
    "Cells": MAX_CELLS,
    "Cells times `cells.parallel`": MAX_DRAWN_CELLS,
    "Ticks": checks.MAX_TICKS,
    f"Passes shorter than {repeats.SHORT_PASS:g} s, of all loads and the ambient temperature": repeats.MAX_SHORT_PASSES,
    "Steps and rows of those, counted once in each pass": repeats.MAX_PIECES,
    "Links": networking.MAX_LINKS,
    "Ticks of network or sensor delay": networking.MAX_DELAY_TICKS,
    "The same, summed over the links or cells": networking.MAX_IN_FLIGHT,
    "The age in ticks of a status that protection takes": networking.MAX_STATUS_TICKS,
    "The same, summed over the modules": networking.MAX_STATUSES,
    "Runs in a sweep, and its `--seeds`": MAX_RUNS,
    "A sweep's `--workers`": MAX_SWEEP_WORKERS,
    "Levels of nested keys, tables and lists in TOML, JSON and `--set`": documents.MAX_NESTING,
    "Bytes in a file": text.MAX_FILE_BYTES,
    "Bytes in a pack's log": MAX_PACK_LOG_BYTES,
    "Bytes in an unpacked workbook": workbooks.MAX_UNPACKED_BYTES,
    "Cells in a workbook's sheet": workbooks.MAX_SHEET_CELLS,
    "Lines in a table": table.MAX_LINES,
    "Lines up to a table's header": layout.LINES_SEARCHED,
}

# Each public name with its public members. Those that are not listed may change.
RUNNING_API = {
    packemu.load: "",
    packemu.Scenario: "warnings",
    packemu.run: "",
    packemu.run_async: "",
    packemu.read_result: "",
    packemu.Result: "summary scenario_toml folder columns timeseries by_cell batches",
    packemu.sweep: "",
    packemu.Sweep: "rows verdict findings warnings folder",
    packemu.fit: "",
    packemu.Fit: "summary missing warnings toml save",
    packemu.PackFit: "answer summary missing warnings toml save",
    packemu.ScenarioError: "",
    packemu.RunError: "",
}
CONTROLLER_API = {
    packemu.Controller: "step name circuits Settings settings module cells_per_sensor sensorless "
    "needs_battery_cells steps_without_reading estimated_soc suspect_sensors suspect_current_sensor "
    "fallback_reason",
    packemu.register_controller: "",
    packemu.load_plugin: "",
    packemu.View: "voltage current temperature neighbors tick time period",
    packemu.Neighbor: "module offset voltage age message message_age",
    packemu.Module: "number cells neighbors module_count cell cell_resistance circuit sensors spans "
    "cells_per_sensor pause_balancing",
    packemu.DataSheet: " ".join(get_type_hints(packemu.DataSheet)),
    packemu.ChargeEstimator: "update soc soc_sd own_soc_sd capacity suspect",
}


def _page(name: str, **parts: str) -> str:
    template = Template((DOCS / "templates" / f"{name}.md.in").read_text(encoding="utf-8"))
    return f"{MADE}\n{template.substitute(parts)}"


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head, *body = ("| " + " | ".join(" ".join(cell.split()) for cell in row) + " |" for row in (headings, *rows))
    return "\n".join([head, "|---" * len(headings) + "|", *body])


def _code(words: Iterable[str]) -> str:
    return ", ".join(f"`{word}`" for word in words)


def _default(name: str, field: FieldInfo, model: type[Settings]) -> str:
    value, unit = field.default, unit_of(field)
    if field.is_required():
        return "" if name in ("type", "model") and not issubclass(model, Event) else "required"
    if value is None or value in ([], (), {}, "") or (model is Scenario and name == "name"):
        return ""
    if isinstance(value, bool | str):
        return f"`{str(value).lower()}`" if isinstance(value, bool) else f'`"{value}"`'
    if unit and unit.symbol == "As":
        return show(value / 3600, "Ah")
    shown = show(value, unit.symbol, 4) if unit and value else str(value).removesuffix(".0")
    return shown + " **scaled**" * (name in getattr(model, "follow_the_goal", ()))


def _number(value: float) -> str:
    return f"{value:,}" if isinstance(value, int) else f"{value:g}"


def _bound(field: FieldInfo) -> str:
    """A key's own upper bound, if it has one."""
    return " ".join(f"At most {_number(limit.le)}." for limit in field.metadata if hasattr(limit, "le"))


def _row(name: str, field: FieldInfo, model: type[Settings]) -> tuple[str, ...]:
    unit = unit_of(field)
    symbol = unit.symbol.replace("Ohm", "Ω").replace("delta_", "") if unit else ""
    symbol = "°C or K" if unit and unit.symbol == "K" else symbol
    kind = ", ".join(filter(None, [symbol, "**each**" * isinstance(unit, Each)]))
    return f"`{field.alias or name}`", kind, _default(name, field, model), f"{field.description or ''} {_bound(field)}"


def _about(kind: object) -> str:
    return inspect.cleandoc(kind.__doc__ or "")


def _section(heading: str, model: type[Settings], *above: type[Settings], about: str | None = None) -> str:
    """The keys that the tables `above` have not already listed in the same words."""
    listed = {_row(name, field, other) for other in above for name, field in other.model_fields.items()}
    rows = [_row(name, field, model) for name, field in model.model_fields.items() if field.description]
    rows = [row for row in rows if row not in listed]
    keys = _table(("Key", "Unit", "Default", "Meaning"), rows) if rows else ""
    return "\n\n".join(filter(None, [heading, _about(model) if about is None else about, keys]))


def _sections() -> Iterator[str]:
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
    yield _section("## `[circuit]`", Circuit, about="[Circuits](circuits.md) has the schematics and equations.")
    for name, circuit in CIRCUITS.items():
        about = f"{_about(circuit)}\nIts default controller is `{circuit.default_controller}`."
        yield _section(f'### `type = "{name}"`', circuit, Circuit, about=about)
    yield _section("## `[controller]`", ControllerSettings)
    yield DATA_SHEET.format(keys=_code(DataSheetSettings.model_fields), ratio=checks.MOST_RESISTANCE_RATIO)
    for controller in BUILT_IN:
        fits = _code(controller.circuits) or "any circuit"
        sensing = f"The default of `sensors.cells_per_sensor` is {controller.cells_per_sensor}."
        sensing = "It uses no sensors." if controller.sensorless else sensing
        about = f"{_about(controller)}\n\nIt runs on {fits}. {sensing}"
        yield _section(f'### `type = "{controller.name}"`', controller.Settings, ControllerSettings, about=about)
    yield _section("## `[sensors]`", SensorSettings)
    yield _section("### `[sensors.current]`", CurrentSensor)
    yield _section("### `[sensors.temperature]`", TemperatureSensors)
    yield _section("## `[network]`", NetworkSettings)
    yield _section("### `[[network.links]]`", Link)
    yield _section("## `[protection]`", ProtectionSettings)
    yield _section("### `[[protection.charge_limit]]` and `[[protection.discharge_limit]]`", CurrentLimit)
    yield _section("## `[load]`", LoadSettings)
    yield _section("### `[[load.steps]]`", Step)
    yield _section("### A profile written out", Profile)
    once = " and ".join(f"`{name}`" for name, event in EVENTS.items() if not issubclass(event, LastingEvent))
    yield _section("## `[[events]]`", LastingEvent, about=f"{_about(Event)} All but {once} take `until`.")
    for name, event in EVENTS.items():
        yield _section(f'### `type = "{name}"`', event, LastingEvent, LoadSettings)
    yield _section("## Study files", Study)
    yield _section("### `[[cases]]`", Case)
    yield _section("## A table in a file", FileSettings)


def scenarios() -> str:
    return _page(
        "scenarios",
        usual_goal=show(USUAL_GOAL, "V"),
        keys="\n\n".join(_sections()),
        names=_table(("Column", "Names"), ((column, ", ".join(known)) for column, known in COLUMN_NAMES.items())),
        limits=_table(("What", "At most"), ((what, _number(most)) for what, most in LIMITS.items())),
    )


def validation() -> str:
    papers = as_markdown(check_papers()).replace("## ", "### ")
    return _page("validation", tolerance=f"{100 * TOLERANCE:g}", papers=papers)


def _meanings(topics: Mapping[str, Mapping[str, str]]) -> str:
    return "\n\n".join(
        f"### {topic}\n\n" + _table(("Name", "Meaning"), ((_code(k.split(", ")), v) for k, v in meanings.items()))
        for topic, meanings in topics.items()
    )


def results() -> str:
    measures = "\n".join(f"| `{one.name}` | {one.title} |" for one in MEASURES.values())
    return _page("results", summary=_meanings(SUMMARY), measures=measures, columns=_meanings(COLUMNS))


def _member_docstrings(kind: type[Any]) -> dict[str, str]:
    """Python keeps no docstring of an attribute, so they are read from the source."""
    own_bases = [base for base in kind.__bases__ if base.__module__.startswith("packemu.")]
    found = {name: about for base in own_bases for name, about in _member_docstrings(base).items()}
    found |= {name: _about(member) for name, member in vars(kind).items()}
    for node in ast.walk(ast.parse(inspect.getsource(kind))):
        for statement, after in pairwise(getattr(node, "body", []) if isinstance(node, ast.stmt) else []):
            match statement, after:
                case (ast.Assign(targets=[target]) | ast.AnnAssign(target=target), ast.Expr(ast.Constant(str(about)))):
                    found[ast.unparse(target).removeprefix("self.")] = about
    return found


def _call(name: str, value: object) -> str:
    """A function's name with its parameters, and any other name as it is."""
    if not inspect.isfunction(value):
        return name
    given = inspect.signature(value).parameters.values()
    return f"{name}{inspect.Signature([one.replace(annotation=one.empty) for one in given if one.name != 'self'])}"


def _api(members: Mapping[Any, str]) -> Iterator[str]:
    for value, public in members.items():
        name = value.__name__
        yield f"### `{name}`"
        if inspect.isfunction(value) or value is packemu.ChargeEstimator:
            yield f"`{_call(name, value if inspect.isfunction(value) else value.__init__)}`"
        yield "A checked scenario, with its keys as attributes." if value is Scenario else _about(value)
        if public:
            about = _member_docstrings(value)
            rows = ((f"`{_call(member, vars(value).get(member))}`", about[member]) for member in public.split())
            yield _table(("Member", "Meaning"), rows)


def python() -> str:
    return _page("python", running="\n\n".join(_api(RUNNING_API)), controllers="\n\n".join(_api(CONTROLLER_API)))


def _msgpack_type(kind: Any) -> str:
    origin, parts = get_origin(kind), get_args(kind)
    if origin is UnionType:
        return ", or ".join(map(_msgpack_type, parts))
    if origin in (list, Sequence):
        item = _msgpack_type(parts[0])
        return f"list of ({item})" if " or " in item else f"list of {item}"
    return {str: "text", Literal: "text", dict: "map", NoneType: "nil", Any: "any"}.get(origin or kind, kind.__name__)


def _payload(heading: str, model: type[Any], *, from_host: bool = False) -> str:
    about, hints, rows = _member_docstrings(model), get_type_hints(model), []
    for name in inspect.get_annotations(model):
        optional = from_host and not model.model_fields[name].is_required()
        rows.append((f"`{name}`", _msgpack_type(hints[name]), "Optional. " * optional + about[name]))
    return "\n\n".join([f"### {heading}", _about(model), _table(("Key", "Type", "Meaning"), rows)])


def protocol() -> str:
    tables = [
        _payload("`setup`", payloads.Setup),
        _payload("The data sheet in `setup`", packemu.DataSheet),
        _payload("`join`", payloads.Join, from_host=True),
        _payload("`module/N/reading`", payloads.Reading),
        _payload("`module/N/command`", payloads.Command, from_host=True),
        _payload("`error` and `end`", payloads.Notice, from_host=True),
        _payload("`frame/readings`", payloads.ReadingFrame),
        _payload("`frame/commands`", payloads.CommandFrame, from_host=True),
    ]
    messages = [
        f"### `{module.__name__.rpartition('.')[2]}`\n\n{re.split('(?=The message is)', _about(module))[1]}"
        for module in (threshold, consensus, charge)
    ]
    return _page("protocol", payloads="\n\n".join(tables), messages="\n\n".join(messages))


if __name__ == "__main__":
    for page in (scenarios, validation, results, python, protocol):
        (DOCS / f"{page.__name__}.md").write_text(page(), encoding="utf-8")
