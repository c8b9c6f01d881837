"""Fitting packs whose cells are known."""

import tomllib

import numpy as np
import pytest
from made_up_packs import HOUR, Pack, constant, cycles, drive, rest, without_column, without_rows, write

import packemu
from support import emulate

GAPS = ((0.1, 0.13), (0.3, 0.45), (0.7, 0.72))
"""The second hides most of a charge."""


def fit(columns, **options):
    return packemu.fit(write(columns), **options)


def of_cells(summary, key):
    return np.array([cell[key] for cell in summary["cells"]])


def centred(values):
    return values - values.mean()


def assert_within_uncertainty(summary, pack):
    """Each stated uncertainty holds 19 times in 20, so one cell may miss it, but not by much."""
    scale = pack.capacity.mean() / summary["capacity_Ah"]
    assert abs(summary["capacity_Ah"] - pack.capacity.mean()) <= summary["capacity_uncertainty_Ah"]
    for key, limit, truth in (
        ("soc", "soc_uncertainty", pack.soc * scale),
        ("capacity_Ah", "capacity_uncertainty_Ah", pack.capacity / scale),
    ):
        misses = np.abs(centred(of_cells(summary, key)) - centred(truth)) / of_cells(summary, limit)
        assert (misses > 1).sum() <= 1 and misses.max() < 2, key
    low, high = summary["balancer_gain_range_Ah"]
    assert low <= pack.capacity.min() - pack.usable <= high


def full_cycles(pack):
    return np.concatenate([rest(600), constant(-20, pack.to_full.min() - 0.2), cycles(pack.usable - 1.5)])


@pytest.mark.parametrize("has_bms", [True, False])
@pytest.mark.parametrize(("chemistry", "seed"), [("nmc", 1), ("lfp", 2)])
def test_a_log_with_noise_offsets_and_gaps_gives_the_true_cells(chemistry, seed, has_bms):
    pack = Pack.random(seed, chemistry=chemistry, soc=0.94)
    log = without_rows(pack.log(full_cycles(pack), seed=seed), *GAPS)
    summary = fit(log if has_bms else without_column(log, "SOC [%]")).summary
    assert_within_uncertainty(summary, pack)
    assert of_cells(summary, "capacity_uncertainty_Ah").max() < 2
    assert summary["usable_capacity_Ah"] == pytest.approx(pack.usable, rel=0.03)
    assert summary["first_empty_cell"] == pack.to_empty.argmin() + 1
    assert summary["first_full_cell"] == pack.to_full.argmin() + 1
    resistances = of_cells(summary, "resistance_Ohm")
    assert resistances / resistances.mean() == pytest.approx(
        pack.resistance_factor / pack.resistance_factor.mean(), abs=0.04
    )
    assert not summary["warnings"]


def test_partial_cycles_find_one_small_cell_and_one_low_cell():
    pack = Pack.random(5)
    pack.capacity[3], pack.soc[7] = 80, 0.75
    summary = fit(without_rows(pack.log(cycles(62)), *GAPS)).summary
    assert_within_uncertainty(summary, pack)
    assert of_cells(summary, "capacity_Ah")[3] == pytest.approx(80, abs=1.5)
    assert of_cells(summary, "soc")[7] == pytest.approx(0.75, abs=0.015)


def test_cells_that_are_read_in_turn_and_held_keep_their_resistances():
    pack = Pack.random(6)
    log = pack.log(cycles(60))
    rows = np.arange(len(log["Time [s]"]))
    for cell in range(12):
        last_read = np.maximum(rows - (rows + cell // 4) % 3, 0)
        log[f"Cell {cell + 1} [V]"] = log[f"Cell {cell + 1} [V]"][last_read]
    summary = fit(log).summary
    assert_within_uncertainty(summary, pack)
    assert summary["logs"][0]["rms_deviation_error_V"] < 0.002


def test_a_week_with_an_offset_in_the_current_keeps_the_capacity():
    pack = Pack.random(6, chemistry="lfp", soc=0.94)
    day = [rest(20000, 60), constant(10, 70, 60), rest(10000, 60), constant(-20, 70, 60)]
    log = pack.log(np.concatenate([constant(-20, pack.to_full.min() - 0.3, 60), *day * 7]), period=60)
    log["Current [A]"] = log["Current [A]"] + 0.3
    assert_within_uncertainty(fit(log).summary, pack)


def test_a_single_discharge_says_that_a_small_cell_may_be_a_low_one():
    pack = Pack.random(3, soc=0.95)
    result = fit(pack.log(np.append(rest(60), constant(40, pack.to_empty.min() - 1))))
    assert_within_uncertainty(result.summary, pack)
    assert "cannot tell a small cell from a low one" in result.missing[0]
    assert "Log a slow cycle from full to empty and back" in result.missing[0]


@pytest.mark.parametrize("has_bms", [True, False])
def test_on_the_plateau_of_lfp_offsets_are_not_taken_for_charge(has_bms):
    pack = Pack.random(4, chemistry="lfp", soc=0.62, soc_sd=0, capacity_sd=0, offset_sd=0.004)
    log = pack.log(cycles(20))
    result = fit(log if has_bms else without_column(log, "SOC [%]"))
    summary = result.summary
    assert result.answer[0].startswith("These logs cannot tell")
    assert "plateau" in result.missing[0]
    assert summary["usable_capacity_Ah"] is summary["balancer_gain_Ah"] is summary["first_empty_cell"] is None
    assert of_cells(summary, "soc").std() < 0.01  # by the curve's slope, the offsets would be 10 %
    assert of_cells(summary, "sensor_offset_V") == pytest.approx(centred(pack.offset), abs=0.001)


def test_a_given_capacity_sets_the_mean_and_one_that_is_too_small_is_refused():
    pack = Pack.random(4, soc=0.62)
    log = without_column(pack.log(cycles(20)), "SOC [%]")
    assert "do not show the whole capacity" in fit(log).answer[1]
    assert fit(log, capacity="100 Ah").summary["capacity_Ah"] == pytest.approx(100, rel=0.002)
    with pytest.raises(packemu.ScenarioError, match=r"--capacity: 10 Ah is less than the 2\d"):
        fit(log, capacity="10 Ah")


def test_another_chemistry_states_no_capacity_beyond_its_log():
    pack = Pack.random(1, chemistry="lto")
    result = fit(without_column(pack.log(cycles(60)), "SOC [%]"))
    assert result.summary["usable_capacity_Ah"] is result.summary["capacity_uncertainty_Ah"] is None
    assert result.summary["covered_Ah"] == pytest.approx(60, abs=1)
    assert "neither LFP nor NMC" in " ".join(result.missing)
    assert not emulate(tomllib.loads(result.toml), {"duration": "1 day"}).summary["harm"]


def test_a_leak_is_named_with_its_current_and_the_pack_is_as_at_the_end():
    pack = Pack.random(7)
    leak = np.where(np.arange(12) == 4, 0.03, 0.0)
    day = [rest(20 * HOUR, 300), constant(20, 50, 300), constant(-20, 50, 300)]
    log = pack.log(np.concatenate(day * 12), period=300, leak=leak)
    result = fit(log)
    (warning,) = result.warnings
    assert warning.startswith("Cell 5 loses")
    assert float(warning.split("which is ")[1].split(" mA")[0]) == pytest.approx(30 * 11 / 12, rel=0.1)
    at_end = pack.soc - leak * log["Time [s]"][-1] / HOUR / pack.capacity
    assert centred(of_cells(result.summary, "soc")) == pytest.approx(centred(at_end), abs=0.005)


@pytest.mark.parametrize("frozen_from", [0, 900])
def test_a_frozen_sensor_does_not_give_a_huge_cell(frozen_from):
    pack = Pack.random(8)
    log = pack.log(cycles(60))
    log["Cell 3 [V]"][frozen_from:] = log["Cell 3 [V]"][frozen_from]
    result = fit(log)
    assert_within_uncertainty(result.summary, pack)
    assert result.answer[0].startswith("A cell or its sensor may have failed: the reading of cell 3 stays")
    assert any("no sound reading of cell 3" in warning for warning in result.warnings) == (frozen_from == 0)


def _near_two_volts(log):
    log["Cell 3 [V]"] = 2.0 - 0.001 * log["Current [A]"]


def _open_wire(log):
    shift = 0.3 * (log["Time [s]"] > log["Time [s]"].mean())
    log["Cell 3 [V]"] += shift
    log["Cell 4 [V]"] -= shift


def _dies(log):
    log["Cell 3 [V]"][800:] = 0.02


def _shorted(log):
    log["Cell 3 [V]"] *= 0


@pytest.mark.parametrize("fault", [_near_two_volts, _open_wire, _dies, _shorted])
def test_a_failed_cell_or_lead_is_named_first_and_does_not_change_the_other_cells(fault):
    pack = Pack.random(1, cells=6, soc=0.94)
    log = pack.log(cycles(85, count=1))
    fault(log)
    result = fit(log)
    assert result.answer[0].startswith("A cell or its sensor may have failed")
    assert "cell 3" in result.answer[0].lower()
    assert result.summary["capacity_Ah"] == pytest.approx(pack.capacity.mean(), rel=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_short_trips_with_a_slowly_logged_current_do_not_claim_an_exact_capacity(seed):
    generator = np.random.default_rng(seed)
    pack = Pack.random(seed, cells=4, soc=0.92)
    trips = [[rest(90, 5), generator.uniform(-40, 90, 60).repeat(2), rest(7260, 5)] for _ in range(14)]
    log = pack.log(np.concatenate([part for trip in trips for part in trip]), period=5)
    is_logged = (log["Time [s]"] % 7950 < 750) & (log["Time [s]"] % 30 == 0)
    summary = fit({name: values[is_logged] for name, values in log.items()}, positive="discharges").summary
    assert abs(summary["capacity_Ah"] - pack.capacity.mean()) <= (summary["capacity_uncertainty_Ah"] or np.inf)
    assert "no long stretch" in " ".join(summary["missing"])


def test_a_capacity_that_the_voltages_contradict_is_warned_of():
    pack = Pack.random(1, cells=4)
    log = pack.log(cycles(60, count=1))
    assert "far below the one that you gave" in fit(log, capacity="300 Ah").warnings[0]
    log["SOC [%]"] = (45 + log["SOC [%]"] / 2).round()
    result = fit(log)
    assert "Check the capacity that is set in the BMS" in result.warnings[0]
    assert_within_uncertainty(result.summary, pack)


def test_the_uncertainty_allows_for_a_bms_that_counts_only_the_usable_charge():
    pack = Pack.random(1, cells=6, soc=0.85)
    pack.soc[2] -= 0.2
    current = cycles(45, count=1)
    log = pack.log(current)
    log["SOC [%]"] = (100 * (pack.to_empty.min() - np.cumsum(current) * 10 / HOUR) / pack.usable).round()
    summary = fit(log).summary
    assert abs(summary["usable_capacity_Ah"] - pack.usable) < summary["usable_capacity_uncertainty_Ah"]


def test_nearly_empty_nmc_is_taken_neither_for_lfp_nor_for_an_open_wire():
    pack = Pack.random(3, cells=8, soc=0.1, soc_sd=0.01)
    result = fit(pack.log(np.append(rest(600), constant(3, pack.to_empty.min() - 0.3))))
    (warning,) = result.warnings
    assert warning.endswith("Fit a better log first.")
    assert abs(result.summary["capacity_Ah"] - pack.capacity.mean()) < result.summary["capacity_uncertainty_Ah"]


def test_a_cell_is_named_by_its_header_too_if_that_has_another_number():
    pack = Pack.random(1, cells=4)
    log = pack.log(cycles(60, count=1))
    for number in range(1, 5):
        log[f"Zelle {number - 1}"] = log.pop(f"Cell {number} [V]")
    lowest = pack.to_empty.argmin()
    assert f"cell {lowest + 1} ('Zelle {lowest}') is empty first" in fit(log).answer[0]


def test_logs_of_two_packs_give_no_figures():
    logs = [write(Pack.random(seed, cells=4).log(cycles(60, count=1)), f"{seed}.csv") for seed in (1, 3)]
    result = packemu.fit(logs)
    assert result.answer[1].startswith("No single set of cells fits them")
    assert result.summary["usable_capacity_Ah"] is None


def test_a_full_cycle_can_be_run_again_with_no_cut():
    pack = Pack.random(1, cells=4, soc=0.94)
    log = pack.log(full_cycles(pack))
    scenario = tomllib.loads(fit(without_column(log, "SOC [%]")).toml)
    scenario["load"] = {"profile": {"time": log["Time [s]"].tolist(), "current": log["Current [A]"].tolist()}}
    assert emulate(scenario, {"duration": log["Time [s]"][-1]}).summary["warnings"] == []


def test_a_state_of_charge_that_does_not_follow_the_charge_is_not_used():
    pack = Pack.random(1, soc=0.94)
    log = pack.log(full_cycles(pack))
    log["SOC [%]"] = np.full(len(log["Time [s]"]), 100.0)
    assert_within_uncertainty(fit(log).summary, pack)


def test_the_scenario_starts_at_the_first_row_and_holds_at_three_times_the_current():
    pack = Pack.random(9, soc=0.94, offset_sd=0.0)
    logs = [
        write(pack.log(np.append(rest(60), constant(amperes, pack.to_empty.min() - 1.5))), f"{amperes}.csv")
        for amperes in (15, 50)
    ]
    fast = pack.log(np.append(rest(10), constant(150, pack.to_empty.min() - 1.5)))
    measured = np.column_stack([values for name, values in fast.items() if name.startswith("Cell")])
    scenario = tomllib.loads(packemu.fit(logs).toml)
    scenario["load"] = {"current": "150 A"}
    end = fast["Time [s]"][-1]
    result = emulate(scenario, {"duration": end, "controller.period": 10, "record_every": 10})
    errors = (result["terminal_voltage_V"] - measured)[1:]
    assert result["load_current_A"][1:] == pytest.approx(150)
    assert np.sqrt(np.mean((errors - errors.mean(axis=1, keepdims=True)) ** 2)) < 0.004
    assert result["soc"][0] == pytest.approx(pack.soc, abs=0.02)


def test_a_run_of_the_scenario_gives_the_voltages_that_the_fit_has_drawn():
    pack = Pack.random(2, chemistry="lfp", soc=0.94)
    log = pack.log(np.concatenate([rest(60), drive(pack.to_empty.min() - 3), constant(-30, pack.usable - 3.5)]))
    for name in [name for name in log if name.startswith("Cell")]:
        log[name] = log[name] - 0.01 * np.sign(log["Current [A]"])  # so that the fit has hysteresis
    result = fit(log)
    scenario = tomllib.loads(result.toml)
    assert "hysteresis" in scenario["cells"]
    scenario["load"] = {"profile": {"time": log["Time [s]"].tolist(), "current": log["Current [A]"].tolist()}}
    run = emulate(scenario, {"duration": log["Time [s]"][-1], "controller.period": 10, "record_every": 10})
    (score,) = result.scores
    at_rows = run["terminal_voltage_V"][np.searchsorted(run["time_s"], score.logged_time)]
    assert at_rows + of_cells(result.summary, "sensor_offset_V") == pytest.approx(score.modelled, abs=0.001)
    assert run.summary["initial_usable_capacity_Ah"] == pytest.approx(result.summary["usable_capacity_Ah"], rel=1e-3)
