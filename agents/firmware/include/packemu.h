/* packemu.h: the interface between packemu and a balancing rule in C99 or C++.
 *
 * Define packemu_step, and give your file to packemu with --plugin. Each module of the pack has its own copy of your
 * static and global variables. A new run, or the event agent-crash, gives it a new copy with the initial values.
 *
 * Modules and cells count from 1, as in the scenario. Arrays count from 0. All that the view points to is read-only,
 * and is valid only during the step.
 *
 * A library that is built with this header loads in all later releases. They only add fields at the end of the view
 * and of the answer, or in place of `reserved`.
 */
#ifndef PACKEMU_H
#define PACKEMU_H

#include <stddef.h>
#include <stdint.h>

/* The version of this interface. packemu refuses a library of a later version than its own. */
#define PACKEMU_VERSION 1

/* The most bytes in a message. The network adds 2 bytes to a message, or 3 bytes to one of over 255. */
#define PACKEMU_MAX_MESSAGE 1021

/* The most numbers in one module's command. */
#define PACKEMU_MAX_COMMAND 4096

/* The two published patterns of the modular bridge. Put one in command[0], and leave command[1] at zero. */
#define PACKEMU_P1 2.0
#define PACKEMU_P2 3.0

/* Macros that end in _ are only for this file. */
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

/* C++ would compute any other default at the start, and so overwrite the scenario's value. */
#if defined(__cplusplus) && __cplusplus >= 201103L
#define PACKEMU_IS_CONSTANT_(value) static_assert((value) == (value), "The default must be a constant number.");
#else
#define PACKEMU_IS_CONSTANT_(value)
#endif

/* Defines the global variable `double name`, which the scenario sets with the key controller.name:
 *
 *     PACKEMU_PARAMETER(start, 0.015, "V");
 *
 * The default is a constant in the given unit. The unit is "V", "A", "s", "Ohm", "W", "Hz", or "" for a plain number.
 * Write this once, outside any function. Other files can declare `extern double name;`.
 */
#define PACKEMU_PARAMETER(name, default_value, unit)  \
    PACKEMU_IS_CONSTANT_(default_value)               \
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

/* Says that no message has more bytes than this, which may be 0:
 *
 *     PACKEMU_MESSAGE_BYTES(6);
 *
 * With network.bitrate, packemu must otherwise allow time for a message of PACKEMU_MAX_MESSAGE from each module at each
 * tick. That lengthens the default of controller.stale_after, and the least protection.timeout.
 */
#define PACKEMU_MESSAGE_BYTES(most)                  \
    PACKEMU_EXTERN_ const int packemu_message_bytes; \
    const int packemu_message_bytes = most

/* The newest that a module has heard of one neighbour, after the network's delay and loss. */
typedef struct packemu_neighbor {
    int module;                   /* Its number, from 1. */
    int offset;                   /* Its place from here, in modules: -1 is the next module down the string. */
    int cell_count;               /* How many cells it has. */
    int message_bytes;            /* The length of its message, in bytes. It is 0 if there is none, or it is stale. */
    const double *voltage;        /* V. Its reading of each of its cells. NaN for a cell that has no reading. */
    const unsigned char *message; /* Its newest message, until a newer one comes. NULL if message_bytes is 0. */
    double age;                   /* s since it sent `voltage`. This does not include sensors.delay. */
    double message_age;           /* s since it sent `message`, or NaN if there is none. */
    double reserved[10];          /* For later versions. */
} packemu_neighbor;

/* A number or a list that does not change during a run. See packemu_find. */
typedef struct packemu_constant {
    const char *name;     /* Such as "circuit.t1". */
    const double *values; /* In SI units, but with temperatures in degrees Celsius. A list of pairs is flat. */
    int count;            /* How many values it has. */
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
    const int *links;                  /* The numbers of the modules that it would hear on a perfect network. */
    int link_count;                    /* How many those are. */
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

/* The constant of this name, or NULL. It searches by name, so keep the values if speed matters.
 *
 * The names are those of packemu.Module in the manual's page python.md:
 *   "circuit.t1" (s), and so on      each number of the scenario's [circuit]
 *   "cell.capacity" (As), and so on  the data sheet. Its curve is the lists "cell.soc" (0 to 1) and "cell.voltage" (V)
 *   "spans"                          the first and the last cell under each voltage sensor
 *   "cell_resistance" (Ohm), "cells_per_sensor", "sensor_delay_ticks" and "pause_balancing" (0 or 1)
 */
static inline const packemu_constant *packemu_find(const packemu_view *view, const char *name)
{
    int i, at;
    for (i = 0; i < view->constant_count; i++) {
        for (at = 0; view->constants[i].name[at] == name[at]; at++) {
            if (name[at] == '\0') {
                return &view->constants[i];
            }
        }
    }
    return NULL;
}

/* The single number of this name, or NaN if there is none. */
static inline double packemu_lookup(const packemu_view *view, const char *name)
{
    const packemu_constant *found = packemu_find(view, name);
    return found && found->count == 1 ? found->values[0] : 0.0 / 0.0;
}

/* Tells packemu which version a library was built with. */
PACKEMU_EXTERN_ PACKEMU_ONCE_ const int packemu_header_version;
const int packemu_header_version = PACKEMU_VERSION;

#endif
