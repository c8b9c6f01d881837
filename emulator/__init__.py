"""packemu: series battery packs with active balancing, run by independent agents over MQTT.

The names in `__all__` are the whole public API. They load on first use, so that agent processes and
`packemu --help` do not pay for the solver or the plots.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from packemu.agents.controllers.base import Controller, ControllerSettings
    from packemu.agents.controllers.view import DataSheet, Module, Neighbor, View
    from packemu.agents.estimation.charge_estimator import ChargeEstimator
    from packemu.agents.plugins import load_plugin, register_controller
    from packemu.api import read_result, run, run_async, sweep
    from packemu.core.errors import RunError, ScenarioError
    from packemu.core.settings import Amperes, Fraction, Seconds, Volts
    from packemu.fitting.api import fit
    from packemu.fitting.pack.result import PackFit
    from packemu.fitting.result import Fit
    from packemu.results.result import Result
    from packemu.scenarios.loading import load
    from packemu.scenarios.scenario import Scenario
    from packemu.studies.sweep import Sweep

__version__ = "0.1.0"

__all__ = [
    "Amperes",
    "ChargeEstimator",
    "Controller",
    "ControllerSettings",
    "DataSheet",
    "Fit",
    "Fraction",
    "Module",
    "Neighbor",
    "PackFit",
    "Result",
    "RunError",
    "Scenario",
    "ScenarioError",
    "Seconds",
    "Sweep",
    "View",
    "Volts",
    "fit",
    "load",
    "load_plugin",
    "read_result",
    "register_controller",
    "run",
    "run_async",
    "sweep",
]

_HOMES = {
    "agents.controllers.base": ("Controller", "ControllerSettings"),
    "agents.controllers.view": ("DataSheet", "Module", "Neighbor", "View"),
    "agents.estimation.charge_estimator": ("ChargeEstimator",),
    "agents.plugins": ("load_plugin", "register_controller"),
    "api": ("read_result", "run", "run_async", "sweep"),
    "core.errors": ("RunError", "ScenarioError"),
    "core.settings": ("Amperes", "Fraction", "Seconds", "Volts"),
    "fitting.api": ("fit",),
    "fitting.pack.result": ("PackFit",),
    "fitting.result": ("Fit",),
    "results.result": ("Result",),
    "scenarios.loading": ("load",),
    "scenarios.scenario": ("Scenario",),
    "studies.sweep": ("Sweep",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"packemu.{home}"), name)
    raise AttributeError(f"module 'packemu' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
