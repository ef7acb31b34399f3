/* The real daemon, run as a child in a private temporary folder. */
#pragma once

#include <jansson.h>

#include "lib/lab/group.h"
#include "lib/lab/process.h"
#include "lib/lab/scenario.h"

/* The folder's path is short, since a Unix socket's must fit 108 octets. */
enum { LAB_FOLDER_MAX = 80, LAB_PATH_MAX = 160 };

struct lab_path {
    char text[LAB_PATH_MAX];
};

struct lab_gateway {
    char folder[LAB_FOLDER_MAX];
    struct lab_path config, socket, memif, log;
    struct process process;
};

/* The settings are lines of the configuration file. Any may be NULL. */
struct lab_gateway_setup {
    const struct lab_group *groups;
    size_t group_count;
    const char *node_settings;
    const char *device;        /* NULL for memif */
    const char *port_settings; /* NULL for the lab's default address */
    const char *other_sections;
};

bool lab_gateway_create(struct lab_gateway *gateway, struct error *error);
/* Stops the daemon if it still runs, and removes the folder. All zeros is allowed. */
void lab_gateway_destroy(struct lab_gateway *gateway);

/* The path of a file in the folder. */
struct lab_path lab_gateway_file(const struct lab_gateway *gateway, const char *name);

/* Plays the scenario until the daemon sends under that GMK in that group, which has a GMS. */
bool lab_gateway_await_gmk(const struct lab_gateway *gateway, const char *group_id, uint32_t id,
                           struct scenario *scenario, struct error *error);

/* Writes the configuration and keys.ini. */
bool lab_gateway_configure(const struct lab_gateway *gateway, const struct lab_gateway_setup *setup,
                           struct error *error);

/* The same in any folder, as crossband.ini and keys.ini. */
bool lab_write_configuration(const char *folder, const struct lab_gateway_setup *setup,
                             struct error *error);

/* A file that only its owner can read. `how` is O_TRUNC or O_APPEND. */
FILE *lab_open_private(const char *folder, const char *name, int how, struct error *error);
bool lab_close_written(FILE *out, const char *folder, const char *name, struct error *error);

/* Returns when the daemon answers on its socket. */
bool lab_gateway_start(struct lab_gateway *gateway, struct error *error);

/* Attaches the scenario, which has its actors, to the daemon's memif port. Returns when packets
 * pass both ways. */
bool lab_gateway_join(struct lab_gateway *gateway, struct scenario *scenario, struct error *error);

/* False unless SIGTERM ends it with status 0. */
bool lab_gateway_stop(struct lab_gateway *gateway, struct error *error);

/* Runs `crossbandctl --json` with these words, which end in NULL, and returns what it printed, or
 * NULL if it failed. A live scenario, if one is given, goes on playing meanwhile. */
json_t *lab_gateway_ask(const struct lab_gateway *gateway, const char *const *words,
                        struct scenario *scenario, struct error *error);
