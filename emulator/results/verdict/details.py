"""The lesser sentences of a verdict: the pack, its cycles, voltages, temperatures and network."""

from packemu.core.units import show
from packemu.results.facts import Summary, has_balancer, is_battery, protects_on_readings, time_to_balance
from packemu.results.layout import wide_modules
from packemu.results.verdict.protection import is_extrapolated
from packemu.results.wording import amount, counted, join, percent

MOST_CYCLES_NAMED = 4
EARLIER_RELEASE = (
    "An earlier release saved this run. It did not look for harm or oscillation, so run the scenario again to be sure."
)


def setup(summary: Summary) -> str:
    """The pack and its controller, in a line."""
    model = summary["cell_model"]
    cells = {"nmc": "NMC cells", "lfp": "LFP cells", "table": "battery cells"}.get(model, f"{model} cells")
    if wide := wide_modules(summary):
        cells += f" in {counted(len(wide), 'module')}"
    controller = f"{summary['controller_type']} controller" if has_balancer(summary) else "no balancing"
    return (
        f"{summary['cell_count']} {cells}, {summary['circuit_type']} circuit, "
        f"{controller}, {summary['sensor_count']} sensors, seed {summary['seed']}"
    )


def cycles(summary: Summary) -> str:
    """What each cycle of the load delivered."""
    if not (listed := summary.get("cycles")):
        return ""
    count, delivered = summary["cycle_count"], [cycle["discharged_Wh"] for cycle in listed]
    lead = f"The load completed {counted(count, 'cycle')}"
    if not any(delivered):
        charged = sum(cycle["charged_Wh"] for cycle in listed)
        return f"{lead}, and only charged the pack, with {amount(charged, 'Wh')}." if charged else ""
    if count <= MOST_CYCLES_NAMED:
        return f"{lead}, which delivered {join([amount(one, 'Wh') for one in delivered])}."
    first, last = amount(delivered[0], "Wh"), amount(summary["last_cycle_discharged_Wh"], "Wh")
    text = f"{lead}. The first delivered {first}, and the last {last}."
    low, high = amount(min(delivered), "Wh"), amount(max(delivered), "Wh")
    if {low, high} != {first, last} and count == len(listed):
        text += f" The least was {low}, and the most {high}."
    return text


def voltage(summary: Summary) -> str:
    """The extremes of the cells' voltages. For battery cells also their spread, which does not decide the balance."""
    sentences = []
    if "lowest_voltage_V" in summary:
        lowest, highest = amount(summary["lowest_voltage_V"], "V"), amount(summary["highest_voltage_V"], "V")
        sentences.append(f"The cells' terminal voltages ranged from {lowest} to {highest}.")
    if is_extrapolated(summary):
        sentences.append("Past the end of a cell's curve, its voltage is only extrapolated.")
    if is_battery(summary) and summary.get("harm") == []:
        sentences.append("Every cell stayed within its safe limits.")
    if is_battery(summary):
        start, end = (show(summary[f"{when}_spread_V"], "V") for when in ("initial", "final"))
        sentences.append(f"The spread at rest was {start} at the start and {end} at the end.")
        if summary["time_to_balance_s"] is not None and time_to_balance(summary) is None:
            sentences.append("Cells with close voltages can still differ in charge.")
    return " ".join(sentences)


def temperature(summary: Summary) -> str:
    """The cells' final temperatures, unless they are all at the default."""
    celsius = summary.get("final_temperature_C") or [25.0]
    low, high = f"{min(celsius):.1f}", f"{max(celsius):.1f}"
    if low == high:
        return "" if low == "25.0" else f"The cells ended at {low} °C."
    return f"The cells ended between {low} and {high} °C, and cell {celsius.index(max(celsius)) + 1} was the warmest."


def estimates(summary: Summary) -> str:
    """How well the agents knew their cells' charge."""
    if (error := summary.get("final_soc_error")) is None:
        return ""
    return f"At the end, the agents' worst estimate of a cell's state of charge was {percent(error, 2)} from the truth."


def network(summary: Summary) -> str:
    """The traffic, and the age of what the agents heard."""
    sent, dropped, age = summary["messages_sent"], summary["messages_dropped"], summary.get("mean_reading_age_s")
    if not sent:
        return ""
    lost = f"{dropped:,}" if dropped else "none"
    what = "readings, messages and statuses" if protects_on_readings(summary) else "readings and messages"
    sentences = [f"The agents sent {sent:,} {what}, and the links lost {lost}."]
    if summary.get("bus_load") is not None:
        sentences.append(f"They offered the bus {percent(summary['bus_load'])} of its bit rate.")
    if age:
        sentences.append(f"On average, the newest reading from a neighbour had been sent {show(age, 's')} earlier.")
    return " ".join(sentences)
