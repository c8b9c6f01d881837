/* What a library that was built with version 1 of packemu.h relies on. It has no packemu.h, so never edit it. */
#include <stdio.h>
#include <string.h>

struct neighbor {
    int module, offset, cell_count, message_bytes;
    const double *voltage;
    const unsigned char *message;
    double age, message_age, reserved[10];
};

struct constant {
    const char *name;
    const double *values;
    int count;
};

struct view {
    long long tick;
    double time, period, current;
    int module, module_count, cell_count, neighbor_count;
    const double *voltage, *temperature;
    const struct neighbor *neighbors;
    const char *circuit;
    int command_count, first_cell, pack_cell_count, constant_count;
    const struct constant *constants;
    const int *links;
    int link_count;
};

struct answer {
    long long message_bytes;
    unsigned char message[1021];
    double command[4096];
};

const int packemu_header_version = 1;
const int packemu_message_bytes = 2;
const char packemu_circuits[] = "passive";
const char packemu_unit_duty[] = "";
double duty = 0.5;

void packemu_step(const struct view *v, struct answer *answer)
{
    answer->command[0] = duty;
    answer->message_bytes = 2;
    memcpy(answer->message, "hi", 2);
    if (v->tick != 5 || v->module != 2) {
        return;
    }
    printf("%lld %g %g %g | ", v->tick, v->time, v->period, v->current);
    printf("%d of %d, %d cell, %d neighbours | ", v->module, v->module_count, v->cell_count, v->neighbor_count);
    printf("%.2g %g %s | ", v->voltage[0], v->temperature[0], v->circuit);
    printf("%d %d %d %d %d | ", v->command_count, v->first_cell, v->pack_cell_count, v->link_count, v->links[1]);
    for (int i = 0; i < v->constant_count; i++) {
        if (strcmp(v->constants[i].name, "cells_per_sensor") == 0) {
            printf("%s %g %d | ", v->constants[i].name, v->constants[i].values[0], v->constants[i].count);
        }
    }
    const struct neighbor *n = &v->neighbors[1];
    printf("%d %d %d %d %.2g ", n->module, n->offset, n->cell_count, n->message_bytes, n->voltage[0]);
    printf("%.2s %g %g\n", (const char *)n->message, n->age, n->message_age);
}
