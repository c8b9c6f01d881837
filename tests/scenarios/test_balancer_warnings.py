"""Warnings of a circuit, a controller and sensors that do not work together."""

import pytest

import packemu

PACK = {
    "duration": "1 day",
    "cells": {"count": 8, "model": "nmc", "capacity": "20 Ah", "soc": {"min": 0.45, "max": 0.53}},
    "circuit": {"type": "passive"},
    "controller": {"type": "threshold", "period": 10},
}
SHUTTLE = {"circuit.type": "shuttle"}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (SHUTTLE | {"sensors.lead_resistance": "2 mOhm"}, "Set sensors.pause_balancing = true"),
        (SHUTTLE | {"sensors.count": 4}, "Some cells share a sensor"),
        (SHUTTLE | {"sensors.delay": "30 min"}, "One tick with sensors.delay moves a cell"),
        ({"circuit.max_bleeding": 4}, "Set circuit.cells_per_module"),
        ({"circuit.adjacent_bleeding": False}, "Set circuit.cells_per_module"),
        ({"circuit.type": "cell-to-stack", "circuit.cells_per_module": 1}, "its own charge back"),
        ({"controller.rest_time": "10 min"}, "controller.rest_time has no effect"),
        ({"controller.rest_current": "1 A"}, "controller.rest_current has no effect"),
        ({"controller.stop_below": "5 V"}, "Nothing is balanced until every cell reads 5 V"),
    ],
)
def test_each_slip_gets_one_warning(changes, words):
    (warning,) = packemu.load(PACK, set=changes).warnings
    assert words in warning


@pytest.mark.parametrize(
    "changes",
    [
        SHUTTLE | {"sensors.lead_resistance": "2 mOhm", "sensors.pause_balancing": True},
        {"sensors.count": 4},
        {"circuit.max_bleeding": 2, "circuit.cells_per_module": 4},
        {"controller.when": "resting", "controller.rest_time": "10 min", "controller.rest_current": "1 A"},
        {"controller.stop_below": "3 V"},
    ],
)
def test_what_works_gets_none(changes):
    assert packemu.load(PACK, set=changes).warnings == []
