"""What `[protection]` refuses, and what it warns of."""

import tomllib

import pytest
from straight_line import scenario

import packemu
from packemu.scenarios.loading import to_toml


def table(name="charge_limit", **keys):
    return {name: [{"voltage": [3.6, 3.7], "current": [5, 1]} | keys]}


APART = {"network": {"edges": [[1, 2], [3, 4], [4, 5]]}}
REFUSED = [
    ({"module": 6}, {}, "protection.module: there is no module 6"),
    ({"max_voltage": 2.9}, {}, "protection.max_voltage: leaves no room"),
    ({"min_charge_temperature": "42 degC", "max_temperature": "45 degC"}, {}, "min_charge_temperature: leaves no room"),
    ({"max_temperature": 45}, {}, "protection.max_temperature: "),
    ({"timeout": 0}, {}, "protection.timeout: "),
    ({"timeout": 9}, APART, "protection.timeout: can never be met, because the readings of modules 3"),
    ({}, {"network": {"delay": 900}, "duration": "9 h", "cells": {"count": 20}, "soc": 0.5}, "protection: would get"),
    (table(current=[-5, -1]), {}, "charge_limit[1].current: has a negative value"),
    (table(current=[5]), {}, "charge_limit[1].current: has 1 value(s). Give 2"),
    (table(voltage=[3.6, 3.6]), {}, "charge_limit[1].voltage: must rise or fall"),
    (table(voltage=None), {}, "charge_limit[1].voltage: is missing"),
    (table(temperature=["0 degC", "9 degC"]), {}, "charge_limit[1].temperature: cannot be combined"),
]


@pytest.mark.parametrize(("protection", "tables", "message"), REFUSED)
def test_it_is_refused(protection, tables, message):
    with pytest.raises(packemu.ScenarioError) as refusal:
        packemu.load(scenario(protection, **tables))
    assert message in str(refusal.value)


DOUBTED = [
    ({"max_voltage": 19}, {}, "protection.max_voltage is 15 V outside the cells' window"),
    ({"debounce": 0.01}, {}, "protection.debounce of 10 ms acts as 100 ms"),
    ({}, APART, "Protection cannot guard every cell"),
    ({"max_voltage": 3.7}, {"load": {"steps": [{"current": -1, "until_voltage": 3.8}]}}, "load.steps[1].until_voltage"),
    (table(voltage=[18, 19]), {}, "protection.charge_limit[1].voltage is outside"),
    (table("discharge_limit"), {}, "protection.discharge_limit[1] allows more current as a cell gets empty"),
]


@pytest.mark.parametrize(("protection", "tables", "warning"), DOUBTED)
def test_it_gets_a_warning(protection, tables, warning):
    (found,) = packemu.load(scenario(protection, **tables)).warnings
    assert found.startswith(warning)


@pytest.mark.parametrize(
    "protection", [{}, {"min_temperature": "-9 degC", **table(voltage=None, temperature=["0 degC", "9 degC"])}]
)
def test_a_saved_scenario_has_the_same_protection(protection):
    loaded = packemu.load(scenario(protection))
    assert packemu.load(tomllib.loads(to_toml(loaded))).protection == loaded.protection is not None
