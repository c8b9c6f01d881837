/* packemu.h: the interface between packemu and a balancing rule in C99 or C++.
 *
 * Define packemu_step, and give your file to packemu with --plugin. Each module of the pack has its own copy of your
 * static and global variables. A new run, or the event agent-crash, gives it a new copy with the initial values.
 *
 * Modules and cells count from 1, as in the scenario. Arrays count from 0. A pointer is valid only during the step.
 *
 * A library that is built with this header loads in all later releases. They only add fields at the end of the view
 * and of the answer, or in place of `reserved`.
 */
#ifndef PACKEMU_H
#define PACKEMU_H

#include <math.h>
#include <string.h>

/* The version of this interface. packemu refuses a library of a later version than its own. */
#define PACKEMU_VERSION 1

/* The most bytes in a message. The network adds 2 bytes to a message, or 3 bytes to one of over 255. */
#define PACKEMU_MAX_MESSAGE 1021

/* The most numbers in one module's command. */
#define PACKEMU_MAX_COMMAND 4096

/* The two published patterns of the modular bridge. Put one in command[0], and leave command[1] at zero. */
#define PACKEMU_P1 2.0
#define PACKEMU_P2 3.0

#ifdef __GNUC__
#define PACKEMU_EXPORT_ __attribute__((visibility("default")))
#define PACKEMU_ONCE_ __attribute__((weak))
#define PACKEMU_STORED_ __attribute__((section(".data")))
#else
#define PACKEMU_EXPORT_
#define PACKEMU_ONCE_
#define PACKEMU_STORED_
#endif

#ifdef __cplusplus
#define PACKEMU_EXTERN_ extern "C" PACKEMU_EXPORT_
#else
#define PACKEMU_EXTERN_ extern PACKEMU_EXPORT_
#endif

/* Defines the global variable `double name`, which the scenario sets with the key controller.name:
 *
 *     PACKEMU_PARAMETER(start, 0.015, "V");
 *
 * The default is a constant in the given unit. The unit is "V", "A", "s", "Ohm", "W", "Hz", or "" for a plain number.
 * Write this once, outside any function. Other files can declare `extern double name;`.
 */
#define PACKEMU_PARAMETER(name, default_value, unit)  \
    PACKEMU_EXTERN_ const char packemu_unit_##name[]; \
    const char packemu_unit_##name[] = unit;          \
    PACKEMU_EXTERN_ double name;                      \
    PACKEMU_STORED_ double name = default_value

/* Names the circuit types that the rule is written for, with spaces between them. packemu then refuses the others:
 *
 *     PACKEMU_CIRCUITS("passive cell-to-stack");
 */
#define PACKEMU_CIRCUITS(types)                    \
    PACKEMU_EXTERN_ const char packemu_circuits[]; \
    const char packemu_circuits[] = types

/* The newest that a module has heard of one neighbour, after the network's delay and loss. */
typedef struct packemu_neighbor {
    int module;                   /* Its number, from 1. */
    int offset;                   /* Its place from here, in modules: -1 is the next module down the string. */
    int cell_count;               /* How many cells it has. */
    int message_bytes;            /* The length of its message, in bytes. It is 0 if there is none, or it is stale. */
    const double *voltage;        /* V. Its reading of each of its cells. NaN for a cell that has no reading. */
    const unsigned char *message; /* Its newest message, or NULL if message_bytes is 0. */
    double age;                   /* s since it sent `voltage`. This does not include sensors.delay. */
    double message_age;           /* s since it sent `message`, or NaN if there is none. */
    double reserved[2];           /* For later versions. */
} packemu_neighbor;

/* A number that does not change during a run. Read it with packemu_lookup. */
typedef struct packemu_constant {
    const char *name; /* Such as "circuit.t1". */
    double value;     /* In SI units. */
} packemu_constant;

/* All that a module knows at one tick. */
typedef struct packemu_view {
    long long tick;                    /* The number of this tick, from 0. A crash does not reset it. */
    double time;                       /* s since the run began. */
    double period;                     /* s. The length of a tick, which is controller.period. */
    double current;                    /* A. The reading of the pack's current. Discharge is positive. May be NaN. */
    int module;                        /* This module's number, from 1. */
    int module_count;                  /* How many modules the pack has. */
    int cell_count;                    /* How many cells this module has. The last module may have fewer. */
    int neighbor_count;                /* How many neighbours it hears, after controller.when_stale. May be 0. */
    const double *voltage;             /* V. The reading of each of its cells, from the bottom of the string. */
    const double *temperature;         /* Degrees Celsius. The reading at each of its cells. May be NaN. */
    const packemu_neighbor *neighbors; /* The neighbours that it hears. */
    const char *circuit;               /* The scenario's circuit.type, such as "passive". */
    int command_count;                 /* How many numbers this module's command has. */
    int first_cell;                    /* The number of its first cell in the pack, from 1. */
    int pack_cell_count;               /* How many cells the pack has. */
    int constant_count;                /* How many constants there are. */
    const packemu_constant *constants; /* The constants, in no set order. */
} packemu_view;

/* What a module does until the next tick. It starts as zeros at every tick, which means off and no message.
 *
 *   circuit.type                       command
 *   passive                            The duty of each cell's resistor, from 0 to 1.
 *   cell-to-stack                      For each cell, a share of the rated current from -1 to 1. Positive discharges.
 *   shuttle                            The cell that gives and the cell that takes, from 1 within the module.
 *   next-to-next                       The converter's duty, between 0 and 1.
 *   modular-bridge                     When the switches close and when they open, in s within the switching period.
 *   multi-winding                      Those two times in s for the switch of each cell in turn.
 *   bus-capacitor, switched-capacitor  1 for on.
 */
typedef struct packemu_answer {
    long long message_bytes;                    /* How many bytes of `message` to send to the neighbours. */
    unsigned char message[PACKEMU_MAX_MESSAGE]; /* They hear it at the next tick, or later if the network is slow. */
    double command[PACKEMU_MAX_COMMAND];        /* Set only the first view->command_count numbers. See above. */
} packemu_answer;

/* Define this function. It is called at every tick for each module, but not while one of the module's cells has no
 * voltage reading. The module is then off.
 */
PACKEMU_EXTERN_ void packemu_step(const packemu_view *view, packemu_answer *answer);

/* The constant of this name in SI units, or NaN if there is none. The names are those of the numbers in Python's
 * packemu.Module: each number of [circuit], as in "circuit.t1" (s), and each single number of the data sheet, as in
 * "cell.capacity" (As). There are also "cell_resistance" (Ohm), "cells_per_sensor", "sensor_delay_ticks" and
 * "pause_balancing" (0 or 1). It searches by name, so keep the result if speed matters.
 */
static inline double packemu_lookup(const packemu_view *view, const char *name)
{
    int i;
    for (i = 0; i < view->constant_count; i++) {
        if (strcmp(view->constants[i].name, name) == 0) {
            return view->constants[i].value;
        }
    }
    return (double)NAN;
}

/* Tells packemu which version a library was built with. */
PACKEMU_EXTERN_ PACKEMU_ONCE_ const int packemu_header_version;
const int packemu_header_version = PACKEMU_VERSION;

#endif
