/* What has been decided about keys, and must outlast a restart: revocations, and the P25 keyset.
 * Both are in force again before the first packet. Only the control thread uses it. */
#pragma once

#include "lib/control/daemon/daemon.h"

/* Remembers for good what the key table has been told to revoke. */
void revocations_add(struct daemon *daemon, const char *group_id, uint32_t id);
/* In that group, or in every group. Unlike the key table, it forgets none. */
bool revocations_has(struct daemon *daemon, const char *group_id, uint32_t id);

/* Refuses a keyset that has no key. It stands until [node] keyset is changed. */
bool revocations_choose_keyset(struct daemon *daemon, uint64_t keyset, struct error *error);
