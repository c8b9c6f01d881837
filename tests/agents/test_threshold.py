"""The `threshold` controller on battery cells."""

import numpy as np

from support import emulate


def bleed(changes, **tables):
    cells = {"count": 6, "model": "nmc", "capacity": "1 Ah", "soc": [0.5, 0.56, 0.53, 0.5, 0.55, 0.52]}
    scenario = {"duration": "2 h", "cells": cells, "circuit": {"type": "passive"}, "controller": {"period": 2}}
    return emulate(scenario | tables, changes).summary


def test_only_a_cell_above_start_above_bleeds():
    summary = bleed({"controller.start_above": "3.78 V"})
    np.testing.assert_allclose(summary["final_voltage_V"], np.minimum(summary["initial_voltage_V"], 3.78), atol=2e-4)


def test_send_on_change_gives_the_same_balance_for_a_tenth_of_the_packets():
    load = {"repeat": True, "steps": [{"current": sign * 0.2, "duration": 600} for sign in (1, -1)]}
    always, seldom = (bleed(changes, load=load) for changes in ({}, {"controller.send_on_change": "2 mV"}))
    np.testing.assert_allclose(seldom["final_soc"], always["final_soc"], atol=0.003)
    assert seldom["messages_sent"] < 0.1 * always["messages_sent"]
