"""A run's verdict in words. The terminal, the reports, a notebook and the live page all show these sentences."""

from dataclasses import dataclass

from packemu.results.facts import Summary, protects_on_readings, was_watched_for_harm
from packemu.results.verdict import balance, capacity, details, distrust, harm, protection
from packemu.results.verdict.headline import Tone, headline

__all__ = ["Tone", "Verdict", "verdict_of"]


@dataclass(frozen=True)
class Verdict:
    """What a run shows."""

    headline: str
    """One sentence, without its full stop. It is true and complete enough to be read alone."""
    tone: Tone
    answers: list[tuple[str, str]]
    """A topic and its sentences for each question that the run answers, the most important first."""


def verdict_of(summary: Summary) -> Verdict:
    """Any harm, protection on readings, the usable capacity, the balance and its cost, and then the rest."""
    protected = {"Protection": protection.what_it_did(summary)}
    answers = {
        "Harm": harm.all_harm(summary),
        "Incomplete": "" if summary["complete"] else f"{summary['error'] or ''} The numbers cover only that part.",
        **(protected if protects_on_readings(summary) else {}),
        "Usable capacity": capacity.usable_capacity(summary),
        "Against no balancer": capacity.against_no_balancer(summary),
        "Balance": balance.whether_balanced(summary),
        "Cost of balancing": balance.cost(summary),
        "Suspect sensors": distrust.suspects(summary),
        "Fallback": distrust.fallbacks(summary),
        "Least possible time": balance.least_time(summary),
        "Cycles": details.cycles(summary),
        "Voltage": details.voltage(summary),
        **protected,
        "Temperature": details.temperature(summary),
        "Estimates": details.estimates(summary),
        "Network": details.network(summary),
        "Earlier release": "" if was_watched_for_harm(summary) else details.EARLIER_RELEASE,
    }
    return Verdict(*headline(summary), [(topic, text.strip()) for topic, text in answers.items() if text])
