/* For crossband-lab load --gms: the new GMKs come from the lab's GMS, while a thread asks the
 * daemon for its status as crossbandctl does, and times the answers. */
#pragma once

#include "lib/lab/gateway.h"

struct load_gms;

struct load_gms *load_gms_start(const struct lab_gateway *gateway, struct error *error);
void load_gms_stop(struct load_gms *gms); /* NULL is allowed */

/* For the daemon's configuration. */
const char *load_gms_sections(const struct load_gms *gms);

/* Once the daemon runs: waits until it has subscribed to every group. Returns a new GMK for each,
 * to be freed, or NULL. */
struct mc_key *load_gms_await(struct load_gms *gms, unsigned groups, struct error *error);

/* These two never wait. */
void load_gms_rotate(struct load_gms *gms, const struct lab_group *groups,
                     const struct mc_key *gmks);
bool load_gms_has_rotated(struct load_gms *gms);

/* How long the rotation took, or null; and how long the daemon's answers did. */
json_t *load_gms_describe(struct load_gms *gms);
