#include "lib/control/gateway/diagnosis.h"

/* After so long, a dropped packet explains nothing unless none has been used since. */
#define RECENT (10 * SECOND)

const char *diagnosis_missing_link_key(const struct call_config *config,
                                       const struct group_keys *keys)
{
    const enum key_kind kind = group_lmr_key_type(config) == &p25_section ? KEY_P25 : KEY_SRTP;
    if (*config->lmr.key && !group_keys_find_link(keys, kind, config->lmr.key))
        return "lmr_key";
    if (*config->floor.key && !group_keys_find_link(keys, KEY_SPK, config->floor.key))
        return "floor_key";
    return NULL;
}

static bool lacks_gmk(const struct live_call *call, nanos wall_time)
{
    nanos until;
    return !call_configuration(call->call)->mcptt.clear && !group_keys_clear(call->keys) &&
           !group_keys_sending_gmk(call->keys, wall_time, &until);
}

bool diagnosis_has_keys(const struct live_call *call, nanos wall_time)
{
    return !lacks_gmk(call, wall_time) &&
           !diagnosis_missing_link_key(call_configuration(call->call), call->keys);
}

bool diagnosis_of_keys(const struct live_call *call, nanos wall_time, struct error *why)
{
    const struct call_config *config = call_configuration(call->call);
    if (lacks_gmk(call, wall_time))
        return failure(why, "there is no active GMK for %s", config->mcptt.group_id);
    const char *setting = diagnosis_missing_link_key(config, call->keys);
    return !setting || failure(why, "its %s, %s, is not loaded", setting,
                               strcmp(setting, "lmr_key") ? config->floor.key : config->lmr.key);
}

static bool diagnose_drops(const struct call_status *status, struct error *why)
{
    if (status->last_drop == PACKETS_USED || status->state == CALL_TALKING)
        return true;
    const bool was_last = status->since_drop <= status->since_packet[status->last_drop_side];
    if (!was_last && status->since_drop > RECENT)
        return true;
    return failure(why, "dropped a packet from the %s side %lld s ago, as %s: %s",
                   side_names[status->last_drop_side], (long long)(status->since_drop / SECOND),
                   counter_name(status->last_drop), counter_meaning(status->last_drop));
}

bool diagnosis_of_call(const struct live_call *call, const struct plane_call_status *status,
                       nanos wall_time, struct error *why)
{
    char peer[ENDPOINT_TEXT_MAX];
    if (status->reach == REACH_STANDBY)
        return failure(why, "%s", plane_reach_meaning(status->reach));
    if (!diagnosis_of_keys(call, wall_time, why))
        return false;
    if (status->reach != REACH_OK)
        return failure(why, "cannot reach %s: %s", endpoint_to_text(&status->unreached, peer),
                       plane_reach_meaning(status->reach));
    if (status->call.state == CALL_REQUESTING)
        return failure(why, "the talker is waiting for the %s side's grant",
                       side_names[!status->call.from]);
    if (status->call.since_packet[SIDE_MCPTT] == NEVER &&
        status->call.since_packet[SIDE_LMR] == NEVER)
        return failure(why, "no packet has come from either side");
    return diagnose_drops(&status->call, why);
}
