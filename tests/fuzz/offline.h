/* A gateway for the targets that need one. It opens no device, and its keys are always the same. */
#pragma once

#include "lib/control/gateway/gateway.h"
#include "lib/lab/group.h"

#define FUZZ_NODE                                                                                  \
    "[node]\nidentity = sip:gateway@iwf.example\nkeys = keys.ini\n"                                \
    "[port lan]\ndevice = memif:memif.sock\naddress = 198.18.0.1/24, 2001:db8::1/64\n"

/* The lab's first group, with floor control unless the role is FLOOR_NONE. */
struct lab_group fuzz_group(enum lmr_kind kind, enum floor_role role);

/* The text of a key file for such a group, to be freed. */
char *fuzz_keys(enum lmr_kind kind);

/* Has those keys, and no group. */
struct gateway *fuzz_gateway(enum lmr_kind kind, const struct offline_ops *ops);
