/* Whether a P25 transmission was spoken to this call: by the group that it names, or else by its
 * key. */
#pragma once

#include "lib/datapath/leg/leg.h"
#include "lib/datapath/lmr/p25/cipher.h"

enum p25_addressee { P25_UNNAMED, P25_THIS_CALL, P25_OTHER_CALL };

/* `group` and the talker's `unit` are 0 if unknown. A unit-to-unit call is told by its talker. */
enum p25_addressee p25_addressee_of(const struct lmr_config *config, uint16_t group, uint32_t unit);

/* For a transmission that is P25_UNNAMED. Returns PACKETS_USED, or why its key shows it to be
 * another group's. `own` says that the key is the one that lmr_key names, or has its SLN. */
enum counter p25_screen_key(const struct leg *leg, const struct p25_sync *sync, bool *own);
