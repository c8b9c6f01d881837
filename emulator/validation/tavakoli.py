"""The modular bridge's claims."""

from collections.abc import Iterator

import numpy as np

from packemu.core.units import show
from packemu.design.bridge_paper import PaperModel
from packemu.design.modular_bridge import PERIOD_USED, ROOM, Case, timed, worst_cases
from packemu.plant.circuits.modular_bridge import ModularBridge
from packemu.scenarios import bundled
from packemu.validation.claims import Claim, Paper, cycle, emulate, number, statement

V_MAX, I_MAX, INDUCTANCE, T1 = 4.5, 1.5, 10e-6, 3.8e-6


def check() -> Paper:
    """Compute this paper's claims."""
    return Paper(
        "Tavakoli, Khajehoddin and Salmon 2018: modular bridge",
        "30 mΩ switches, 80 mΩ windings, 0.4 V diodes, 1 % leakage, ideal cells and a 100 ms tick. Charge per "
        "cycle is cell 1's in case 1 of seven bridges, with ideal parts, L_m = 10 µH and ΔV = 5 % unless stated, "
        "and with t1 as long as 1.5 A and the period allow.",
        [*_design_example(), *_prototype(), *_charge_per_cycle()],
    )


def _design_example() -> Iterator[Claim]:
    model = PaperModel(14, V_MAX, 0.85 * V_MAX, series_ratio=0.45, leakage=0.01)
    peak, t2, _ = model.case_1()
    yield number("Design example: peak by eq. 8", I_MAX, peak * T1 / INDUCTANCE, "A")
    voltage, commands = worst_cases(14, V_MAX, 0.85 * V_MAX)[0]
    yield number(
        "Design example: peak in the circuit",
        I_MAX,
        cycle(voltage.tolist(), 0.0, {}, commands)["peak_current_A"],
        "A",
        "Eq. 8 gives each winding its own core and holds idle windings at V_min. In the circuit they are open, "
        "so one bridge magnetises all seven cores. ngspice agrees with ours.",
    )
    yield number("Design example: t2 by eq. 9", 1.5e-6, t2 * T1, "s", "The paper's own equation gives less.")
    inductance, t1, _ = model.design(I_MAX, 1e-5)
    why = "Eqs. 8 to 18, with the circuit's signs. Case 2 decides it, but case 1 alone is not the example either."
    yield number("Design example: L_m by the procedure", INDUCTANCE, inductance, "H", why)
    yield number("Design example: t1 by the procedure", T1, t1, "s", "Likewise.")


def _prototype() -> Iterator[Claim]:
    prototype = bundled.scenarios()["tavakoli-prototype"]
    for drop, note in (
        (0.4, "Time to 50 mV. The paper states no threshold, diode drop or resistances."),
        (0.7, "Likewise."),
    ):
        summary = emulate(prototype, {"circuit.diode_drop": drop, "stop": "balanced"}).summary
        yield number(f"Prototype balances, {drop} V diodes", 100.0, summary["time_to_balance_s"], "s", note)
    result = emulate(prototype, {"controller.type": "synchronous", "duration": 400})
    early, late = np.interp([100, 400], result["time_s"], result["spread_V"]).tolist()
    note = f"Far is over 250 mV. At 400 s it is {show(late, 'V')}."
    yield statement("Conventional method: spread at 100 s", "far from balanced", early, "V", early > 0.25, note)


def _charge(series_ratio: float, leakage: float, gap: float = 0.05, *, conventional: bool = False) -> float:
    voltage, commands = worst_cases(14, V_MAX, (1 - gap) * V_MAX)[0]
    case: Case = (voltage, ["P1"] * 7 if conventional else commands)
    bridge = ModularBridge(
        type="modular-bridge",
        t2=0.0,
        series_inductance=series_ratio * INDUCTANCE,
        leakage_inductance=leakage * INDUCTANCE,
        switch_resistance=0.0,
        winding_resistance=0.0,
        diode_drop=0.0,
    )
    # With ideal parts, currents and times are both proportional to t1.
    t2, end, peak = timed(bridge, [case])
    scale = min(I_MAX / peak, PERIOD_USED / (end * bridge.frequency))
    bridge = bridge.model_copy(update={"t1": bridge.t1 * scale, "t2": t2 * scale, "frequency": bridge.frequency / ROOM})
    return float(bridge.solve_cycle(case[1], voltage).port.current[0]) / bridge.frequency


def _charge_per_cycle() -> Iterator[Claim]:
    ratios = (0.0, 0.2, 0.4, 0.6, 1.0)
    tight, loose = ([_charge(ratio, leakage) for ratio in ratios] for leakage in (0.01, 0.05))
    for ratio, one, five in zip(ratios, tight, loose, strict=True):
        change = 100 * abs(five / one - 1)
        yield statement(
            f"Charge per cycle at L_f = {ratio:g} L_m: change from 1 % to 5 % leakage",
            "significant" if ratio < 0.4 else "negligible",
            change,
            "%",
            (change > 5) == (ratio < 0.4),
            f"{one * 1e6:.3g} µC and {five * 1e6:.3g} µC. Negligible is under 5 %.",
        )
    gain = _charge(0.5, 0.01) / tight[0]
    yield statement("Charge per cycle at L_f = 0.5 L_m over that with none", "more", gain, "×", gain > 1)
    gaps = (0.05, 0.15)
    proposed, conventional = ([_charge(0.45, 0.01, gap, conventional=c) for gap in gaps] for c in (False, True))
    for gap, ours, theirs in zip(gaps, proposed, conventional, strict=True):
        claim = f"Charge per cycle over the conventional method's, ΔV = {100 * gap:g} %"
        note = f"{ours * 1e6:.3g} µC and {theirs * 1e6:.3g} µC."
        if ours <= theirs:
            note += " The peak limit holds the proposed method's t1 back, while the conventional charge grows with ΔV."
        yield statement(claim, "more", ours / theirs, "×", ours > theirs, note)
    yield number(
        "Conventional charge per cycle at ΔV = 15 % over that at 5 %",
        1.0,
        conventional[1] / conventional[0],
        "×",
        "The paper says that ΔV has no effect. With every bridge at once, ΔV is all that drives the transfer.",
    )
