/* Every number that it sees goes into its state, and from there into its command and its message. */
#include <math.h>
#include <string.h>
#include "packemu.h"

PACKEMU_PARAMETER(stir, 1.7, "");

static double state = 0.25;

static double mix(double value)
{
    state = fmod(state * stir + (isnan(value) ? 0.123 : fabs(value)) * 1000.3, 1.0);
    return state;
}

static void mix_all(const double *values, int count)
{
    for (int i = 0; i < count; i++) {
        mix(values[i]);
    }
}

static void look(const packemu_view *view)
{
    double own[] = {view->tick, view->time, view->period, view->current, view->module, view->module_count,
                    view->first_cell, view->pack_cell_count, packemu_lookup(view, "cell_resistance")};
    const packemu_constant *spans = packemu_find(view, "spans");
    mix_all(own, 9);
    mix_all(spans->values, spans->count);
    for (int n = 0; n < view->link_count; n++) {
        mix(view->links[n]);
    }
    mix_all(view->voltage, view->cell_count);
    mix_all(view->temperature, view->cell_count);
    for (int n = 0; n < view->neighbor_count; n++) {
        const packemu_neighbor *neighbor = &view->neighbors[n];
        double heard[] = {neighbor->module, neighbor->offset + 100, neighbor->age, neighbor->message_age};
        mix_all(heard, 4);
        mix_all(neighbor->voltage, neighbor->cell_count);
        for (int i = 0; i < neighbor->message_bytes; i++) {
            mix(neighbor->message[i]);
        }
    }
}

static void command(const packemu_view *view, double *command)
{
    if (strcmp(view->circuit, "passive") == 0 || strcmp(view->circuit, "cell-to-stack") == 0) {
        for (int cell = 0; cell < view->command_count; cell++) {
            command[cell] = view->circuit[0] == 'p' ? mix(0) : 2 * mix(0) - 1;
        }
    } else if (strcmp(view->circuit, "shuttle") == 0) {
        command[0] = 1 + (int)(state * view->cell_count);
        command[1] = 1 + (int)command[0] % view->cell_count;
    } else if (strcmp(view->circuit, "next-to-next") == 0) {
        command[0] = 0.49 + 0.02 * state;
    } else if (strcmp(view->circuit, "modular-bridge") == 0 && state < 0.3) {
        command[0] = state < 0.2 ? PACKEMU_P1 : PACKEMU_P2;
    } else if (strcmp(view->circuit, "modular-bridge") == 0) {
        command[1] = packemu_lookup(view, "circuit.t1");
        command[0] = command[1] * state;
    } else if (strcmp(view->circuit, "multi-winding") == 0) {
        command[1] = 2e-6 * state;
    } else {
        command[0] = 1;
    }
}

void packemu_step(const packemu_view *view, packemu_answer *answer)
{
    static const int lengths[] = {0, 1, 6, 6, 7, 9, 255, 256, PACKEMU_MAX_MESSAGE};
    look(view);
    if (state > 0.1) {
        command(view, answer->command);
    }
    answer->message_bytes = lengths[view->tick / 4 % 9];
    answer->message[0] |= state < 0.2;
    answer->message[8] += (unsigned char)(state * 3); /* beyond the end of a short message */
    answer->message[PACKEMU_MAX_MESSAGE - 1] += 7;
}
