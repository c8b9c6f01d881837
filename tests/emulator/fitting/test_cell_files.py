"""A run of a fitted cell must give what the fit said that it would."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import packemu
from cycler import KnownCell, drive, slow
from packemu.core.units import ZERO_CELSIUS
from packemu.scenarios import bundled
from support import emulate


def run(cell, load, seconds, celsius, **cells):
    return emulate(
        duration=seconds,
        record_every=1,
        cells={"count": 2, "from": cell, **cells},
        thermal={"ambient": f"{celsius} degC"},
        controller={"type": "none", "period": 1},
        load=load,
    )


def test_a_run_of_the_cell_file_reproduces_the_fits_prediction():
    known = KnownCell(cold=0.03, near_empty=1.0, half_gap=0.01, pairs=((0.02, 30.0),))
    files = [known.log("down.csv", slow()), known.log("up.csv", slow(-1), soc=0)]
    files += [known.log(f"{celsius}.csv", drive(celsius, 1200, mean=4), ambient=celsius) for celsius in (5, 25)]
    fit = packemu.fit(files, "cell.toml", check=known.log("check.csv", drive(7, 900)[:-1], ambient=12))
    score = fit.scores[-1]
    assert {"soc", "temperature"} <= set(fit.summary["cell"]["cells"]["resistance"])
    profile = {"file": "check.csv", "between_rows": "step"}
    result = run("cell.toml", {"profile": profile}, score.log.time[-1], 12, soc=1)
    assert result["terminal_voltage_V"][:, 0] == pytest.approx(score.prediction.voltage, abs=3e-4)
    assert result["temperature_C"][:, 0] + ZERO_CELSIUS == pytest.approx(score.prediction.temperature, abs=0.02)
    error = np.sqrt(np.mean((result["terminal_voltage_V"][:, 0] - score.log.voltage) ** 2))
    assert error == pytest.approx(fit.summary["logs"][-1]["rms_voltage_error_V"], abs=1e-4)


def test_a_cell_of_a_curve_alone_runs_too():
    packemu.fit(KnownCell().log("slow.csv", slow()), "cell.toml")
    result = emulate(duration=10, cells={"count": 2, "from": "cell.toml", "soc": 0.5}, controller={"type": "none"})
    assert result.summary["final_voltage_V"] == pytest.approx([KnownCell().ocv(0.5)] * 2, abs=0.008)


@pytest.mark.parametrize(("name", "amperes", "volts"), [("panasonic-18650pf", 2.9, 3.55), ("a123-26650", 2.5, 3.22)])
def test_a_bundled_cell_is_credited_and_has_its_usual_voltage_at_1c(name, amperes, volts):
    cell = tomllib.loads(Path(bundled.cells()[name]).read_text("utf-8"))
    assert "CC BY 4.0" in cell["description"]
    for table in (cell["cells"]["resistance"], *(pair["resistance"] for pair in cell["cells"]["rc"])):
        if "current" in table:  # R i rises, between the knots too
            currents = np.linspace(0, table["current"][-1], 200)
            rows = np.swapaxes(table["values"], 1, 2).reshape(-1, len(table["current"]))
            assert all(np.all(np.diff(currents * np.interp(currents, table["current"], row)) > 0) for row in rows)
    result = run(name, {"current": amperes}, 1800, 25, soc=1)
    assert result["terminal_voltage_V"][-1, 0] == pytest.approx(volts, abs=0.06)
    assert result.summary["warnings"] == []
