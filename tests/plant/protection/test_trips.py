"""When protection trips on readings, and what the load does then."""

import numpy as np
import pytest
from straight_line import CURRENT, SLOPE, run, scenario, summary_of

import packemu
from packemu.results.verdict import verdict_of
from support import emulate, numbers

LIMIT = {"max_voltage": 3.7}
TICK = 0.1


def about(seconds):
    """A reading is seen at the first tick after it has passed the limit."""
    return pytest.approx(seconds + TICK / 2, abs=0.6 * TICK)


@pytest.mark.parametrize(
    ("network", "keys", "late"),
    [
        ({}, {}, 0),
        ({"delay": 3}, {}, 12),
        ({"delay": 3}, {"debounce": 2}, 14),
        ({"delay": 3}, {"module": 4}, 3),
        ({"delay": 3}, {"module": 5}, 0),
        ({"delay": 3, "graph": "ring"}, {}, 3),
        ({"delay": 3, "graph": "star"}, {"module": 2}, 6),
        ({"delay": 1, "links": [{"from": 4, "to": 3, "delay": 7}, {"from": 2, "to": 3, "delay": 9}]}, {}, 10),
        ({"delay": 1, "graph": "ring", "links": [{"from": 5, "to": 1, "delay": 9}]}, {}, 4),
        ({"bitrate": "1 Mbit/s"}, {}, 4 * TICK),
    ],
)
def test_the_overshoot_is_the_slope_times_the_delays_and_the_debounce(network, keys, late):
    summary = summary_of(LIMIT | keys, network=network)
    assert summary["load_cut_s"] == about(100 + late)
    assert (summary["highest_voltage_V"] - 3.7) / SLOPE == about(late)
    (cut,) = summary["load_cuts"]
    assert (cut["cause"], cut["cell"], cut["is_false"]) == ("max_voltage", 5, False)
    assert cut["reading_age_s"] == pytest.approx(late - keys.get("debounce", 0))
    assert (cut["reading_V"] - 3.7) / SLOPE == about(keys.get("debounce", 0))


def test_a_discharge_trips_on_the_lowest_reading_and_the_sensors_delay_adds_to_its_age():
    summary = summary_of(
        {"min_voltage": 3.3}, [0.5, 0.5, 0.4, 0.5, 0.5], CURRENT, network={"delay": 2}, sensors={"delay": 5}
    )
    assert (3.3 - summary["lowest_voltage_V"]) / SLOPE == about(9)
    assert (
        summary["load_cuts"][0]["reason"]
        == "cell 3 read 3.2999 V, below the limit of 3.3 V, and that reading was 9 s old"
    )


@pytest.mark.parametrize("offset", [-0.03, 0.01, 0.04])
def test_an_offset_moves_the_trip_by_just_that_offset(offset):
    summary = summary_of(LIMIT, sensors={"offset": [0, 0, 0, 0, offset]})
    assert (summary["highest_voltage_V"] + offset - 3.7) / SLOPE == about(0)
    assert (summary["trip_count"], summary["false_trip_count"]) == (1, offset > 0.02)
    assert ("cut the load once with no cell at its limit" in verdict_of(summary).headline) == (offset > 0.02)


def test_a_shared_sensor_hides_half_of_the_gap_and_a_cell_with_none_is_not_guarded():
    shared, unread = (summary_of(LIMIT, sensors={"spans": spans}) for spans in (["1-3", "4-5"], ["1-4"]))
    assert (shared["highest_voltage_V"], unread["highest_voltage_V"]) == pytest.approx((3.75, 3.8), abs=2e-4)
    assert shared["load_cuts"][0]["reason"].startswith("the mean of cells 4 to 5 read")
    assert unread["warnings"][0].startswith("Protection cannot guard 1 cell(s), such as cell 5")


@pytest.mark.parametrize(("length", "cuts"), [(1.9, 0), (2.2, 1)])
def test_a_glitch_shorter_than_the_debounce_does_not_trip(length, cuts):
    glitch = {"type": "sensor-offset", "cell": 2, "offset": 1, "at": 10, "until": 10 + length}
    assert summary_of(LIMIT | {"debounce": 2}, events=[glitch], duration=20)["trip_count"] == cuts


SILENCES = {
    "partition": {"type": "partition", "modules": "4-5"},
    "link": {"type": "link", "from": 4, "to": 3},
    "crash": {"type": "agent-crash", "module": 4},
    "dropout": {"type": "sensor-dropout", "cell": 4},
    "thermometer": {"type": "temperature-sensor", "cell": 4, "dropout": True},
}


@pytest.mark.parametrize("silence", SILENCES.values(), ids=SILENCES)
@pytest.mark.parametrize("current", [-CURRENT, CURRENT])
def test_silence_opens_the_contactor_after_the_timeout_until_it_is_over(silence, current):
    protection = {"timeout": 5, "max_temperature": "45 degC"}
    result = run(protection, current=current, events=[silence | {"at": 20, "until": 40}], duration=60)
    (cut,) = result.summary["load_cuts"]
    assert (cut["time_s"], cut["cause"], cut["module"], cut["reading_age_s"]) == (25, "timeout", 4, 5.1)
    assert result.summary["load_charge_Ah"] == pytest.approx(current * 45 / 3600)
    assert result["time_s"][result["charge_open"] & result["discharge_open"]][[0, -1]] == pytest.approx(
        [25, 39.9], abs=0.11
    )


def test_a_ring_goes_round_a_broken_link_and_a_crashed_agent_passes_nothing_on():
    ring = {"graph": "ring", "delay": 1}
    broken = summary_of(LIMIT | {"timeout": 5}, network=ring, events=[{"type": "link", "from": 5, "to": 1, "at": 9}])
    assert [(cut["cause"], cut["time_s"]) for cut in broken["load_cuts"]] == [("max_voltage", about(104))]
    crashed = summary_of(LIMIT, events=[{"type": "agent-crash", "module": 3, "at": 9}])
    assert crashed["load_cuts"][0]["cell"] == 1 and crashed["load_cut_s"] == about(200)
    holder = summary_of(LIMIT, events=[{"type": "agent-crash", "module": 1, "at": 9}])
    assert holder["load_cuts"] == []


def test_a_lossy_link_makes_readings_as_old_as_the_closed_form():
    loss = {"links": [{"from": link + 1, "to": link, "loss": 0.6} for link in (2, 4)]}
    result = run({}, [0.1] * 4 + [0.6], network=loss, duration=390, record_every=TICK)
    age = (result["terminal_voltage_V"][:, 4] - result["highest_reading_V"])[50:] / SLOPE
    assert age.mean() == pytest.approx(2 * TICK * 0.6 / 0.4, rel=0.08)


NETWORKS = [
    {"delay": 2},
    {"delay": 1, "jitter": 0.5, "graph": "ring"},
    {"bitrate": "125 kbit/s"},
    {"bitrate": "2 kbit/s", "delay": 0.25},
    {"bitrate": "19 kbit/s", "graph": "star"},
]


@pytest.mark.parametrize("network", NETWORKS, ids=str)
def test_a_timeout_that_a_healthy_pack_could_not_meet_is_refused_with_one_that_it_does(network):
    tables = {"network": network, "sensors": {"delay": 0.3}, "duration": 60}
    with pytest.raises(packemu.ScenarioError, match=r"protection.timeout: .* Use at least [\d.]+ s") as refusal:
        packemu.load(scenario({"timeout": 0.35}, **tables))
    least = float(str(refusal.value).split("at least ")[1].split()[0])
    assert summary_of({"timeout": least}, **tables)["load_cuts"] == []
    assert network != NETWORKS[0] or least == 8.3


def test_the_cold_stops_charging_but_not_discharging_until_it_is_warmer_by_the_margin():
    ambient = {"time": [0, 100], "temperature": ["-5 degC", "15 degC"]}
    steps = [{"current": CURRENT, "duration": 10}, {"current": -CURRENT, "duration": 5}]
    load = {"steps": steps, "repeat": True}
    summary = summary_of({"min_charge_temperature": "0 degC"}, thermal={"ambient": ambient}, load=load, duration=60)
    assert [cut["time_s"] for cut in summary["load_cuts"]] == [10, 25, 40]
    assert summary["load_cuts"][0]["reading_C"] == -5 and summary["trip_count"] == 1
    assert summary["load_charge_Ah"] == pytest.approx(CURRENT * (40 - 5) / 3600)


def test_the_cold_ends_a_charge_that_has_no_duration_so_that_the_discharge_follows():
    steps = [{"current": -CURRENT, "until_voltage": 3.8}, {"current": CURRENT, "until_voltage": 3.4}]
    summary = summary_of({"min_charge_temperature": "0 degC"}, thermal={"ambient": "-5 degC"}, load={"steps": steps})
    assert (summary["charged_Wh"], summary["cycles"][0]["end_s"]) == (0, pytest.approx(100))
    assert "the cold still stops charging" in verdict_of(summary).headline


@pytest.mark.parametrize("delay", [13, 20, 31, 47])
def test_a_trip_that_comes_after_the_harm_does_not_count_as_in_time(delay):
    summary = summary_of({}, [0.1] * 4 + [0.9], tick=1, cells={"resistance": 0.003}, network={"delay": delay})
    assert summary["harm"][0]["time_s"] < summary["load_cut_s"] and summary["tripped_before_harm"] is False


def test_a_hot_reading_pauses_a_step_and_the_limit_is_that_of_thermal_if_left_out():
    hot = {"type": "temperature-sensor", "cell": 2, "offset": 30, "at": 10, "until": 30}
    load = {"steps": [{"current": CURRENT, "until_soc": 0.42}]}
    summary = summary_of({}, thermal={"max_temperature": "45 degC"}, events=[hot], load=load)
    assert summary["cycles"][0]["end_s"] == pytest.approx(120)
    assert summary["load_cuts"][0]["reason"].startswith("cell 2 read 55 °C, above the limit of 45 °C")
    assert summary["false_trip_count"] == 1


def test_a_cut_ends_a_step_and_a_constant_load_returns_by_its_margin_on_readings():
    steps = [{"current": -CURRENT, "until_voltage": 3.7}, {"current": CURRENT, "duration": 10}]
    stepped = summary_of(LIMIT, sensors={"offset": 0.05}, load={"steps": steps})
    assert stepped["cycles"][0]["end_s"] == about(60)
    high = {"type": "sensor-offset", "cell": 5, "offset": 0.2, "at": 10, "until": 20}
    for margin, flowed in ((None, 10), (0.095, 10), (0.085, 20)):
        load = {"current": -CURRENT, "reconnect_margin": margin}
        result = run(LIMIT, load=load, events=[high], duration=30)
        assert result.summary["load_charge_Ah"] == pytest.approx(-CURRENT * flowed / 3600)
        assert result["charge_open"][-1] == (flowed == 10) and not result["discharge_open"].any()


def test_a_hold_at_the_very_limit_does_not_trip_sound_sensors():
    steps = [{"current": -CURRENT, "until_voltage": 3.7}, {"hold_voltage": 3.7, "duration": 100}]
    summary = summary_of(LIMIT, cells={"resistance": 0.01}, load={"steps": steps})
    assert (summary["load_cuts"], summary["cycle_count"]) == ([], 1)


def test_without_the_table_protection_is_ideal_and_the_verdict_says_so():
    result = run(None, cells={"max_voltage": 3.7}, network={"delay": 30}, sensors={"offset": -0.3})
    assert result.summary["load_cuts"] == [
        {"time_s": pytest.approx(100), "reason": "cell 5 reached its limit of 3.7 V"}
    ]
    assert dict(verdict_of(result.summary).answers)["Protection"].startswith("Protection was ideal")
    assert "charge_open" not in result.columns


@pytest.mark.parametrize("controller", ["none", "threshold"])
def test_every_transport_gives_the_same_numbers(controller):
    network = {"delay": 2, "jitter": 1, "loss": 0.3, "burst_loss": 0.1, "bitrate": "5 kbit/s"}
    protection = {"max_voltage": 3.63, "timeout": 17, "charge_limit": [{"voltage": [3.6, 3.7], "current": [4, 0]}]}
    table = scenario(protection, tick=1, network=network, sensors={"noise": 0.002}, duration=60)
    table["controller"]["type"] = controller
    in_memory, by_broker = emulate(table), packemu.run(table, broker="embedded")
    assert numbers(in_memory.summary) == numbers(by_broker.summary) and in_memory.summary["trip_count"]
    np.testing.assert_array_equal(in_memory["highest_reading_V"], by_broker["highest_reading_V"])


def test_its_packets_take_their_share_of_the_bus():
    summary = summary_of({}, network={"bitrate": "128 kbit/s"})
    assert summary["bus_load"] == pytest.approx(5 * (1 + 2) * 1e-3 / TICK, rel=1e-3)


def test_a_run_can_stop_once_protection_has_ended_the_last_step():
    summary = summary_of(LIMIT, load={"steps": [{"current": -CURRENT, "duration": 200}]}, stop="load-ended")
    assert summary["complete"] and summary["simulated_time_s"] == pytest.approx(summary["load_cut_s"] + TICK)
