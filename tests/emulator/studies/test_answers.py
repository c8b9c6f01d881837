"""What a sweep says, on summaries that are made up so that the right answer is known."""

import itertools

import numpy as np
import pytest

from made_up import battery, capacitors, failed, sweep_of
from packemu.report.sweep.figures import sweep_figures

DELAY, SENSORS, CONTROLLER = {"network.delay": "s"}, {"sensors.count": ""}, {"controller.type": ""}
USABLE = "final_usable_share>=0.99"


def everything(sweep):
    return " ".join([sweep.verdict, *sweep.findings])


def shares(varied, by_value, **more):
    return sweep_of(varied, {value: [battery(share) for share in seeds] for value, seeds in by_value.items()}, **more)


def test_the_verdict_gives_the_measured_values_and_the_worst_seed():
    sweep = shares(SENSORS, {4: [0.958] * 3, 16: [0.999] * 3, 8: [0.979, 0.951, 0.985]})
    assert sweep.answer.paragraphs[:2] == [
        "The usable capacity is 99.9 % with 16 sensors, 97.9 % (worst seed 95.1 %) with 8, and 95.8 % with 4.",
        "With 16 sensors, the pack balances in 500 s; with 8 and 4, it never balances.",
    ]
    assert sweep.findings[:2] == ["3 of 9 runs balanced.", "Of the others, 6 stalled."]
    assert sweep.as_text(sweep.judged_measures)[1][1][:3] == [
        "8",
        "0 of 3 balanced, 3 stalled",
        "97.9 %\nworst: 95.1 %, seed 1",
    ]
    assert sweep_figures(sweep)[0].name == "usable-capacity"


def test_harm_comes_first_with_its_values_cell_time_and_fault():
    leak = [{"type": "leak", "label": "leak, cell 3", "at_s": 0.0, "until_s": None}]
    drained = battery(0.04, "harmed", harm=[{"kind": "drained", "cell": 3, "time_s": 7200.0}], events=leak)
    runs = {1e3: [battery(0.999, events=leak)], 10.0: [battery(0.84, events=leak)], 0.05: [drained]}
    sweep = sweep_of({"events[1].resistance": "Ohm"}, runs)
    assert sweep.verdict.startswith(
        "Of 3 runs, 1 harmed a cell. The harm came with events[1].resistance = 50 mΩ. "
        "At the earliest, cell 3 was drained at 2 h, during the fault leak (cell 3). Under the fault leak (cell 3), "
        "the usable capacity is 4.0 % (harmed) with events[1].resistance = 50 mΩ, 84.0 % with 10 Ω, "
        "and 99.9 % with 1 kΩ."
    )
    assert sweep.answer.tone == "bad"


def test_seeds_that_failed_or_did_not_balance_are_counted():
    seeds = [capacitors(50.0), capacitors(None, "diverged"), capacitors(900.0, "oscillating"), failed()]
    verdict = sweep_of(DELAY, {0.0: [capacitors(40.0)] * 4, 1.0: seeds}).verdict
    assert verdict.startswith("Of 8 runs, 1 failed.")
    assert "with 1 s, it balances in 1 of 4 seeds (1 failed, 1 diverged and 1 oscillated)" in verdict


def test_the_answer_does_not_depend_on_the_order_of_the_values():
    grid = list(itertools.product([220.0, 56.0, 22.0], [0.0, 0.01], ["a", "b"]))
    share = dict(zip(grid, np.random.default_rng(1).choice([0.95, 0.995, 0.999], (12, 2)).tolist(), strict=True))
    varied = {"circuit.bleed_resistance": "Ohm", "sensors.offset.sd": "V", "case": ""}
    one, other = (shares(varied, {at: share[at] for at in order}, require=[USABLE]) for order in (grid, grid[::-1]))
    assert everything(one) == everything(other)
    assert one.as_text(one.shown_measures) == other.as_text(other.shown_measures)


def test_a_grid_of_two_keys_does_not_hide_its_worst_corner():
    grid = {(delay, loss): [0.5 if delay and loss else 0.999] for delay in (0.0, 1.0, 2.0) for loss in (0.0, 0.5)}
    assert (
        "at worst 50.0 %, with network.delay = 1 s, network.loss = 50 % (and with 1 other combination)."
        in (shares(DELAY | {"network.loss": ""}, grid).answer.paragraphs[0])
    )


@pytest.mark.parametrize(
    ("varied", "by_value", "says"),
    [
        (SENSORS, {4: [0.9], 8: [0.992], 16: [0.999]}, "The fewest sensors that meet {} in every seed are 8. With 4"),
        (SENSORS, {8: [0.999, 0.98, 0.999], 16: [1.0] * 3}, "are 16. With 8 sensors, 2 of 3 seeds meet it."),
        (
            DELAY,
            {60.0: [0.995], 0.0: [0.999]},
            "that meets {} in every seed is 1 min, but that is only the end of the grid",
        ),
        (DELAY, {0.0: [0.999], 1.0: [0.9], 2.0: [0.999], 3.0: [0.9]}, "is 2 s, but that is no safe limit"),
        (DELAY, {0.0: [0.9], 1.0: [0.8]}, "No value of network.delay meets {} in every seed."),
        (
            {"network.bitrate": "bit/s"},
            {10.0: [0.9], None: [1.0], 1e3: [0.995]},
            "The lowest network.bitrate that meets {} in every seed is 1 kbit/s.",
        ),
        (CONTROLLER, {"a": [0.999], "b": [0.9]}, "Every seed meets {} with the controller a, but not with b."),
        ({"cells.count": ""}, {8: [0.999], 16: [0.995], 32: [0.9]}, "with cells.count = 8 and 16, but not with 32."),
    ],
)
def test_require_names_the_hardest_value_that_every_seed_meets(varied, by_value, says):
    sweep = shares(varied, by_value, require=[USABLE])
    assert says.format(USABLE) in sweep.answer.paragraphs[0]
    assert [row["meets"] for row in sweep] == [row["final_usable_share"] >= 0.99 for row in sweep]
    assert "end of the run" not in sweep.verdict


@pytest.mark.parametrize(
    ("condition", "beyond", "caveat"),
    [
        ("time_to_balance_s<=2h", capacitors(None, "unfinished", final_trend=-0.1), "only the end of the run"),
        ("time_to_balance_s<=100", capacitors(None, "unfinished", final_trend=-0.1), None),
        ("time_to_balance_s<=2h", capacitors(None, "stalled"), None),
        ("time_to_balance_s<=2h", capacitors(990.0, "oscillating"), None),
        ("outcome==balanced", failed(), "Runs failed there"),
    ],
)
def test_a_limit_says_when_it_comes_only_from_the_end_of_the_run_or_a_failure(condition, beyond, caveat):
    sweep = sweep_of(DELAY, {0.0: [capacitors(50.0)], 9.0: [beyond]}, [condition])
    assert [row["meets"] for row in sweep] == [True, False]
    assert "in every seed is 0 s." in sweep.verdict
    assert [text for text in ("only the end of the run", "Runs failed there") if text in sweep.verdict] == [
        caveat
    ] * bool(caveat)


def test_a_limit_that_is_met_only_by_draining_the_pack_says_so_in_its_first_sentence():
    drained = battery(0.999, energy_lost_J=0.6 * battery(1.0)["initial_energy_J"])
    first, values, *_ = sweep_of(DELAY, {0.0: [battery(0.999)], 1.0: [drained]}, [USABLE]).answer.paragraphs
    assert "is 1 s, although where it is met balancing used up as much as 60 % of the pack's energy" in first
    assert "99.9 % (using up 60 % of its energy) with 1 s" in values


def test_a_condition_that_cannot_mean_what_it_seems_to_is_said_so_first():
    on_plateau = sweep_of(DELAY, {0.0: [battery(0.9, time_to_balance_s=0.0)]}, ["time_to_balance_s<=1h"])
    assert "time_to_balance_s goes by voltage" in on_plateau.answer.paragraphs[0]
    improving = sweep_of(DELAY, {0.0: [capacitors(None, "unfinished", final_trend=-0.1)]}, [USABLE])
    assert "No run has a value for final_usable_share" in improving.answer.paragraphs[0]
    assert "end of the run" not in improving.verdict


def test_harm_before_a_failure_is_still_news():
    broken = failed() | {"harm": [{"kind": "overheat", "cell": 1, "time_s": 5.0}], "events": []}
    assert sweep_of(DELAY, {0.0: [broken]}).verdict.startswith(
        "Of 1 run, 1 harmed a cell and 1 failed. At the earliest"
    )


def test_shares_of_different_capacities_say_of_what():
    half = battery(
        1.0, **{f"{when}_possible_capacity_Ah": 1.5 for when in ("initial", "final")}, final_usable_capacity_Ah=1.5
    )
    sweep = sweep_of({"events[1].factor": ""}, {0.5: [half], 1.0: [battery(0.995)]})
    assert "100.0 % (of 1.5 Ah) with events[1].factor = 0.5, and 99.5 % (of 4.2 Ah) with 1." in sweep.verdict


@pytest.mark.parametrize(
    ("run", "says"),
    [
        (failed, "Even with no added fault, the run failed: It broke. Of 1 run with one fault each, 1 failed."),
        (
            lambda: battery(0.8, gain_over_no_balancer=-0.1, no_balancer_outcome="stalled"),
            "Even with no added fault, the balancer does worse",
        ),
    ],
)
def test_a_search_does_not_blame_faults_for_what_goes_wrong_without_them(run, says):
    sweep = sweep_of(
        {"fault": "", "case": ""}, {("none", "no added fault"): [run()], ("leak", "leak (cell 1)"): [run()]}
    )
    assert sweep.verdict.startswith(says) and "leak" not in sweep.verdict


def choices(times):
    return sweep_of(CONTROLLER, {f"c{n}": [capacitors(float(time)) for time in seeds] for n, seeds in enumerate(times)})


@pytest.mark.parametrize("shape", [(2, 8), (3, 12), (6, 3), (6, 20)])
def test_identical_choices_are_rarely_called_different_even_if_their_values_jump(shape):
    random, claims = np.random.default_rng(1), 0
    for _ in range(60):
        times = random.choice([100, 300], shape) + random.integers(0, 9, shape)
        claims += "seeds prove that" in everything(choices(times))
    assert claims <= 3


def test_a_choice_that_balances_only_some_seeds_is_not_proved_to_lose_less():
    def seeds(loss, balancing):
        return [capacitors(100.0 if seed < balancing else None, energy_lost_J=loss) for seed in range(12)]

    said = sweep_of(CONTROLLER, {"idle": seeds(0.01, 1), "lean": seeds(0.02, 12), "rich": seeds(0.03, 12)}).verdict
    assert "the energy lost is lower with the controller lean than with the controller rich." in said


def test_a_warning_names_the_values_that_alone_gave_it():
    quiet, loud = capacitors(100.0), capacitors(100.0, warnings=["It reached 3 A."])
    assert sweep_of(CONTROLLER, {"a": [quiet] * 2, "b": [loud] * 2}).warnings == [
        "In 2 runs, for example: It reached 3 A. This came only with b."
    ]
    assert sweep_of(CONTROLLER, {"a": [loud], "b": [loud]}).warnings == ["In 2 runs, for example: It reached 3 A."]


def test_controllers_whose_peak_currents_differ_are_said_to():
    def said(peak):
        runs = {"a": 1.6, "b": peak, "none": 0.0}
        return sweep_of(CONTROLLER, {name: [capacitors(9 + amps, peak_current_A=amps)] for name, amps in runs.items()})

    assert "differ in their peak current: 1.6 A with the controller a; 1.82 A with" in said(1.82).verdict
    assert "peak current" not in said(1.65).verdict


def test_no_balancer_is_one_name_in_a_list_of_controllers():
    said = sweep_of(CONTROLLER, {name: [battery(0.9)] for name in ("a", "none", "z")} | {"b": [battery(1.0)]}).verdict
    assert 'with a, "none" and z' in said


def test_a_real_difference_is_proved_with_the_number_of_seeds_that_the_answer_asks_for():
    def verdict(seeds):
        return choices([[101 + 50 * seed for seed in range(seeds)], [100 + 50 * seed for seed in range(seeds)]]).verdict

    assert "With 6 seeds, a small difference between choices may be chance. --seeds 7 can test it." in verdict(6)
    assert (
        "The seeds prove that the time to balance is lower with the controller c1 than with the controller c0."
        in verdict(7)
    )


def test_a_controller_that_never_balances_is_not_praised_for_its_low_loss():
    runs = {"off": [battery(0.75, energy_lost_J=0.0)] * 12, "on": [battery(0.995, energy_lost_J=3600.0)] * 12}
    sweep = sweep_of({"case": ""}, runs)
    assert 'The energy lost is 1 Wh with "on", and 0 Wh (not balanced) with "off".' in sweep.verdict
    assert "energy lost is better" not in everything(sweep)
    until_balance = next(one for one in sweep.shown_measures if one.name == "energy-lost-to-balance")
    assert sweep.variants[0].in_words(until_balance) == ("not balanced", "")


def test_a_balance_that_drained_the_pack_and_a_share_of_a_faded_capacity_are_marked():
    drained = capacitors(50.0, energy_lost_J=0.6 * capacitors(1.0)["initial_energy_J"])
    assert (
        "balances in 50 s (using up 60 % of its energy over the whole run)" in sweep_of(DELAY, {0.0: [drained]}).verdict
    )
    faded = battery(0.999, initial_possible_capacity_Ah=2 * battery(1.0)["final_possible_capacity_Ah"])
    assert "99.9 % (of a capacity that faded by 50 %)" in sweep_of(DELAY, {0.0: [faded]}).verdict


def test_traffic_is_shown_only_where_it_matters():
    def over_rates(loads):
        runs = {rate: [battery(0.95 + (load or 0) / 100, bus_load=load)] for rate, load in loads.items()}
        return sweep_of({"network.bitrate": "bit/s"}, runs)

    busy = over_rates({1e3: 2.0, 1e5: 0.02, None: None})
    assert "The bus is overloaded with network.bitrate = 1 kbit/s." in everything(busy)
    assert {figure.name for figure in sweep_figures(busy)} & {"bus-load", "messages", "reading-age"} == {"bus-load"}
    assert "bus-load" not in [one.name for one in over_rates({1e5: 0.0200, 1.01e5: 0.0198}).shown_measures]


def test_a_study_s_own_measure_leads():
    runs = {case: [battery(0.995, messages_sent=sent)] for case, sent in (("usual", 400), ("quiet", 40))}
    sweep = sweep_of({"case": ""}, runs, measures=["messages", "usable-capacity"])
    assert sweep.answer.paragraphs[0] == 'The message count is 40 with "quiet", and 400 with "usual".'
