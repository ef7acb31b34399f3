/* The gateway under load: its files, and the daemon where the generator runs it. */
#pragma once

#include "app/crossband-lab/load_options.h"
#include "lib/lab/gateway.h"

bool load_gateway_configure(const char *folder, const struct load_options *options,
                            struct error *error);

/* The configuration and, if it is asked for, the capture, in the user's folder. */
bool load_gateway_write(const struct load_options *options, struct error *error);

/* A second GMK for each group, which follows from the seed. They are to be freed. */
struct mc_key *load_gateway_next_gmks(const struct load_options *options);

/* Adds those to the key file of that name. */
bool load_gateway_add_gmks(const char *folder, const char *name, const struct load_options *options,
                           struct error *error);

struct gateway_reading {
    json_t *counters;
    nanos cpu;
    long resident_kib;
};

bool load_gateway_read(const struct lab_gateway *gateway, struct gateway_reading *reading,
                       struct error *error);

/* Leaves in `reading` what has been counted and spent since `before`, and frees that. */
void load_gateway_subtract(struct gateway_reading *reading, struct gateway_reading *before);
