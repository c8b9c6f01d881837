"""With the commands held, results do not depend on the tick. SciPy's stiff solver is the independent witness."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from support import emulate

TICKS = (0.1, 1.0, 7.5, 60.0, 600.0)
DURATION, BLEED = 3600.0, 33.0
SOC = np.array([0, 0.03, 0.1, 0.3, 0.55, 0.8, 0.97, 1])
CURVES = ([2.6, 3.1, 3.4, 3.6, 3.8, 4.0, 4.12, 4.25], [2.3, 2.95, 3.2, 3.27, 3.3, 3.33, 3.36, 3.7])


def random_pack(random):
    """Two cells, of which the first may have its bleed resistor on."""
    size = 10 ** random.uniform(0, 2.4)
    pairs = random.integers(0, 4)
    return {
        "curve": np.array(CURVES[random.integers(2)]),
        "capacity": 3600 * size * random.uniform(0.95, 1.05, 2),
        "soc": random.uniform(0.35, 0.6, 2),
        "resistance": random.uniform(0.02, 0.12, 2) / size,
        "rc_resistance": random.uniform(0.01, 0.05, (pairs, 2)) / size,
        "time_constant": 10 ** random.uniform(-1, 3, (pairs, 2)),
        "gap": random.choice([0, 0.04]),
        "bleeding": np.array([random.integers(2), 0]),
        "one_c": size,
    }


def random_load(random, pack):
    """A list of pieces: (kind, start value, end value, seconds or None, what ends it). The window ends the last."""
    one_c, kind = pack["one_c"] * random.uniform(0.6, 1.5), random.choice(["current", "power", "profile", "charge"])
    if kind == "charge":
        top = pack["curve"][-2] + 0.03
        steps = [{"current": -one_c, "until_voltage": top}, {"hold_voltage": top, "until_current": one_c / 15}]
        return {"steps": steps}, [("current", -one_c, -one_c, None, top), ("hold", top, top, None, one_c / 15)]
    if kind != "profile":
        value = one_c * (7 if kind == "power" else 1)
        return {kind: value}, [(kind, value, value, None, None)]
    kind = random.choice(["current", "power"])
    time = np.cumsum([0, *random.choice([0, 0.25, 13.7, 170, 333], 7), 91.3])
    values = one_c * random.uniform(-0.3, 2.2, time.size) * (7 if kind == "power" else 1)
    rows = [(kind, a, b, span, None) for a, b, span in zip(values[:-1], values[1:], np.diff(time), strict=True) if span]
    return {"profile": {"time": time, kind: values}}, rows


def reference(pack, pieces, lowest):
    """The state is the states of charge, the hysteresis, the RC voltages, and the joules of heat in resistances."""
    r0, bleed = pack["resistance"], pack["bleeding"] / BLEED

    def solve(y, kind, value):
        emf = np.interp(y[:2], SOC, pack["curve"]) + pack["gap"] / 2 * y[2:4] - y[4:-1].reshape(-1, 2).sum(axis=0)
        emf, resistance = emf / (1 + r0 * bleed), r0 / (1 + r0 * bleed)  # with the bleed resistor, by Thévenin
        if kind == "power":
            value = (emf.sum() - np.sqrt(emf.sum() ** 2 - 4 * resistance.sum() * value)) / (2 * resistance.sum())
        elif kind == "hold":
            value = ((emf - value) / resistance).max()
        terminal = emf - resistance * value
        return value, terminal, value + bleed * terminal

    time, y, cut = 0.0, np.concatenate([pack["soc"], np.zeros(3 + pack["rc_resistance"].size)]), None
    for kind, first, last, span, end in [*pieces, ("current", 0, 0, None, None)]:
        if cut is not None and first:
            continue

        def at(t, y, kind=kind, first=first, last=last, span=span, start=time):
            return solve(y, kind, first + (last - first) * (t - start) / (span or 1))

        def rates(t, y, at=at):
            current, rc = at(t, y)[2], y[4:-1].reshape(-1, 2)
            flow = current / pack["capacity"]
            pairs = (pack["rc_resistance"] * current - rc) / pack["time_constant"]
            heat = ((r0 * current + rc.sum(axis=0)) * current).sum()
            return np.concatenate([-flow, -50 * (abs(flow) * y[2:4] + flow), pairs.ravel(), [heat]])

        def margin(t, y, at=at, kind=kind, end=end):
            load, terminal, _ = at(t, y)
            if end is not None:
                return -load - end if kind == "hold" else end - terminal.max()
            return terminal.min() - lowest if load > 0 else 1.0

        margin.terminal = True
        until = min(time + (span or DURATION), DURATION)
        if time < until and margin(time, y) > 0:
            found = solve_ivp(rates, (time, until), y, "LSODA", events=margin, rtol=1e-11, atol=1e-12, max_step=20)
            time, y = found.t[-1], found.y[:, -1]
            terminal = at(time, y)[1]
        if time < until and kind != "current" * (end is not None) and cut is None:
            cut = time
    return {"end": cut, "soc": y[:2], "heat": y[-1], "terminal": terminal}


@pytest.mark.parametrize("seed", range(16))
def test_cut_times_charge_heat_and_voltages_equal_a_stiff_solver_s(seed):
    random = np.random.default_rng(seed)
    pack = random_pack(random)
    load, pieces = random_load(random, pack)
    lowest = pack["curve"][1]
    pairs = zip(pack["rc_resistance"], pack["time_constant"], strict=True)
    cells = {
        "count": 2,
        "model": "table",
        "ocv": {"soc": SOC, "voltage": pack["curve"]},
        "capacity": [f"{coulombs} As" for coulombs in pack["capacity"]],
        "soc": pack["soc"],
        "resistance": pack["resistance"],
        "rc": [{"resistance": resistance, "time_constant": tau} for resistance, tau in pairs],
        "hysteresis": pack["gap"],
        "min_voltage": lowest,
    }
    events = [{"type": "module-stuck", "module": 1, "command": "on"}] * int(pack["bleeding"][0])
    expected = reference(pack, pieces, lowest)
    for tick in TICKS:
        tables = {"circuit": {"type": "passive"}, "controller": {"type": "none", "period": tick}, "events": events}
        summary = emulate(cells=cells, load=load, duration=DURATION, record_every=DURATION, **tables).summary
        ended = summary["cycles"][0]["end_s"] if "steps" in load and summary["cycles"] else summary["load_cut_s"]
        assert ended == (None if expected["end"] is None else pytest.approx(expected["end"], abs=0.01)), tick
        assert pack["soc"] - summary["final_soc"] == pytest.approx(pack["soc"] - expected["soc"], rel=2e-4), tick
        heat = summary["ledger_J"]["load_heat"] + summary["losses_J"]["cell"]
        assert heat == pytest.approx(expected["heat"], rel=1e-3), tick
        assert summary["final_terminal_voltage_V"] == pytest.approx(expected["terminal"], abs=50e-6), tick
        assert abs(summary["ledger_J"]["residual"]) < 1e-5 * abs(summary["ledger_J"]["load"]), tick


def four_cells(tick, load, duration, **cells):
    cells = {"count": 4, "model": "nmc", "capacity": "3 Ah", **cells}
    controller = {"type": "none", "period": tick}
    return emulate(
        cells=cells, circuit={"type": "passive"}, controller=controller, load=load, duration=duration
    ).summary


@pytest.mark.parametrize("tick", [0.1, 1, 10, 600])
def test_a_pulse_shorter_than_a_tick_cuts_the_load_and_makes_its_whole_heat(tick):
    profile = {"time": [0, 2.3, 2.3, 2.55, 2.55, 10], "current": [1, 1, 20, 20, 1, 1]}
    summary = four_cells(tick, {"profile": profile, "repeat": True}, 1200, soc=0.3, resistance=0.04, min_voltage=2.7)
    assert summary["load_cut_s"] == pytest.approx(552.3, abs=1e-3)
    assert summary["ledger_J"]["load_heat"] == pytest.approx(4 * 0.04 * (55 * (9.75 + 400 * 0.25) + 2.3))


def test_a_dip_between_two_samples_of_a_step_still_cuts_the_load():
    """A fast RC pair pulls the voltage down while the ramp lets it up, so it is lowest 1.9 s into a 100 s row."""
    pair, profile = [{"resistance": 0.05, "time_constant": 0.35}], {"time": [0, 100], "current": [10, 0]}
    time = np.linspace(0, 3, 300_001)
    drop = 0.05 * ((10 + 0.035) * (1 - np.exp(-time / 0.35)) - 0.1 * time)
    flat = {"model": "table", "ocv": {"soc": [0, 1], "voltage": [3.0, 3.0 + 1e-9]}, "max_voltage": 4, "rc": pair}
    summary = four_cells(100, {"profile": profile}, 100, min_voltage=2.515, **flat)
    assert summary["load_cut_s"] == pytest.approx(time[np.argmax(drop > 0.485)], abs=0.01)


@pytest.mark.parametrize("tick", [0.5, 20, 600])
def test_a_hold_on_cells_with_no_series_resistance_follows_the_rc_pair(tick):
    """The terminal voltage stands still, so the current decays with the time constant τ + R·Q/slope."""
    cells = {
        "model": "table",
        "ocv": {"soc": [0, 1], "voltage": [3, 4]},
        "rc": [{"resistance": 0.02, "time_constant": 30}],
    }
    steps = [{"current": -3, "until_voltage": 3.9}, {"hold_voltage": 3.9, "until_current": 0.15}]
    summary = four_cells(tick, {"steps": steps}, 3000, **cells)
    began, decay = (0.4 - 0.06) * 3600, 30 + 0.02 * 10800
    first = 0.06 / 30 / (1 / 10800 + 0.02 / 30)
    assert summary["cycles"][0]["end_s"] == pytest.approx(began + decay * np.log(first / 0.15), abs=0.01)


@pytest.mark.parametrize(
    ("circuit", "commands"),
    [
        ("modular-bridge", ["P1", "P2"]),
        ("next-to-next", [0.5, 0.505, 0.49]),
        ("switched-capacitor", ["on"] * 4),
        ("multi-winding", [{"S1": [0, 6e-6]}]),
    ],
)
def test_a_balancer_under_a_pulsed_load_moves_the_same_charge_at_any_tick(circuit, commands):
    cells = {"count": 4, "model": "nmc", "capacity": "10 Ah", "soc": [0.7, 0.65, 0.6, 0.62], "resistance": 0.004}
    cells["rc"] = [{"resistance": [0.002, 0.003, 0.002, 0.002], "time_constant": 20}]
    events = [{"type": "module-stuck", "module": n, "command": command} for n, command in enumerate(commands, 1)]
    profile = {"time": [0, 7.3, 7.3, 30, 41], "current": [0, 20, -10, -10, 0]}
    tables = {"cells": cells, "circuit": {"type": circuit}, "events": events, "load": {"profile": profile, "repeat": 3}}
    fine, *others = (
        emulate(controller={"type": "none", "period": t}, duration=180, **tables).summary for t in (0.2, 3, 180)
    )
    moved = np.subtract(fine["final_soc"], cells["soc"]) + fine["load_charge_Ah"] / 10
    for summary in others:
        assert summary["final_soc"] == pytest.approx(fine["final_soc"], abs=2e-4 * np.abs(moved).max())
        assert summary["energy_lost_J"] == pytest.approx(fine["energy_lost_J"], rel=1e-3)
        assert summary["final_terminal_voltage_V"] == pytest.approx(fine["final_terminal_voltage_V"], abs=50e-6)


@pytest.mark.parametrize("circuit", ["passive", "bus-capacitor"])
@pytest.mark.parametrize("tick", [0.1, 10])
def test_capacitors_under_a_ramp_get_its_heat_and_a_cut_inside_the_tick(circuit, tick):
    """The terminal voltage is 3.7 − (6·t − 0.3·t²)/15 − 0.5·(6 − 0.6·t) V. It is lowest at 2.5 s, and then rises."""
    cells = {"count": 2, "resistance": 0.5, "min_voltage": 0.6}
    tables = {"circuit": {"type": circuit}, "load": {"profile": {"time": [0, 10], "current": [6, 0]}}, "duration": 10}
    summary = emulate(cells=cells, controller={"type": "none", "period": tick}, **tables).summary
    cut = min(np.roots([0.02, -0.1, 0.1]))
    assert summary["load_cut_s"] == pytest.approx(cut, abs=0.01)
    assert summary["ledger_J"]["load_heat"] == pytest.approx((6**3 - (6 - 0.6 * cut) ** 3) / 1.8, rel=1e-3)


def test_batteries_on_the_stiff_bus_capacitor_take_a_tick_of_ten_minutes():
    cells = {"count": 4, "model": "nmc", "soc": [0.4, 0.5, 0.6, 0.7], "resistance": 0.02}
    tables = {"circuit": {"type": "bus-capacitor"}, "load": {"profile": {"time": [0, 600], "current": [0, 3]}}}
    fine, coarse = (emulate(cells=cells, controller={"period": tick}, **tables).summary for tick in (1, 600))
    assert coarse["final_voltage_V"] == pytest.approx(fine["final_voltage_V"], abs=50e-6)
    assert coarse["ledger_J"]["load_heat"] == pytest.approx(4 * 0.02 * 9 * 200, rel=1e-3)


def test_hysteresis_follows_a_cell_whose_own_current_turns_round_inside_a_step():
    cells = {"count": 2, "model": "lfp", "capacity": "3 Ah", "hysteresis": "40 mV"}
    tables = {"load": {"profile": {"time": [0, 1800], "current": [0, -0.6]}}, "duration": 1800}
    tables["events"] = [{"type": "leak", "cell": 1, "resistance": 10}]
    fine, coarse = (emulate(cells=cells, controller={"type": "none", "period": t}, **tables).summary for t in (1, 600))
    assert coarse["final_voltage_V"] == pytest.approx(fine["final_voltage_V"], abs=1e-5)
