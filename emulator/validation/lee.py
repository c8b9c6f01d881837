"""The multi-winding transformer's claims, with gates timed by the central controller's own planner."""

from collections.abc import Iterator

from packemu.agents.drivers.multi_winding import GateTiming, Mode
from packemu.plant.circuits.multi_winding import MultiWinding
from packemu.validation.claims import Claim, Paper, cycle, number

VOLTAGES, RESISTANCE, RMS, DEAD_TIME, AMPERE_HOURS = [3.575, 3.55, 3.55, 3.525], 0.001, 4.0, 0.1e-6, 75.0

TARGETS: dict[Mode, int] = {"conventional": 4, "enhanced": 4, "buck-boost": 2, "forward": 3}
SOC_MOVED: dict[Mode, float] = {"conventional": 0.048, "enhanced": 0.0441, "buck-boost": 0.0427, "forward": 0.0478}
"""What cell 1 loses between the paper's tables 2 and 3."""
MINUTES: dict[Mode, float] = {"conventional": 58.0, "enhanced": 45.0, "buck-boost": 66.0, "forward": 56.0}


def check() -> Paper:
    """Compute this paper's claims."""
    return Paper(
        "Lee, Kim, Baek, Kang and Jung 2020: multi-winding transformer",
        "4 A RMS in the source's winding, 1 mΩ cells near 3.55 V, 0.1 µs dead time, and 0.8 V diodes, a value "
        "chosen with the paper's ratios in view. Rectifiers stop at zero current, and forward timing leaves "
        "cell 4 neutral. A flyback ratio is eq. 9's; the others are the target's charge over the source's.",
        [*_ratios(), *_times()],
    )


def _currents(mode: Mode, coupling: float = 0.948) -> list[float]:
    circuit = MultiWinding(type="multi-winding", coupling=coupling).as_table()
    timing = GateTiming(circuit, RESISTANCE, DEAD_TIME)
    gates = timing.plan(mode, 1, TARGETS[mode], dict(enumerate(VOLTAGES, 1)), RMS).gates
    return list(cycle(VOLTAGES, RESISTANCE, circuit, [gates])["cell_current_A"])


def _ratios() -> Iterator[Claim]:
    flybacks: list[tuple[Mode, float, float]] = [
        ("conventional", 0.948, 68.0),
        ("conventional", 0.92, 50.0),
        ("enhanced", 0.948, 96.0),
        ("enhanced", 0.92, 92.0),
    ]
    for mode, coupling, paper in flybacks:
        source, beside, _, target = _currents(mode, coupling)
        note = f"Cell 4 gets {-target / source:.1%} of the source's charge.".replace("%", " %")
        note += " No one diode drop gives both of the paper's values." * (mode == "conventional")
        yield number(f"Transfer ratio, {mode} flyback, k = {coupling}", paper, 100 * (1 + beside / source), "%", note)
    current = _currents("buck-boost")
    yield number("Transfer ratio, buck-boost", 99.0, -100 * current[1] / current[0], "%")
    current = _currents("forward")
    note = "It depends on pulse lengths and resistances that the paper does not give."
    yield number("Transfer ratio, forward", 73.0, -100 * current[2] / current[0], "%", note)


def _times() -> Iterator[Claim]:
    minutes = {}
    for mode, paper in MINUTES.items():
        charge, current = SOC_MOVED[mode] * AMPERE_HOURS * 60, _currents(mode)[0]
        minutes[mode] = charge / current
        note = f"The paper's time needs a mean of {charge / paper:.2f} A, but 4 A RMS gives {current:.2f} A."
        yield number(f"Time to move the source's charge, {mode}", paper, minutes[mode], "min", note)
    yield number("Speed of enhanced over conventional", 1.3, minutes["conventional"] / minutes["enhanced"], "×")
    two_steps = (minutes["buck-boost"] + minutes["enhanced"]) / minutes["forward"]
    yield number("Speed of forward over two steps", 2.0, two_steps, "×", "Forward's short pulses move less at 4 A RMS.")
    power = VOLTAGES[0] * _currents("enhanced")[0]
    yield number("Power from the source", 15.0, power, "W", "15 W is 3.7 V times the RMS current, not the mean.")
