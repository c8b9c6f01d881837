"""A controller of your own that uses the estimator of `charge`:

packemu run passive-charge --plugin bleed_by_charge.py --set controller.type=bleed-by-charge
"""

import math

import packemu


class BleedByCharge(packemu.Controller):
    """Bleeds a cell while it is surely fuller than another cell of its own module or of a neighbouring one."""

    name = "bleed-by-charge"
    circuits = ("passive",)
    needs_battery_cells = True

    def __init__(self, settings: packemu.ControllerSettings, module: packemu.Module) -> None:
        super().__init__(settings, module)
        if module.circuit.get("max_bleeding") or not module.circuit["adjacent_bleeding"]:
            raise ValueError("it counts charge at full duty, so remove max_bleeding and adjacent_bleeding")
        self.estimators = [packemu.ChargeEstimator(module.cell, settings.period) for _ in module.cells]
        self.duties = [0.0] * len(module.cells)

    def step(self, view: packemu.View) -> tuple[list[float], float | None]:
        module, cells = self.module, self.estimators
        for cell, voltage, temperature, duty in zip(cells, view.voltage, view.temperature, self.duties, strict=True):
            bleed_current = duty * voltage / module.circuit["bleed_resistance"]
            cell.update(view.tick, voltage, view.current, temperature, bleed_current, module.pause_balancing)
        self.estimated_soc = [cell.soc for cell in cells]
        self.suspect_sensors = {sensor for sensor, cell in zip(module.sensors, cells, strict=True) if cell.suspect}

        known = [cell for cell in cells if not (cell.suspect or math.isnan(cell.soc))]
        emptiest = min((cell.soc + cell.own_soc_sd for cell in known), default=None)
        bounds = [emptiest, *(neighbor.message for neighbor in view.neighbors)]
        level = min((bound for bound in bounds if bound is not None), default=math.inf)
        self.duties = [float(cell in known and cell.soc - cell.own_soc_sd > level) for cell in cells]
        return self.duties, emptiest
