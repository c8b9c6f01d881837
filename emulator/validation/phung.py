"""The next-to-next converter's claims."""

from collections.abc import Iterator
from typing import Any

from packemu.scenarios import bundled
from packemu.validation.claims import Claim, Paper, cycle, emulate, number, statement, unchecked

BASIC = {"type": "next-to-next"}
COUPLED = {**BASIC, "variant": "coupled"}
BUILT = {**COUPLED, "upper_switch_resistance": 0.025, "lower_switch_resistance": 0.025}


def check() -> Paper:
    """Compute this paper's claims."""
    return Paper(
        "Phung, Collet and Crebier 2014: next-to-next",
        "10 mΩ cells and windings, and 20 mΩ switches (25 mΩ for the built converter). The coupled inductor has "
        "6 µH of leakage a winding and 30 µH mutual. No switching, drive or core loss unless stated.",
        [*_one_converter(), *_built_converter(), *_packs()],
    )


def _efficiency(found: dict[str, Any]) -> float:
    return float(100 * found["power_received_W"] / found["power_given_W"])


def _one_converter() -> Iterator[Claim]:
    def solve(duty: float = 0.5, **parts: Any) -> dict[str, Any]:
        return cycle([3.0, 3.3], 0.01, {**BASIC, **parts}, [duty])

    natural, leg = solve(), "leg_current_A"
    yield number("Inductor current, 3.0 V and 3.3 V, duty 0.5", 3.7, natural[leg][0], "A", "Each cell carries half.")
    yield number("Efficiency there", 91.0, _efficiency(natural), "%")
    yield number(
        "Current at duty 0.53 over that", 2.0, solve(0.53)[leg][0] / natural[leg][0], "×", "Its eq. 3 gives ours."
    )
    why = "Eq. 3 assumes none."
    yield number("Inductor current with 1000 µF filters", 3.7, solve(filter_capacitance=1e-3)[leg][0], "A", why)
    yield number(
        "Inductor current with 50 ns dead time", 3.7, solve(dead_time=50e-9)[leg][0], "A", f"{why} 0.7 V diodes."
    )
    coupled = solve(variant="coupled")["cell_current_A"][1]
    yield number("Coupled cell current over the basic one", 2.0, coupled / natural["cell_current_A"][1], "×")
    why = "Eq. 12 gives the centre tap's current, which is twice a cell's."
    yield number("Coupled cell current by eq. 12", 7.5, coupled, "A", why)


def _built_converter() -> Iterator[Claim]:
    current = abs(cycle([3.3, 2.8], 0.01, BUILT, [0.5])["leg_current_A"][0])
    yield number("Winding current at a 0.5 V gap", 5.0, current, "A", "The winding's resistance is assumed.")
    efficiency = {}
    for power in (15.0, 5.25):
        gap = 0.1
        for _ in range(4):  # the source's power is all but proportional to the gap
            found = cycle([3.0, 3.0 - gap], 0.0, BUILT, [0.5])
            gap *= power / found["power_given_W"]
        efficiency[power] = _efficiency(found)
    note = "From a 3 V source with no resistance."
    yield statement("Efficiency at 15 W", "over 88 %", efficiency[15.0], "%", efficiency[15.0] > 88, note)
    yield number("Efficiency at 5.25 W", 95.0, efficiency[5.25], "%")
    for duty, note in ((0.55, "If 10 % is of the duty."), (0.6, "If 10 % is of the period.")):
        ripple = cycle([3.3, 3.3], 0.01, COUPLED, [duty])["ripple_A"][0]
        yield statement(
            f"Ripple for a duty of 0.5 ± 10 %, at {duty}", "within 500 mA", ripple, "A", ripple <= 0.5, note
        )


def _packs() -> Iterator[Claim]:
    line = {"model": "table", "ocv": {"soc": [0, 1], "voltage": [2.8, 3.3]}, "soc": {"from": 0, "to": 1}}
    cells = {"count": 8, "capacity": "10 mAh", "resistance": 0.01, **line}
    summary = emulate({"cells": cells, "circuit": COUPLED, "stop": "balanced", "balanced_within": 0.005}).summary
    yield number(
        "Energy lost in balancing eight cells, 91.6 to 86.6 Wh",
        100 * (1 - 86.6 / 91.6),
        100 * summary["energy_lost_J"] / summary["initial_energy_J"],
        "%",
        "A duty of 0.5 conserves charge. We assume an even spread on a straight curve from 2.8 to 3.3 V; "
        "no spread on it that ends at 3.05 V loses over 4.1 %.",
    )
    cells = {"count": 2, "model": "lfp", "capacity": "10 Ah", "voltage": [3.3, 3.06], "resistance": 0.01}
    pair = {"cells": cells, "circuit": BUILT, "controller": {"period": 10}, "duration": "10 h", "stop": "balanced"}
    for within, minutes in ((0.05, 25.0), (0.02, 46.0)):
        time = emulate(pair, {"balanced_within": within}).summary["time_to_balance_s"]
        why = "The cells' curve and starting voltages are not given. We assume `lfp` at 3.30 and 3.06 V, at rest."
        yield unchecked(f"Two 10 Ah cells, 0.24 V to {within * 1e3:g} mV", minutes, time and time / 60, "min", why)
    # The paper's basic board has two switches in parallel, and ten times the filter.
    basic = {
        "variant": "basic",
        "filter_capacitance": 1e-3,
        "upper_switch_resistance": 0.01,
        "lower_switch_resistance": 0.01,
    }
    without, original, proposed = (
        emulate(bundled.scenarios()["phung-discharge"], changes).summary["load_cut_s"]
        for changes in ({"controller.type": "none"}, {f"circuit.{name}": value for name, value in basic.items()}, None)
    )
    why = "The starting charges are not given. We assume 8 to 30 %, with the paper's times in view, and 0.5 W of drive."
    yield unchecked("Eight cells at 1 A: discharge with no balancing", "in a figure", without, "s", why)
    yield unchecked("The same with basic converters", 6350.0, original, "s", "Likewise.")
    yield unchecked("The same with coupled converters", 7000.0, proposed, "s", "Likewise.")
    yield statement(
        "Discharge time with balancing over that without", "longer", original / without, "×", original > without
    )
    why = "Our two boards differ in resistance and filter alone."
    yield number("Discharge time, coupled over basic", 7000 / 6350, proposed / original, "×", why)
