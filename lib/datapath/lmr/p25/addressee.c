#include "lib/datapath/lmr/p25/addressee.h"

#include <strings.h>

#include "base/text.h"

enum { EVERYONE = 0xffff };

enum p25_addressee p25_addressee_of(const struct lmr_config *config, uint16_t group, uint32_t unit)
{
    if (config->accept_any)
        return P25_THIS_CALL;
    if (config->called_unit && unit)
        return unit == config->called_unit ? P25_THIS_CALL : P25_OTHER_CALL;
    if (config->called_unit)
        return group ? P25_OTHER_CALL : P25_UNNAMED;
    if (group && group == config->group)
        return P25_THIS_CALL;
    /* A call to everyone is for this group too, but is no reason to open another group's key. */
    return group && group != EVERYONE ? P25_OTHER_CALL : P25_UNNAMED;
}

/* `sending` is NULL while the active keyset has no key in the SLN that the name gives. */
static uint16_t own_sln(const char *name, const struct link_key *sending)
{
    static const char prefix[] = "sln:";
    uint64_t sln;
    if (sending)
        return sending->p25.sln;
    const bool given = !strncasecmp(name, prefix, strlen(prefix)) &&
                       text_to_number(name + strlen(prefix), UINT16_MAX, &sln);
    return given ? (uint16_t)sln : 0;
}

enum counter p25_screen_key(const struct leg *leg, const struct p25_sync *sync, bool *own)
{
    const struct lmr_config *config = &leg->config->lmr;
    *own = false;
    if (sync->algorithm == P25_CLEAR || config->accept_any)
        return PACKETS_USED;
    const struct link_key *sending = group_keys_find_link(leg->keys, KEY_P25, config->key);
    const struct link_key *key =
        group_keys_find_p25(leg->keys, config->key, sync->algorithm, sync->key_id);
    /* A key that the gateway lacks may well be the group's own, unless it has that one. */
    if (!key)
        return sending && !leg_is_end_to_end(leg) ? DROP_LMR_NO_KEY : PACKETS_USED;
    const uint16_t sln = own_sln(config->key, sending);
    /* By name, since the table may have replaced the key between the two searches. */
    *own = !strcmp(key->name, config->key) || (sln && key->p25.sln == sln);
    return *own ? PACKETS_USED : DROP_LMR_OTHER_KEY;
}
