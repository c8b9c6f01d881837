"""The losses that a comparison of circuits leaves out."""

from collections.abc import Iterable

from packemu.plant.circuits import CIRCUITS
from packemu.plant.circuits.regulated import RegulatedCircuit
from packemu.results.facts import Summary, has_balancer
from packemu.results.wording import join


def losses_left_out(runs: Iterable[Summary]) -> str:
    """A few sentences if the runs compare circuits, and otherwise nothing. A run with no balancer has no circuit."""
    balancers = [run for run in runs if run["complete"] and has_balancer(run)]
    if len(circuits := _circuits(balancers)) < 2:
        return ""
    conduction_only = _circuits(run for run in balancers if _lacks_switching_losses(run))
    no_idle_draw = _circuits(run for run in balancers if not run["losses_J"].get("idle"))
    sentences = []
    if conduction_only:
        which = "every circuit" if conduction_only == circuits else join(conduction_only)
        sentences.append(
            f"Gate drive, switching and core losses are left out for {which}. Add them with circuit.switching_power."
        )
        if whole := [name for name in circuits if issubclass(CIRCUITS[name], RegulatedCircuit)]:
            sentences.append(f"The efficiency of {join(whole)} includes such losses, so this favours the others.")
    if twice := _circuits(run for run in balancers if _has_switching_losses_twice(run)):
        sentences.append(f"circuit.switching_power counts against {join(twice)}, where no such loss was left out.")
    if no_idle_draw:
        which = "every circuit" if no_idle_draw == circuits else join(no_idle_draw)
        if any(run["losses_J"].get("idle") for run in balancers if run["circuit_type"] in no_idle_draw):
            which = f"some runs of {which}"
        sentences.append(f"The boards' idle draw is left out for {which}. Add it with circuit.idle_current.")
    return " ".join(sentences) or (
        "No kind of loss is left out. The idle draw and the switching power are the constants that the scenario gives."
    )


def _circuits(runs: Iterable[Summary]) -> list[str]:
    present = {run["circuit_type"] for run in runs}
    return [name for name in CIRCUITS if name in present]


def _has_switching_losses_twice(run: Summary) -> bool:
    return not CIRCUITS[run["circuit_type"]].has_only_conduction_losses and bool(run.get("switching_power_W"))


def _lacks_switching_losses(run: Summary) -> bool:
    return CIRCUITS[run["circuit_type"]].has_only_conduction_losses and not run.get("switching_power_W")
