"""What each key of a run's summary and each column of its time series means. docs/results.md is written from this."""

SUMMARY = {
    "The run": {
        "format_version, packemu_version": "The versions of the file and of the release that wrote it.",
        "complete, error": "Whether the run reached its end, and if not, why.",
        "warnings": "What may make the results wrong or misleading. Read them before you use a number.",
        "name, seed, cell_model, circuit_type, controller_type, tick_s": "From the scenario.",
        "cell_count, module_count, sensor_count": (
            "The numbers of cells, modules and voltage sensors. The last is 0 if no controller or protection uses any."
        ),
        "levels_modules": "False if the pack has several modules, and its circuit moves charge only within each.",
        "switch_count, diode_count, magnetic_count, capacitor_count, resistor_count": (
            "The parts of the power stage, without body diodes."
        ),
        "simulated_time_s": "How far the run got.",
        "rated_current_A, switching_power_W": "As in `[circuit]`. The first is null for a circuit with no rating.",
        "wall_time_s": "How long the whole run took.",
        "realtime_factor": "The simulated time divided by the wall time of the ticks alone.",
    },
    "Harm": {
        "harm": (
            "The first [harm](reports.md#harm) of each kind to each battery cell, with `kind`, `cell` and `time_s`. "
            "It lists the earliest 1,000, and is empty for a healthy run."
        ),
        "highest_voltage_V, lowest_voltage_V": "The extreme terminal voltages of any cell, also inside a tick.",
        "beyond_curve": (
            "The share of its capacity by which any cell has passed an end of its curve. If it is above 0, voltages "
            "were extrapolated. At 0.25 the run has ended early."
        ),
    },
    "Protection": {
        "protection": '`"readings"` with [a `[protection]` table](protection.md). Otherwise it is `"ideal"`, and the '
        "next keys are null.",
        "protection_limits": "The limits on readings that applied, by their keys, in volts and kelvin.",
        "trip_count": "How many trips have cut the load.",
        "false_trip_count": "How many of those trips were [false](protection.md#false-trips).",
        "tripped_before_harm": "Whether protection was tripped against the first harm when it came. Null with no harm.",
        "current_limited_s": "For how long a current limit held the load back, in whole ticks.",
        "final_allowed_share": "The share of the current that the load wants which those limits allow at the end.",
        "final_trip": "The key of the limit that is tripped at the end, or null.",
    },
    "Capacity and charge": {
        "initial_usable_capacity_Ah, final_usable_capacity_Ah": (
            "The charge that the pack can give from the first cell being full to the first cell being empty, with no "
            "further balancing. Full and empty are where a cell's voltage at rest meets its limits."
        ),
        "initial_possible_capacity_Ah, final_possible_capacity_Ah": "What the smallest cell holds between its limits.",
        "final_usable_share": "The usable capacity over the possible one.",
        "first_empty_cell, first_full_cell": "The cells that limit the usable capacity at the end.",
        "initial_soc, final_soc": "Each cell's state of charge.",
        "final_capacity_Ah": "Each cell's capacity from 0 to 100 %, after any fade.",
        "initial_soc_spread, final_soc_spread": "The highest state of charge less the lowest.",
        "final_soc_error": (
            "The largest error in an agent's estimate of a cell's state of charge, at the last tick. "
            "It is null if no agent makes estimates."
        ),
    },
    "Balance": {
        "balanced_within_soc, balanced_within_V": "The scenario's goals for the spreads of charge and of voltage.",
        "balanced_at_s": (
            "The time to balance that the verdict and every table give. For battery cells it is the sooner of the "
            "times by charge and by capacity below, and for capacitors the time by voltage. It is null if the pack "
            "did not balance, or oscillates. A harmed run may have one, so also read `outcome`."
        ),
        "time_to_soc_balance_s, time_to_balance_s": (
            "The time from which the spread of charge, or of voltage, stays within its goal to the end of the run. "
            "It is null if the spread does not. A run that `stop` ends early "
            "cannot show whether the pack would stay balanced, and in an oscillating run it is only the last crossing."
        ),
        "time_to_capacity_balance_s": (
            "The time from which at least 99 % of the possible capacity stays usable, or more if "
            "`balanced_within_soc` is under 1 %."
        ),
        "least_time_to_soc_balance_s": (
            "The least time in which any controller could reach `balanced_within_soc`, with the pack at rest and the "
            "converters at `controller.current_limit`. It is null without such a limit, for circuits other than "
            "next-to-next, and above 2,000 cells."
        ),
        "outcome": (
            '`"harmed"`, `"oscillating"`, `"balanced"`, `"diverged"`, `"stalled"` or `"unfinished"`, as in '
            "[the verdict](reports.md#the-verdict)."
        ),
        "swing_count": "How often in a row the pack has left its goal, with no event or load to explain it.",
        "keeps_swinging": (
            "Whether a cell was still swinging against the others at the end, by over a quarter of the goal and with "
            "no event or load to explain it. A balanced pack can do so inside its goal."
        ),
        "final_trend": (
            "How the mean imbalance changed from the fourth fifth of the run to the last, as a share of the larger "
            "mean. It is negative if the cells were coming together. The imbalance is the capacity that is not usable, "
            "or for capacitors the spread of voltage."
        ),
        "peak_trend": (
            '`"falling"` or `"rising"` if the largest imbalance changed so by over 2 % from each of the last four '
            "fifths of the run to the next. Otherwise it is null. It shows whether swings were dying away, so a fall "
            "that the draining of the pack may explain does not count."
        ),
        "active_until_s": "The end of the last tick in which any module was not off.",
        "initial_spread_V, final_spread_V": "The highest voltage at rest less the lowest.",
        "ripple_V": (
            "The largest spread of voltage in the last tenth of `duration`, or the final one if the run stopped sooner."
        ),
        "initial_voltage_V, final_voltage_V": "Each cell's voltage at rest.",
        "final_terminal_voltage_V, final_temperature_C": "Each cell's terminal voltage and temperature.",
        "peak_current_A": "The largest instantaneous current in a winding, inductor, capacitor or bleed resistor.",
        "events": (
            "The events that started, with `type`, `label`, `at_s`, `until_s`, `time_to_rebalance_s` by voltage, and "
            "for battery cells `time_to_soc_rebalance_s` by charge or by capacity, whichever is sooner, and "
            "`time_to_capacity_rebalance_s` by capacity alone. "
            "These times count from the event's start. They are "
            "null if the pack was not balanced before the next event that starts after this one is over."
        ),
    },
    "The load": {
        "discharged_Wh, charged_Wh": (
            "The energy that left and entered the pack's terminals. Regenerative braking counts as charging."
        ),
        "load_charge_Ah": "The charge that the load drew, less what charging put in.",
        "load_cut_s": "When protection first cut the load, or null.",
        "load_cuts": (
            "The first 100 cuts, with `time_s` and `reason`. A cut on readings also has its `cause`, which is the key "
            "of the limit, the time of the trip in `trip_s`, `is_false`, and the age of the reading at that time in "
            "`reading_age_s`. It has `cell` with `reading_V` or `reading_C`, or for a timeout `module`."
        ),
        "cycle_count, last_cycle_discharged_Wh": "A cycle is a pass of the load whose last step has ended.",
        "cycles": (
            "The first 20,000 cycles. Each has `end_s`, its own `discharged_Ah`, `discharged_Wh`, `charged_Wh` and "
            "`balancing_loss_Wh`, and the `usable_capacity_Ah` and `soc_spread` at its end."
        ),
    },
    "Energy": {
        "initial_energy_J, final_energy_J": "The stored energy, from 0 V for capacitors and from empty for batteries.",
        "energy_moved_J": "What the balancer took out of cells.",
        "energy_lost_J": "What balancing lost over the whole run. 3,600 J is 1 Wh.",
        "energy_lost_to_soc_balance_J, energy_lost_to_capacity_balance_J, energy_lost_to_balance_J": (
            "The same up to the three times to balance. Use these to compare controllers that never stop."
        ),
        "losses_J": "That loss by cause: `switch`, `winding`, `diode`, `cell`, `capacitor`, `bleed`, `drive`, "
        "`converter`, `idle` and `switching`. `switch` is conduction in the switches, and `switching` is "
        "`circuit.switching_power`.",
        "ledger_J": (
            "A check of the energy. `given` is the fall in stored energy plus `events`, which is what events added "
            "less what ageing took away. Its uses are `balancing`, `load`, `load_heat`, `leaks` and `hysteresis`. "
            "`residual` is what none of them explains."
        ),
    },
    "Against no balancer, only with `--baseline`": {
        "gain_over_no_balancer": "`final_usable_share`, less that of [the baseline](reports.md#compared-with-what).",
        "energy_gain_over_no_balancer": "`discharged_Wh` over the baseline's, less 1. It is null if that is 0.",
        "cycle_energy_gain_over_no_balancer": (
            "The same, but only over the cycles that both runs completed, so it does not depend on the step at which "
            "each run ended. With no such cycle it is null, unless the load only discharged."
        ),
        "no_balancer_spread_V, no_balancer_outcome": "The baseline's `final_spread_V` and `outcome`.",
    },
    "Sensors and the network": {
        "suspect_sensors": "The numbers of the voltage sensors that the agents do not trust at the end.",
        "suspect_current_sensor": (
            "Whether, at the end, over half of the agents that are running distrust the current sensor. It is false "
            "for a controller that never reports this."
        ),
        "fallbacks": (
            "An entry for each [reason](#fallbacks) for which any agent left its normal rule, the earliest first. It "
            "has the `reason`, the `modules`, `first_s` when it first began, `last_s` when it last ended or the run "
            "did, and `duration_s`, the time during which any module had that reason."
        ),
        "messages_sent": (
            "Readings, messages and the statuses for protection, counted once for each link. What `send_on_change` "
            "held back, and what was replaced while it waited for the bus, is not counted."
        ),
        "messages_dropped": "How many of `messages_sent` a link lost.",
        "bus_load": (
            "The traffic offered, as a share of `network.bitrate`. It includes what was replaced, so above 1 the bus "
            "is overloaded. It is null with no bit rate."
        ),
        "mean_reading_age_s": (
            "The time since the newest reading on a link was sent, as a mean over ticks and links. It does not "
            "include `sensors.delay`. The mean begins with the sensors' first reading, and a link that has never been "
            "heard counts from then. It is null with no links."
        ),
        "layout": (
            "What the report needs to draw the pack: `cells_per_module`, `sensor_spans` and `hears`, and "
            "`module_spans` if the last module is short. "
            'Spans are cells, as in `"1-12,13-16"`. In `hears`, '
            '`"+1": "1-15"` means that each of modules 1 to 15 hears the module one place above it.'
        ),
        "messages_rejected": "Real MQTT payloads that were [dropped](protocol.md#what-is-dropped).",
        "late_commands": "Commands that missed their tick, under `--realtime`.",
    },
}
"""By topic. Keys that share a meaning are joined by commas."""

LISTS = (
    *("warnings", "harm", "events", "suspect_sensors", "load_cuts", "cycles", "losses_J", "ledger_J", "layout"),
    *("fallbacks", "initial_soc", "final_soc", "final_capacity_Ah", "final_temperature_C"),
    *("initial_voltage_V", "final_voltage_V", "final_terminal_voltage_V", "protection_limits"),
)
"""The keys that hold more than one value, unless they are null."""

COLUMNS = {
    "One value for the pack": {
        "time_s": "The row's time.",
        "spread_V": "The spread of voltage.",
        "energy_lost_J": "What balancing has lost so far.",
        "load_current_A": "The current at this instant, not a mean over the tick.",
        "usable_capacity_Ah, soc_spread": "As in the summary, for battery cells.",
    },
    "Only with `[protection]`": {
        "highest_reading_V, lowest_reading_V": "The extremes that protection believes. They are NaN until it has one.",
        "charge_limit_A, discharge_limit_A": "The sizes of current that it allows from now on. NaN is no limit.",
        "charge_open, discharge_open": "Whether the contactor is open in that direction.",
    },
    "A value for each cell": {
        "voltage_V": "The true voltage at rest.",
        "terminal_voltage_V": "The voltage under the currents that flow as the last tick ends.",
        "reading_V": "The cell's share of its sensor's reading. It is NaN if there is none.",
        "balancing_current_A": "The mean over a switching cycle, as the last tick ends.",
        "soc, estimated_soc": "For battery cells: the true state of charge, and its agent's estimate or NaN.",
        "temperature_C": "For battery cells, and for capacitors with a `[thermal]` table.",
        "capacity_Ah": "Only if the cells fade, by `[ageing]` or by an event.",
    },
    "A value for each module": {
        "command": "What the module does from now on, after faults and protection, as text.",
        "command_changes": "How often that has changed since the row before.",
    },
}
