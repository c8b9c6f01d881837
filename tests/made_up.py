"""Sweeps whose summaries are made up, so that the right answer is known."""

from functools import cache

from packemu.studies.code_digest import code_digest
from packemu.studies.store import tabulate
from support import emulate, uneven


@cache
def _idle(model):
    cells = uneven(4) if model == "capacitor" else {"count": 4, "model": model, "soc": [0.4, 0.5, 0.5, 0.5]}
    summary = emulate(cells=cells, controller={"type": "none", "period": 500}, duration=1000).summary
    return summary | {"controller_type": "charge", "energy_lost_J": 0.01, "final_trend": 0.0, "active_until_s": 500.0}


def capacitors(time, outcome=None, **more):
    """A run of 1000 s that balances at this time, or never for None."""
    ending = {"outcome": outcome or ("stalled" if time is None else "balanced"), "final_voltage_V": [time, more]}
    return _idle("capacitor") | {"time_to_balance_s": time, "energy_lost_to_balance_J": time and 0.01} | ending | more


def battery(share, outcome=None, **more):
    """A run of 1000 s that ends with this share usable. From 99 % on, it has balanced at 500 s."""
    run, is_balanced = _idle("nmc"), share >= 0.99
    usable = {"final_usable_share": share, "final_usable_capacity_Ah": share * run["final_possible_capacity_Ah"]}
    ending = {"outcome": outcome or ("balanced" if is_balanced else "stalled"), "final_soc": [0.5, share / 2]}
    return run | usable | {"time_to_capacity_balance_s": 500.0 if is_balanced else None} | ending | more


def failed(error="It broke."):
    return {"complete": False, "error": error, "warnings": []}


def sweep_of(varied, variants, require=(), **index):
    """`varied` has each key's unit, and `variants` the summaries of each value, or tuple of values, by seed."""
    runs, summaries = [], {}
    for values, seeds in variants.items():
        named = dict(zip(varied, values if isinstance(values, tuple) else [values], strict=True))
        for seed, summary in enumerate(seeds):
            runs.append({"id": repr((values, seed)), "values": named | {"seed": seed}})
            summaries[runs[-1]["id"]] = summary | {"seed": seed}
    index |= {"name": "made up", "description": "", "code_digest": code_digest(), "require": list(require)}
    return tabulate(index | {"varied": varied, "runs": runs}, summaries, None)
