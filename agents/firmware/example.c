/* A rule for passive balancing. It bleeds each cell that is well above the lowest cell that its module can see.
 * packemu.h describes every field.
 */
#include <math.h>
#include "packemu.h"

PACKEMU_CIRCUITS("passive");
PACKEMU_MESSAGE_BYTES(0); /* It sends no messages. */

/* Each of these is a key of the scenario, as in --set controller.start=20mV. */
PACKEMU_PARAMETER(start, 0.010, "V");       /* A cell starts to bleed this far above the lowest cell. */
PACKEMU_PARAMETER(stop, 0.005, "V");        /* It stops this far above it. */
PACKEMU_PARAMETER(start_above, 3.400, "V"); /* No cell bleeds under this voltage. */

/* Each module has its own copy of the static variables. */
static unsigned char is_bleeding[PACKEMU_MAX_COMMAND];

static double lowest_in_sight(const packemu_view *view)
{
    double lowest = INFINITY;
    for (int cell = 0; cell < view->cell_count; cell++) {
        lowest = fmin(lowest, view->voltage[cell]);
    }
    for (int n = 0; n < view->neighbor_count; n++) {
        const packemu_neighbor *neighbor = &view->neighbors[n];
        for (int cell = 0; cell < neighbor->cell_count; cell++) {
            lowest = fmin(lowest, neighbor->voltage[cell]); /* fmin leaves out a NaN, which is no reading. */
        }
    }
    return lowest;
}

void packemu_step(const packemu_view *view, packemu_answer *answer)
{
    double lowest = lowest_in_sight(view);
    for (int cell = 0; cell < view->cell_count; cell++) {
        double voltage = view->voltage[cell];
        double allowed = is_bleeding[cell] ? stop : start;
        is_bleeding[cell] = voltage > start_above && voltage - lowest > allowed;
        answer->command[cell] = is_bleeding[cell];
    }
}
