#include "lib/control/gateway/renaming.h"

static void take_name(const struct group_keys *keys, enum key_kind kind, char name[CALL_NAME_MAX],
                      const char next[CALL_NAME_MAX])
{
    const struct link_key *old = group_keys_find_link(keys, kind, name),
                          *heir = group_keys_find_link(keys, kind, next);
    if (old && heir && old->serial == heir->serial)
        memcpy(name, next, CALL_NAME_MAX);
}

void renaming_apply(const struct group_keys *keys, struct call_config *config,
                    const struct call_config *next)
{
    const enum key_kind kind = group_lmr_key_type(config) == &p25_section ? KEY_P25 : KEY_SRTP;
    take_name(keys, kind, config->lmr.key, next->lmr.key);
    take_name(keys, KEY_SPK, config->floor.key, next->floor.key);
}
