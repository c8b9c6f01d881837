"""Findings, on rows made from formulas, so that the right answer is known."""

import numpy as np
import pytest
from scipy import stats

from packemu.report.sweep.figures import sweep_figures
from packemu.studies.analysis import Sweep
from packemu.studies.findings import Findings
from packemu.studies.measures import TIME
from packemu.studies.paired import Comparison

DELAY = {"network.delay": "s"}


def row(values, seed, time, outcome=None, **more):
    """A capacitor run of 1000 s that loses 1 J in each second until it has balanced."""
    ending = {"complete": True, "simulated_time_s": 1000.0, "module_count": 4, "energy_lost_J": 5.0}
    ending |= {"outcome": outcome} if outcome else {}
    return {**values, "seed": seed, "time_to_balance_s": time, "energy_lost_to_balance_J": time, **ending, **more}


def sweep_of(varied, rows):
    return Sweep("made up", "", varied, rows, [])


def over_delays(times, seeds=3, outcome=None):
    """The seeds differ twofold and more, which only a paired comparison sees through."""
    rows = [
        row({"network.delay": delay}, seed, time and time * (1 + seed), outcome)
        for delay, time in times.items()
        for seed in range(seeds)
    ]
    return sweep_of(DELAY, rows)


def text(sweep):
    return " ".join([sweep.verdict, *sweep.findings])


def test_limits_lie_between_the_right_values_and_are_given_in_the_pack_s_time_scale():
    sweep = over_delays({delay: 50 * (1 + delay / 15) for delay in (20.0, 0.0, 1.0, 2.0, 10.0, 50.0)})
    assert sweep.verdict == "Time to balance gets 10 % worse between network.delay = 1 s and 2 s."
    assert "gets 10 % worse between 1 s and 2 s (0.01 to 0.02 × the time scale)" in text(sweep)
    assert "gets 100 % worse between 10 s and 20 s (0.1 to 0.2 × the time scale)" in text(sweep)
    assert "is 100 s (50 s to 150 s) at 0 s" in text(sweep)


def test_the_end_of_the_grid_is_not_called_a_limit():
    sweep = over_delays({0.0: 50.0, 1.0: 51.0, 2.0: 52.0})
    assert "less than 10 % worse up to network.delay = 2 s, the end of the grid" in sweep.verdict
    assert "between" not in text(sweep)


@pytest.mark.parametrize("outcome", ["unfinished", "stalled", "diverged", None])
def test_each_cause_is_named_and_none_is_made_up(outcome):
    rows = [row({"network.delay": 0.0}, seed, 950.0 + seed, "balanced") for seed in range(3)]
    rows += [row({"network.delay": 9.0}, seed, None, outcome) for seed in range(3)]
    said = text(sweep_of(DELAY, rows))
    words = {"unfinished": "had not finished", "stalled": "stalled", "diverged": "diverged"}
    assert [name for name, word in words.items() if word in said] == ([outcome] if outcome else [])
    is_limit = outcome in ("stalled", "diverged")
    assert ("100 % worse between 0 s and 9 s" in said) == is_limit
    assert ("only the end of the run" in said) != is_limit


def test_an_unfinished_run_still_shows_that_it_takes_at_least_as_long_as_it_ran():
    said = text(over_delays({0.0: 10.0, 5.0: None}, outcome="unfinished"))
    assert "gets 100 % worse between 0 s and 5 s" in said


def test_a_failed_run_does_not_count_against_its_value():
    sweep = over_delays({0.0: 50.0, 1.0: 50.0, 2.0: 50.0})
    for failed in sweep.rows[6:]:
        failed.update(complete=False, time_to_balance_s=None)
    assert "up to network.delay = 1 s, and beyond that runs failed, so nothing is known" in sweep.verdict


def two_choices(first, second):
    rows = [
        row({"controller.type": name}, seed, float(time))
        for name, times in (("a", first), ("b", second))
        for seed, time in enumerate(times)
    ]
    return sweep_of({"controller.type": ""}, rows)


def test_choices_differ_only_where_the_seeds_say_so():
    assert two_choices([110, 221, 329], [100, 200, 300]).verdict.startswith("Time to balance is lowest for b at")
    assert "seeds do not prove a difference" in two_choices([100, 250, 280], [110, 200, 300]).verdict
    assert "lowest" not in text(two_choices([100], [500]))
    assert "One seed cannot show" in text(two_choices([100], [500]))


def test_the_test_is_scipy_s_paired_t_test_and_rarely_finds_what_is_not_there():
    random, claims = np.random.default_rng(1), 0
    for _ in range(200):
        first, second = random.lognormal(4, 0.2, (2, 4))
        claimed = Comparison.of(*two_choices(first, second).variants, TIME).is_worse()
        expected = stats.ttest_rel(np.log(first), np.log(second * 1.0001), alternative="greater")
        assert claimed == (expected.pvalue < 0.025)
        claims += claimed
    assert 0 < claims < 12


def battery(values, seed, usable, **more):
    """Its voltages are level from the start, as on LFP's plateau, but its charges never are."""
    charge = {"final_soc_spread": 0.2, "time_to_soc_balance_s": None, "final_possible_capacity_Ah": 200.0}
    energy = {"final_usable_capacity_Ah": usable, "energy_lost_J": 977 * 3600.0, "discharged_Wh": 0.0}
    return row(values, seed, 0.0, "stalled", **charge, **energy) | more


def test_battery_cells_are_judged_on_charge_and_the_most_sensors_are_the_ideal():
    usable = {2: 80.0, 4: 170.0, 8: 195.0, 16: 198.0}
    rows = [battery({"sensors.count": count}, seed, usable[count] + seed) for count in usable for seed in range(3)]
    sweep = sweep_of({"sensors.count": ""}, rows)
    assert sweep.findings[0] == "0 of 12 runs balanced."
    assert sweep.verdict == "Usable capacity falls by 1 % between sensors.count = 16 and 8."
    assert "falls by 10 % between 8 and 4" in text(sweep)
    assert "halves between 4 and 2" in text(sweep)
    assert "99.5 % (99 % to 100 %) at 16" in text(sweep)
    assert "977 Wh" in text(sweep)
    assert sweep_figures(sweep)[0].name == "usable-capacity"


def test_a_low_loss_is_not_praised_without_saying_that_the_pack_did_not_balance():
    rows = [battery({"case": "off"}, seed, 150.0, energy_lost_J=0.0) for seed in range(3)]
    rows += [battery({"case": "on"}, seed, 199.0, time_to_soc_balance_s=29.6 * 86400) for seed in range(3)]
    sweep = sweep_of({"case": ""}, rows)
    assert sweep.verdict == 'Usable capacity is highest for "on" at 99.5 %, against "off" at 75 %.'
    assert 'Energy lost is lowest for "off" at 0 Wh (0 of 3 balanced, 3 stalled)' in text(sweep)
    assert "29.6 days" in text(sweep)


def test_traffic_is_shown_only_where_it_matters_and_a_bus_with_no_limit_is_the_ideal():
    def over_rates(loads):
        rows = [
            battery({"network.bitrate": rate}, seed, 190.0, bus_load=load, messages_sent=400, mean_reading_age_s=1.0)
            for rate, load in loads.items()
            for seed in range(2)
        ]
        return sweep_of({"network.bitrate": "bit/s"}, rows)

    busy = over_rates({1e3: 2.0, 1e5: 0.02, None: None})
    assert "At 1 kbit/s the bus is overloaded, at 200 %" in text(busy)
    assert "down to network.bitrate = 1 kbit/s" in busy.verdict
    assert {figure.name for figure in sweep_figures(busy)} & {"bus-load", "messages", "reading-age"} == {"bus-load"}
    assert "us load" not in text(over_rates({1e5: 0.0200, 1.01e5: 0.0198}))


def test_unequal_cells_are_balanced_once_their_capacity_is_usable():
    rows = [battery({"case": "on"}, seed, 199.0, time_to_capacity_balance_s=7200.0) for seed in range(2)]
    sweep = sweep_of({"case": ""}, rows)
    assert sweep.findings[0] == "2 of 2 runs balanced."
    assert TIME.statistic(sweep.variants[0]).median == 7200


def test_the_worst_value_is_named_also_inside_the_grid_and_loss_is_scaled_by_the_age_of_readings():
    """20 Ah are missing at the start, so at 2 A the time scale is 10 h."""
    start = {"initial_possible_capacity_Ah": 200.0, "initial_usable_capacity_Ah": 180.0, "peak_current_A": 2.0}
    rows = [
        battery({"network.loss": loss}, seed, usable, mean_reading_age_s=age, **start)
        for loss, usable, age in ((0.0, 200.0, 0.0), (0.5, 199.0, 360.0), (0.9, 100.0, 3600.0), (0.99, 180.0, 9e3))
        for seed in range(2)
    ]
    said = text(sweep_of({"network.loss": ""}, rows))
    assert "is 100 % at 0 %, 50 % at 90 % and 90 % at 99 %. The pack starts with 90 %." in said
    assert "between 50 % and 90 % (a reading age of 0.01 to 0.1 × the time scale)" in said


def test_the_case_that_costs_most_capacity_is_named_beside_the_best_one():
    cases = {"usual": (400, 199.0), "quiet": (40, 199.0), "broken": (390, 150.0)}
    rows = [
        battery({"case": case}, seed, usable, messages_sent=sent)
        for case, (sent, usable) in cases.items()
        for seed in range(2)
    ]
    found = Findings(Sweep("made up", "", {"case": ""}, rows, [], measures=["messages", "usable-capacity"]))
    assert found.verdict.text == 'Message count is lowest for "quiet" at 40, against "usual" at 400.'
    assert found.answers == ['Usable capacity falls most with "broken" at 75 %, against "usual" at 99.5 %.']
