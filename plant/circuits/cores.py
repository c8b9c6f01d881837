"""The voltages of magnetic cores in a ring or a chain, in time linear in their count.

With e the voltage of a core, and y = 1/L the link from it to a neighbour,

    e/L_m + Σ_links y·(e − e_neighbour) = Σ_windings di/dt = drive − gain·e
"""

from packemu.core.arrays import Records
from packemu.core.kernels import inner_kernel


class Core:
    """One core, with the sums over its windings."""

    link: float
    """y to the next core. The last core's link closes the ring, and 0 is open."""
    unloaded: float
    """1/L_m + Σ y."""
    gain: float
    drive: float
    voltage: float
    lowest: float
    highest: float
    """Between these two voltages, no diode of an idle winding starts to conduct."""
    from_next: float
    from_last: float
    """Left by the elimination: what each volt on the next core, and on the last, adds to this core's voltage."""


@inner_kernel
def solve_cores(cores: Records[Core]) -> bool:
    """Find every core's voltage. Returns whether any is outside its range from `lowest` to `highest`.

    The equations are cyclic tridiagonal. The last core, which closes the ring, is eliminated last.
    """
    last = cores[len(cores) - 1]
    last_pivot, last_drive, to_last = last.unloaded + last.gain, last.drive, last.link
    # A pivot is the ratio of two leading minors. Their recurrence has no division, so no row waits for one.
    minor, taken, carried = 1.0, 0.0, 0.0
    for place in range(len(cores) - 1):
        core = cores[place]
        link, drive = core.link, core.drive + carried
        next_minor = (core.unloaded + core.gain) * minor - taken
        inverse_pivot = minor / next_minor
        minor, taken = next_minor, link * link * minor
        from_next, from_last = link * inverse_pivot, to_last * inverse_pivot
        core.from_next, core.from_last, core.voltage = from_next, from_last, drive * inverse_pivot
        last_pivot -= to_last * from_last
        last_drive += drive * from_last
        carried, to_last = drive * from_next, to_last * from_next
        if not 1e-200 < minor < 1e200:
            minor, taken = 1.0, link * from_next
            to_last = to_last if to_last > 1e-30 else 0.0  # subnormal numbers are very slow
    last.voltage = voltage = last_voltage = (last_drive + carried) / (last_pivot - 2.0 * to_last - taken / minor)
    beyond = max(voltage - last.highest, last.lowest - voltage)
    for place in range(len(cores) - 2, -1, -1):
        core = cores[place]
        core.voltage = voltage = core.voltage + core.from_last * last_voltage + core.from_next * voltage
        beyond = max(beyond, max(voltage - core.highest, core.lowest - voltage))
    return beyond > 0.0
