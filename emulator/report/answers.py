"""A run's verdict in words. The terminal, the report and a notebook all show these sentences."""

from collections.abc import Iterator
from typing import Any

from packemu.core.units import show
from packemu.report import battery_answers
from packemu.report.drawing.page import Tone
from packemu.report.quantities import (
    Summary,
    amount,
    energy,
    is_battery,
    is_judged_on_charge,
    loss,
    numbered,
    percent,
    time_to_balance,
)

_OUTCOMES = {
    "unfinished": "Balancing is unfinished: the spread was still falling when the run ended, so try a longer run.",
    "stalled": "Balancing stalled: the spread had stopped falling, so a longer run is unlikely to help.",
    "diverged": "The cells diverged: the spread grew.",
}


def setup(summary: Summary) -> str:
    """The pack and its controller, in a line."""
    model = summary["cell_model"]
    cells = {"nmc": "NMC cells", "lfp": "LFP cells", "table": "battery cells"}.get(model, f"{model} cells")
    return (
        f"{summary['cell_count']} {cells}, {summary['circuit_type']} circuit, "
        f"{summary['controller_type']} controller, {summary['sensor_count']} sensors, seed {summary['seed']}"
    )


def headline(summary: Summary) -> tuple[str, Tone]:
    """The verdict in one line, and whether it is good news."""
    time, end = summary["time_to_balance_s"], amount(summary["simulated_time_s"], "s")
    if not summary["complete"]:
        return f"Incomplete: the run got as far as {end}", "bad"
    if is_battery(summary):
        return battery_answers.headline(summary)
    if time is None:
        outcome = summary.get("outcome")
        return f"Not balanced after {end}" + (f": {outcome}" if outcome else ""), "bad"
    return f"Balanced at {amount(time, 's')}" if time else "Balanced from the start", "good"


def answers(summary: Summary) -> list[tuple[str, str]]:
    """A topic and its sentences for each question that the run answers, the most important first."""
    found = {"Incomplete": "" if summary["complete"] else f"{summary['error'] or ''} The numbers cover only that part."}
    if is_battery(summary):
        found |= {
            "Usable capacity": battery_answers.usable_capacity(summary),
            "Spread of charge": _charge_spread(summary),
            "Least possible time": battery_answers.least_time(summary),
            "Cost of balancing": _cost(summary),
            "Cycles": battery_answers.cycles(summary),
            "Spread of voltage": _voltage_spread(summary),
        }
    else:
        found |= {
            "Spread of voltage": f"{_voltage_spread(summary)} {_trend(summary)}",
            "Cost of balancing": _cost(summary),
            "Cycles": battery_answers.cycles(summary),
        }
    found |= {
        "Temperature": _temperature(summary),
        "Estimates": battery_answers.estimates(summary),
        "Suspect sensors": _suspects(summary),
        "Network": " ".join(_network(summary)),
    }
    return [(topic, text.strip()) for topic, text in found.items() if text]


def after_event(summary: Summary, event: dict[str, Any]) -> str:
    """Whether the pack came back to balance after one of the summary's events."""
    on_charge = is_judged_on_charge(summary)
    time = event["time_to_soc_rebalance_s" if on_charge else "time_to_rebalance_s"]
    measure = " in voltage" if is_battery(summary) and not on_charge else ""
    if time is None:
        return f"not balanced{measure} after it"
    return f"balanced{measure} {amount(time, 's')} later" if time else f"stayed balanced{measure}"


def _within(goal: str, since: float | None, end: float) -> str:
    if since is None:
        return f"It was not within the goal of {goal} at the end."
    if since == end:
        return f"The run ended as the spread came within {goal}, so it does not show whether it stays there."
    return f"It stayed within {goal} from {amount(since, 's') if since else 'the start'} to the end."


def _trend(summary: Summary) -> str:
    if not summary["complete"] or time_to_balance(summary) is not None:
        return ""
    if not summary["active_until_s"]:
        return "The balancing circuit was never switched on."
    return _OUTCOMES.get(summary.get("outcome", ""), "")


def _charge_spread(summary: Summary) -> str:
    start, end = (battery_answers.shown_spread(summary, when) for when in ("initial", "final"))
    sentences = [f"The spread was {start} at the start and {end} after {amount(summary['simulated_time_s'], 's')}."]
    if is_judged_on_charge(summary):
        goal = percent(summary["balanced_within_soc"])
        sentences.append(_within(goal, time_to_balance(summary), summary["simulated_time_s"]))
        sentences.append("" if battery_answers.has_full_capacity(summary) else _trend(summary))
        sentences.append(battery_answers.unequal_cells(summary))
    return " ".join(filter(None, sentences))


def _voltage_spread(summary: Summary) -> str:
    start, end, goal = (show(summary[key], "V") for key in ("initial_spread_V", "final_spread_V", "balanced_within_V"))
    since, text = summary["time_to_balance_s"], f"The spread was {start} at the start and {end} at the end."
    if not is_battery(summary):
        return f"{text} {_within(goal, since, summary['simulated_time_s'])}"
    if since is not None and time_to_balance(summary) is None:
        return f"{text} That is within {goal}, but cells with close voltages can still differ in charge."
    return text


def _cost(summary: Summary) -> str:
    total, delivered = summary["energy_lost_J"], summary.get("discharged_Wh")
    text = f"Balancing lost {loss(summary, total)}"
    if summary.get("charged_Wh") and delivered:
        text += f", while the pack delivered {show(delivered, 'Wh')}"
    by_then = summary.get("energy_lost_to_soc_balance_J" if is_battery(summary) else "energy_lost_to_balance_J")
    if by_then and energy(summary, by_then) != energy(summary, total):
        return f"{text}. It had lost {energy(summary, by_then)} when the spread came within its goal."
    return f"{text}."


def _temperature(summary: Summary) -> str:
    celsius = summary.get("final_temperature_C") or [25.0]
    low, high = f"{min(celsius):.1f}", f"{max(celsius):.1f}"
    if low == high:
        return "" if low == "25.0" else f"The cells ended at {low} °C."
    return f"The cells ended between {low} and {high} °C, and cell {celsius.index(max(celsius)) + 1} was the warmest."


def _suspects(summary: Summary) -> str:
    suspects = summary.get("suspect_sensors")
    return f"At the end, the agents did not trust voltage {numbered('sensor', suspects)}." if suspects else ""


def _network(summary: Summary) -> Iterator[str]:
    sent, dropped, age = summary["messages_sent"], summary["messages_dropped"], summary.get("mean_reading_age_s")
    if not sent:
        return
    yield f"The agents sent {sent:,} packets, and the links lost {f'{dropped:,}' if dropped else 'none'}."
    if summary.get("bus_load") is not None:
        yield f"They offered the bus {percent(summary['bus_load'])} of its bit rate."
    if age:
        yield f"The newest reading from a neighbour was {show(age, 's')} old on average."
