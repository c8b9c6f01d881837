"""The study `stability`, against a closed form and on made-up runs."""

import itertools
import json

import pytest

import linear_law
import packemu
from linear_law import PACK, is_stable
from made_up import battery, capacitors, failed, sweep_of
from packemu.report.sweep.figures import sweep_figures
from packemu.report.sweep.outcome_map import LOOKS
from packemu.results.facts import OUTCOMES
from packemu.studies.outcome_map import WORST_FIRST
from packemu.studies.plan import make_plan
from packemu.studies.stability import default_delays
from packemu.studies.store import read_sweep
from support import cli, saved

pytestmark = pytest.mark.usefixtures("sweeps_in_this_process")

DELAY, GAIN = "network.delay", "controller.gain"
GOOD, SWINGING = capacitors(50.0), capacitors(None, "oscillating")


def test_the_map_and_the_sentence_match_the_closed_form_of_a_linear_law(tmp_path):
    delays = ",".join(map(str, range(9)))
    words = ["--plugin", linear_law.__file__, "--vary", f"{GAIN}=1,2,4,8,16,30", "--vary", f"{DELAY}={delays}"]
    pack = saved(PACK | {"duration": 1000})
    outcome = cli("sweep", "stability", "--scenario", pack, *words, "--seeds", 1, "--workers", 1, "--out", "map")
    sweep = read_sweep(tmp_path / "map")
    assert len(sweep) == 54
    for row in sweep:
        expected = ["balanced"] if is_stable(row[GAIN], row[DELAY]) else ["oscillating", "diverged"]
        assert row["outcome"] in expected, row
    limits = {gain: max(delay for delay in range(9) if is_stable(gain, delay)) for gain in (2, 4, 8, 16)}
    assert sweep.answer.paragraphs[0].replace("diverges", "oscillates") == "; ".join(
        [
            f"With {GAIN} = 1, the longest stable {DELAY} is at least 8 s (that is only the end of the grid)",
            *(f"with {GAIN} = {g}, it is {d} s (the next delay, {d + 1} s, oscillates)" for g, d in limits.items()),
            f"with {GAIN} = 30, no delay is stable (the shortest delay, 0 s, oscillates).",
        ]
    )
    assert " ".join(outcome.stdout.split()).startswith(sweep.answer.paragraphs[0])
    figure = sweep_figures(sweep)[0]
    lines = figure.spec["layer"][-1]["data"]["values"]
    assert figure.name == "outcome-map"
    assert [line["top"] - 0.5 for line in lines] == list(limits.values())


def test_a_swing_that_dies_away_too_slowly_is_neither_stable_nor_unstable():
    vary = {GAIN: [1], DELAY: [13, 14, 15, 16]}
    sweep = packemu.sweep("stability", scenario=PACK, vary=vary, seeds=1, workers=1)
    assert [is_stable(1, delay) for delay in vary[DELAY]] == [True, True, True, False]
    assert [tile["letter"] for tile in sweep_figures(sweep)[0].spec["data"]["values"]] == ["B", "O*", "O*", "O"]
    assert "is at least 13 s (the next delay, 14 s, did not settle in time, but its swings were dying" in sweep.verdict


def varied(plan):
    return {key: list(dict.fromkeys(run.values[key] for run in plan.runs)) for key in plan.varied}


def test_the_grid_follows_the_user_s_tick_and_duration_and_no_run_stops_early():
    plan = make_plan("stability", None, 1, None, PACK | {"stop": "balanced", "duration": "1 h"})
    assert varied(plan) == {"controller.period": [1, 2, 4, 8], DELAY: [0, 1, 2, 5, 10, 20, 60, 120]}
    assert {run.scenario.stop for run in plan.runs} == {"duration"}
    assert "--vary controller.gain=A,B,C" in plan.notes[0]


@pytest.mark.parametrize(("tick", "duration"), [(0.3, 600), (10, 30 * 86400), (1e-3, 1e4), (7, 7)])
def test_default_delays_are_few_distinct_whole_ticks(tick, duration):
    ticks = [delay / tick for delay in default_delays(tick, duration)]
    assert ticks == pytest.approx(sorted({round(count) for count in ticks}))
    assert ticks[:2] == [0, 1]
    assert len(ticks) <= 12
    assert ticks[-1] <= max(1, min(duration / tick / 20, 5000))


@pytest.mark.parametrize(
    ("vary", "fixed", "keys"),
    [
        ({GAIN: [1, 2]}, {}, [GAIN, DELAY]),
        ({DELAY: [0, 3]}, {}, ["controller.period", DELAY]),
        ({"sensors.delay": [0, 3], GAIN: [1, 2]}, {}, [GAIN, "sensors.delay"]),
        ({"sensors.delay": [0, 3]}, {}, ["controller.period", "sensors.delay"]),
        ({"sensors.delay": [0, 3], DELAY: [0, 3]}, {}, ["sensors.delay", DELAY]),
        ({"sensors.delay": [0, 3]}, {DELAY: 0}, ["controller.period", "sensors.delay"]),
        ({}, {"controller.period": 2}, [DELAY]),
    ],
)
def test_the_user_s_keys_take_the_place_of_the_study_s(vary, fixed, keys):
    plan = make_plan("stability", vary, 1, fixed, PACK)
    assert (list(plan.varied), plan.delay_key) == (keys, keys[-1])
    assert all(varied(plan)[key] == values for key, values in vary.items())


@pytest.mark.parametrize(("fixed", "fix"), [({"stop": "balanced"}, "--set stop=duration"), ({DELAY: 1}, "--vary net")])
def test_what_would_spoil_the_map_is_refused(fixed, fix):
    with pytest.raises(packemu.ScenarioError, match=f"stability: {next(iter(fixed))}: .*{fix}"):
        make_plan("stability", None, 1, fixed)


def test_the_bundled_pack_has_a_limit():
    vary = {"controller.period": [1], DELAY: [1, 2]}
    verdict = packemu.sweep("stability", vary=vary, workers=1).verdict
    assert (
        "is 1 s, although the cells were still swinging inside the goal (the next delay, 2 s, oscillates in 1 of"
        in verdict
    )


def verdict_on(*by_delay):
    """The seeds at delays of 0 s, 1 s and so on."""
    variants = {(1.0, float(delay)): seeds for delay, seeds in enumerate(by_delay)}
    return sweep_of({GAIN: "", DELAY: "s"}, variants, delay_key=DELAY).verdict


HARMED = battery(0.5, "harmed", harm=[{"kind": "drained", "cell": 3, "time_s": 7200.0}])


@pytest.mark.parametrize(
    ("by_delay", "words"),
    [
        ([[GOOD], [SWINGING], [capacitors(60.0)]], "is 0 s (the next delay, 1 s, oscillates)."),
        ([[GOOD], [SWINGING], [capacitors(60.0)]], "also balanced at 1 point of the map beyond"),
        (
            [[GOOD] * 2, [failed(), SWINGING]],
            "is 0 s (the next delay, 1 s, oscillates in 1 of 2 seeds, and 1 more did not balance).",
        ),
        ([[GOOD] * 2, [GOOD, SWINGING]], "is 0 s (the next delay, 1 s, oscillates in 1 of 2 seeds)."),
        ([[GOOD] * 2, [GOOD, SWINGING]], "is close to the limit. A longer duration may move it."),
        ([[battery(0.999)], [HARMED]], "is 0 s (the next delay, 1 s, harms a cell). Of 2 runs, 1 harmed"),
        ([[GOOD], [failed()]], "is at least 0 s (the next delay, 1 s, failed to run)."),
        ([[GOOD], [capacitors(None, "stalled")]], "is at least 0 s (the next delay, 1 s, stalls short"),
        ([[capacitors(None, "unfinished")], [SWINGING]], "no delay is known to be stable (the shortest delay, 0 s,"),
        ([[GOOD], [capacitors(60.0, peak_trend="rising")]], "1 s, although its imbalance was still growing"),
        (
            [[GOOD], [capacitors(60.0, keeps_swinging=True, peak_trend="falling")]],
            "1 s, although the cells were still swinging",
        ),
        ([[GOOD], [capacitors(60.0, keeps_swinging=True)]], "A longer duration shows whether swings inside the goal"),
        ([[GOOD], [capacitors(60.0, keeps_swinging=True, energy_lost_J=0.02)]], "swinging, balancing lost up to 20 mJ"),
        ([[GOOD] * 2, [SWINGING, SWINGING | {"peak_trend": "falling"}]], "(the next delay, 1 s, oscillates)."),
        ([[GOOD], [capacitors(998.0)]], "1 s, although the run ended too soon"),
        ([[GOOD], [capacitors(0.0)]], "1 s, although the pack was within its goal from the start"),
        ([[GOOD], [capacitors(60.0, rounded_to_ticks={DELAY: 5.0})]], "is at least 1 s, which ran as 5 s"),
        ([[GOOD], [GOOD]], "So the map shows no limit of stability."),
    ],
)
def test_the_sentence_claims_no_more_than_the_runs_show(by_delay, words):
    assert words in verdict_on(*by_delay)


def test_a_second_key_with_no_effect_is_named():
    variants = {(gain, delay): [run] for gain in (1.0, 2.0) for delay, run in ((0.0, GOOD), (1.0, SWINGING))}
    sweep = sweep_of({GAIN: "", DELAY: "s"}, variants, delay_key=DELAY)
    assert f"{GAIN} had no effect" in sweep.answer.paragraphs[0]


def map_of(sweep):
    return next((figure.spec for figure in sweep_figures(sweep) if figure.name == "outcome-map"), None)


def test_any_sweep_of_two_keys_has_a_map_with_the_worst_seed_and_units():
    variants = {(noise, delay): [GOOD, GOOD] for noise in (0.001, 0.002) for delay in (0.5, 1.0, 120.0)}
    variants[0.002, 120.0] = [GOOD, SWINGING]
    spec = map_of(sweep_of({"sensors.noise": "V", DELAY: "s"}, variants))
    letters = {(tile["column"], tile["row"]): tile["letter"] for tile in spec["data"]["values"]}
    assert letters == {(column, row): "B" for column in range(2) for row in range(3)} | {(1, 2): "O 1/2"}
    x, y = (spec["layer"][0]["encoding"][side]["axis"] for side in "xy")
    assert (x["title"], y["title"]) == ("sensors.noise (mV)", "network.delay (s)")
    assert json.dumps("x120") in y["labelExpr"]


def test_cases_are_panels_beside_two_keys_and_an_axis_beside_one():
    def sweep(*keys):
        grid = itertools.product(*(["a", "b"] if key == "case" else [1.0, 2.0] for key in keys))
        return sweep_of(dict.fromkeys(keys, ""), {values: [GOOD] for values in grid})

    assert [panel["title"] for panel in map_of(sweep(GAIN, DELAY, "case"))["vconcat"]] == ["a", "b"]
    assert len(map_of(sweep(DELAY, "case"))["data"]["values"]) == 4
    assert map_of(sweep(DELAY)) is None
    assert map_of(sweep(GAIN, DELAY, "network.loss")) is None


def test_the_outcomes_differ_in_grey():
    def lightness(color):
        red, green, blue = ((int(color[place : place + 2], 16) / 255) ** 2.2 for place in (1, 3, 5))
        return 116 * (0.2126 * red + 0.7152 * green + 0.0722 * blue) ** (1 / 3) - 16

    assert LOOKS.keys() == {*WORST_FIRST} >= OUTCOMES.keys()
    assert len({look.letter for look in LOOKS.values()}) == len(LOOKS)
    of_this_release = [look for ending, look in LOOKS.items() if ending not in ("unjudged", "not balanced")]
    assert all(lightness(one.fill) > lightness(other.fill) + 7 for one, other in itertools.pairwise(of_this_release))
