"""A summary's numbers as people read them. A summary from an earlier release lacks some keys, so those may be None."""

from typing import Any

from packemu.core.units import HOUR, show

Summary = dict[str, Any]


def amount(value: float | None, unit: str, missing: str = "–") -> str:
    """With an SI prefix, as in "29.6 days" or "276.1 Ah"."""
    if value is None:
        return missing
    if unit == "s" and value >= 1000:
        return show(value, unit) if value >= HOUR else f"{value / 60:.3g} min"
    return show(value, unit, 4)


def percent(share: float, digits: int = 3) -> str:
    """0.2 is "20 %"."""
    rounded = float(f"{round(100 * share, 4):.{digits}g}")
    return f"{rounded:g} %"


def is_battery(summary: Summary) -> bool:
    """False for capacitors, which have no state of charge."""
    return summary["final_soc"] is not None


def is_judged_on_charge(summary: Summary) -> bool:
    """True for battery cells, unless the run was saved before packemu watched their spread of charge."""
    return summary.get("final_soc_spread") is not None


def time_to_balance(summary: Summary) -> float | None:
    """By state of charge for battery cells and by voltage for capacitors. None if the run does not show one."""
    return summary.get("time_to_soc_balance_s" if is_battery(summary) else "time_to_balance_s")


def soc_spread(summary: Summary, when: str) -> float:
    """The "initial" or "final" spread of charge."""
    return float(max(summary[f"{when}_soc"]) - min(summary[f"{when}_soc"]))


def usable_share(summary: Summary, when: str) -> float:
    """The "initial" or "final" usable capacity, as a share of the possible capacity at that time."""
    possible = summary[f"{when}_possible_capacity_Ah"]
    return float(summary[f"{when}_usable_capacity_Ah"] / possible) if possible > 0 else 0.0


def has_load(summary: Summary) -> bool:
    """Whether any load or charger current flowed."""
    return bool(summary["ledger_J"]["load"] or summary["load_charge_Ah"])


def energy_unit(*summaries: Summary) -> tuple[str, float]:
    """The unit in which these runs' energies are shown, and its size in joules."""
    return ("Wh", HOUR) if all(map(is_battery, summaries)) else ("J", 1.0)


def energy(summary: Summary, joules: float) -> str:
    """In watt-hours for battery cells, and in joules for capacitors."""
    unit, size = energy_unit(summary)
    if unit == "Wh" and 999.5 <= abs(joules / size) < 10_000:
        return f"{joules / size:,.0f} Wh"
    return show(joules / size, unit, 3 if is_battery(summary) else 4)


def loss(summary: Summary, joules: float) -> str:
    """With its share of what was stored. A pack that was charged has handled more energy than that, so it gets none."""
    stored, was_charged = summary["initial_energy_J"], summary.get("charged_Wh", has_load(summary))
    share = f" ({percent(joules / stored)} of the energy stored at the start)" if stored > 0 and joules else ""
    return energy(summary, joules) + ("" if was_charged else share)


def numbered(noun: str, numbers: list[int], most: int = 12) -> str:
    """As in "sensor 3" or "sensors 3, 4 and 7"."""
    words = [*map(str, numbers[:most]), *([f"{len(numbers) - most} more"] if len(numbers) > most else [])]
    return f"{noun} {words[0]}" if len(words) == 1 else f"{noun}s {', '.join(words[:-1])} and {words[-1]}"
