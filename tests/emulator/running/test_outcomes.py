"""A run's outcome does not depend on where it happens to end, and it is `stalled` only if a longer run agrees."""

import random

import numpy as np
import pytest

from linear_law import PACK as LINEAR
from linear_law import is_stable
from packemu.results.verdict import verdict_of
from packemu.results.verdict.headline import headline
from support import emulate, uneven

SWINGING = {"cells": uneven(14), "controller": {"period": 1}, "network": {"delay": 20}, "record_every": 1}


@pytest.mark.parametrize("duration", [400, 420, 800, 1600])
def test_a_delay_that_keeps_the_spread_swinging_is_oscillating_in_a_trough_and_on_a_crest(duration):
    result = emulate(SWINGING, {"duration": duration})
    is_within = result["spread_V"] <= 0.02
    assert result.summary["outcome"] == "oscillating"
    assert result.summary["swing_count"] == np.sum(is_within[:-1] & ~is_within[1:])


def test_swings_that_have_died_away_leave_a_balanced_pack():
    summary = emulate(SWINGING, {"duration": 1600, "network.delay": 2}).summary
    assert (summary["outcome"], summary["swing_count"] > 10) == ("balanced", True)


def test_a_trickle_of_load_does_not_explain_the_swings():
    assert emulate(SWINGING, {"duration": 1600, "load.current": "0.1 mA"}).summary["outcome"] == "oscillating"


SAW = [{"current": 1, "duration": 6}, {"current": -1, "duration": 6}, {"rest": 4}]
STEPS = [{"type": "imbalance", "cell": 1, "voltage": 0.03 * (-1) ** n, "at": 4 + 8 * n} for n in range(12)]


@pytest.mark.parametrize("cause", [{"load": {"steps": SAW, "repeat": True}}, {"events": STEPS}])
def test_a_spread_that_a_load_or_events_move_is_not_oscillating(cause):
    cells = {"count": 2, "voltage": 3.7, "capacitance": [15, 17]}
    result = emulate(cells=cells, controller={"type": "none"}, duration=96, record_every=0.1, **cause)
    is_within = result["spread_V"] <= 0.02
    assert np.sum(is_within[:-1] & ~is_within[1:]) == 6
    assert (result.summary["outcome"], result.summary["swing_count"]) == ("balanced", 0)


def test_a_long_string_whose_spread_stands_still_at_first_is_unfinished():
    cells = {"count": 60, "from": "panasonic-18650pf", "soc": {"min": 0.45, "max": 0.65}}
    pack = {"cells": cells, "controller": {"type": "charge", "period": 10}, "sensors": {"noise": 0.001}}
    short, long = (emulate(pack, {"duration": duration}).summary for duration in (900, 9000))
    assert short["outcome"] == "unfinished"
    assert long["final_usable_share"] > short["final_usable_share"] + 0.02


PLATEAU = {
    "duration": "2 h",
    "cells": {"count": 4, "model": "lfp", "capacity": "3 Ah", "soc": [0.4, 0.45, 0.5, 0.42]},
    "circuit": {"type": "passive"},
    "controller": {"type": "threshold", "period": 10, "threshold": "20 mV"},
}


@pytest.mark.parametrize(
    "changes",
    [
        {"load.c_rate": -0.05},
        {"load.steps": [{"rest": "3 h"}, {"c_rate": -0.5, "until_voltage": 3.6}]},
        {"controller.threshold": "2 mV", "network.delay": "3 h"},
        {"controller.threshold": "2 mV", "events": [{"type": "link", "until": "3 h"}]},
    ],
    ids=["a slow charge", "a charge to come", "news under way", "a fault that ends"],
)
def test_an_idle_balancer_has_not_stalled_if_something_is_still_to_happen(changes):
    assert emulate(PLATEAU).summary["outcome"] == "stalled"
    short, long = (emulate(PLATEAU, changes | {"duration": duration}).summary for duration in ("2 h", "20 h"))
    assert (short["outcome"], short["active_until_s"]) == ("unfinished", 0)
    assert long["final_usable_share"] > short["final_usable_share"] + 0.01


@pytest.mark.parametrize("duration", [1, 5, 60])
def test_a_slow_balancer_has_not_stalled_however_short_the_run(duration):
    cells = {"count": 2, "model": "nmc", "capacity": "280 Ah", "soc": [0.5, 0.8]}
    pack = {"cells": cells, "circuit": {"type": "passive"}, "controller": {"period": 1}, "duration": duration}
    assert emulate(pack).summary["outcome"] == "unfinished"


def test_a_circuit_that_goes_on_switching_has_stalled_once_the_parts_of_a_broken_string_are_level():
    pack = {"cells": uneven(4, capacitance=0.5), "circuit": {"type": "switched-capacitor"}, "duration": 60}
    assert emulate(pack, {"events": [{"type": "module-dead", "module": 2}]}).summary["outcome"] == "stalled"


def test_a_pack_that_creeps_into_a_goal_close_by_has_not_stalled():
    cells = {"count": 4, "model": "lfp", "capacity": "100 Ah", "soc": [0.5005, 0.511, 0.5003, 0.5111]}
    pack = {"cells": cells, "circuit": {"type": "next-to-next"}, "controller": {"period": 30}}
    assert [emulate(pack, {"duration": time}).summary["outcome"] for time in ("1 h", "10 h")] == [
        "unfinished",
        "balanced",
    ]


BALANCERS = [
    *(("passive", name) for name in ("none", "threshold", "charge")),
    *(("modular-bridge", name) for name in ("neighbor-average", "charge")),
    ("next-to-next", "forced"),
    ("switched-capacitor", "always-on"),
]


def drawn_pack(seed):
    draw = random.Random(seed).choice
    (circuit, controller), capacity, low = draw(BALANCERS), draw([0.3, 3]), draw([0.3, 0.45, 0.8])
    cells = {"count": draw([4, 8]), "model": draw(["nmc", "lfp"]), "soc": {"min": low, "max": low + 0.15}}
    return {
        "seed": seed,
        "duration": draw([1000, 4000]),
        "cells": cells | {"capacity": f"{capacity} Ah", "resistance": 0.03 / capacity},
        "circuit": {"type": circuit},
        "controller": {"type": controller, "period": 10},
        "sensors": {"noise": draw([0, 0, 0.001]), "offset": {"mean": 0, "sd": draw([0, 0.02])}},
        "network": {"delay": draw([0, 0, 300])},
        "load": {"c_rate": draw([0, 0, 0, -0.05])},
        "events": draw(
            [[], [{"type": "module-dead", "module": 2}], [{"type": "agent-crash", "module": 1, "until": 6000}]]
        ),
    }


def test_no_stalled_run_gains_from_running_ten_times_as_long():
    stalled = 0
    for pack in map(drawn_pack, range(120)):
        if (short := emulate(pack).summary)["outcome"] == "stalled":
            long, stalled = emulate(pack, {"duration": 10 * pack["duration"]}).summary, stalled + 1
            assert long["final_usable_share"] < short["final_usable_share"] + 0.0025, pack
    assert stalled >= 10


@pytest.mark.parametrize("duration", [300, 301, 600])
def test_a_limit_cycle_that_never_enters_the_goal_is_oscillating(duration):
    result = emulate(LINEAR, {"controller.gain": 30, "duration": duration, "cells.voltage": [3.65, 3.7]})
    assert result["spread_V"].min() > 0.02
    assert (result.summary["outcome"], result.summary["swing_count"]) == ("oscillating", 0)
    assert "stays outside its goal while its cells swing" in headline(result.summary)[0]


@pytest.mark.parametrize(("delay", "trend"), [(15, "falling"), (16, "rising")])
def test_the_peaks_tell_a_stable_loop_from_an_unstable_one_even_inside_the_goal(delay, trend):
    summary = emulate(LINEAR, {"network.delay": delay, "cells.voltage": [3.7, 3.701]}).summary
    assert is_stable(1, delay) == (trend == "falling")
    assert (summary["outcome"], summary["peak_trend"]) == ("balanced", trend)


@pytest.mark.parametrize(
    ("gain", "goal", "outcome"), [(30, 0.02, "oscillating"), (30, 0.15, "balanced"), (5, 0.02, "")]
)
def test_a_limit_cycle_is_reported_even_inside_the_goal(gain, goal, outcome):
    """With a gain of 30 the gap is 50 mV, and changes its sign at every tick. With 5 it dies away."""
    keys = {"controller.gain": gain, "balanced_within": goal, "cells.voltage": [3.65, 3.7]}
    summary = emulate(LINEAR, keys).summary
    assert (summary["outcome"], summary["keeps_swinging"]) == (outcome or "balanced", not is_stable(gain, 0))
    assert ("still swinging inside that goal" in str(verdict_of(summary))) == (outcome == "balanced")


def test_large_swings_that_slowly_shrink_are_not_cells_that_are_coming_together():
    cells = {"cells.voltage": [3.65, 3.7], "cells.resistance": 1e-9}
    summary = emulate(LINEAR, cells | {"controller.gain": 19.99, "duration": 500}).summary
    assert summary["final_spread_V"] == pytest.approx(0.05 * 0.999**500, rel=0.01)
    assert (summary["outcome"], summary["swing_count"], summary["peak_trend"]) == ("oscillating", 0, "falling")
    assert "The swings were getting smaller" in str(verdict_of(summary))


def test_swings_that_shrink_only_as_they_drain_the_pack_are_not_dying_away():
    pack = {"seed": 1, "cells": uneven(8, capacitance=5), "controller": {"period": 2}, "network": {"delay": 2}}
    result = emulate(pack)
    peaks = [part.max() for part in np.array_split(result["spread_V"], 5)]
    assert (np.diff(peaks) < -0.005).all()
    assert (result.summary["outcome"], result.summary["peak_trend"]) == ("oscillating", None)
