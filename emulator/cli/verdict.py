"""The table with which `packemu run` closes."""

from collections.abc import Iterator
from typing import Any

from packemu.core.units import show


def closing_rows(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """A heading and a line for each of the run's answers."""

    def value(name: str) -> str:
        return show(summary[name], name.rpartition("_")[2])

    def energy(name: str) -> str:
        share = (
            f", {summary[name] / summary['initial_energy_J']:.2%} of the stored energy"
            if summary["initial_energy_J"]
            else ""
        )
        return value(name) + share

    yield (
        "Scenario",
        "{name}: {cell_count} cells, {circuit_type}, {controller_type}, {sensor_count} sensors".format(**summary),
    )
    if summary["time_to_balance_s"] is None:
        yield "Balanced", f"no: not within {value('balanced_within_V')} at the end, {value('simulated_time_s')}"
    else:
        yield "Balanced", f"within {value('balanced_within_V')} from {value('time_to_balance_s')}"
        if summary["energy_lost_to_balance_J"] != summary["energy_lost_J"]:
            yield "Lost by then", energy("energy_lost_to_balance_J")
    yield "Energy lost", energy("energy_lost_J")
    yield "Spread", f"{value('initial_spread_V')} at the start, {value('final_spread_V')} at the end"
    if summary["final_soc"] is not None:
        yield (
            "Usable capacity",
            f"{value('initial_usable_capacity_Ah')} at the start, {value('final_usable_capacity_Ah')} at the end",
        )
    yield "Peak current", value("peak_current_A")
    for event in summary["events"][:10]:
        after = event["time_to_rebalance_s"]
        outcome = (
            "not balanced after it"
            if after is None
            else f"balanced {show(after, 's')} later"
            if after
            else "stayed balanced"
        )
        yield f"At {show(event['at_s'], 's')}", f"{event['label']}: {outcome}"
    yield "Messages", f"{summary['messages_sent']:,} sent, {summary['messages_dropped']:,} dropped"
    speed = summary["realtime_factor"]
    yield "Speed", f"{value('simulated_time_s')} at {speed:{',.0f' if speed >= 100 else '.3g'}} × real time"
