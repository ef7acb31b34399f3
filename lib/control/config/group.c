#include "lib/control/config/group.h"

#include <stdio.h>

#include "base/memory.h"
#include "base/text.h"
#include "lib/control/config/keys.h"
#include "lib/control/config/kms.h"
#include "lib/control/config/node.h"
#include "lib/control/config/spelling.h"

enum { P25_GROUP_MAX = 0xffff, WACN_MAX = 0xfffff, SYSTEM_MAX = 0xfff };

static const struct flow_settings {
    const char *local, *remote;
    size_t local_offset, remote_offset;
} flows[] = {
#define FLOW(side)                                                                                 \
    {                                                                                              \
#side "_local", #side "_remote", offsetof(struct group_config, call.side.local),           \
            offsetof(struct group_config, call.side.remote)                                        \
    }
    FLOW(mcptt),
    FLOW(lmr),
    FLOW(floor),
    {"lmr_control_local", "lmr_control_remote",
     offsetof(struct group_config, call.lmr.control_local),
     offsetof(struct group_config, call.lmr.control_remote)},
#undef FLOW
};

static const struct endpoint *endpoint_at(const struct section *group, size_t offset)
{
    return (const struct endpoint *)((const char *)group->values + offset);
}

static bool is_p25(enum lmr_kind kind)
{
    return kind == LMR_P25_ISSI || kind == LMR_P25_DFSI;
}

static bool take_hex(const char **text, char after, uint32_t limit, uint32_t *value)
{
    char *end;
    const unsigned long number = strtoul(*text, &end, 16);
    if (end == *text || *end != after || number > limit)
        return false;
    *value = number;
    *text = end + 1;
    return true;
}

bool group_parse_lmr_group(const struct section *section, const struct setting *setting,
                           const char *text, void *field, struct error *error)
{
    const enum lmr_kind kind = ((const struct group_config *)section->values)->call.lmr.kind;
    struct lmr_address *address = field;
    const uint32_t limit = is_p25(kind) ? P25_GROUP_MAX : ID_24_BITS;
    uint64_t number;
    if (kind != LMR_P25_ISSI && text_to_number(text, limit, &number)) {
        address->group = number;
        return true;
    }
    if (take_hex(&text, '.', WACN_MAX, &address->wacn) &&
        take_hex(&text, '.', SYSTEM_MAX, &address->system) &&
        take_hex(&text, '\0', limit, &address->group))
        return true;
    if (kind == LMR_P25_ISSI)
        return failure(error, "expected WACN.system.group in hex, of at most 5, 3 and 4 digits, "
                              "as in bee07.ad5.0333");
    return failure(error, "expected a group number up to %u, in decimal or after 0x", limit);
}

static bool parse_fmtp(const struct section *section, const struct setting *setting,
                       const char *text, void *field, struct error *error)
{
    struct amrwb_fmtp parsed, *format = field;
    if (!amrwb_fmtp_parse(text, &parsed, error))
        return false;
    /* Member by member, because a reload compares the padding too. */
    format->mode_set = parsed.mode_set;
    format->octet_aligned = parsed.octet_aligned;
    return true;
}

static bool parse_mki_size(const struct section *section, const struct setting *setting,
                           const char *text, void *field, struct error *error)
{
    *(uint8_t *)field = !strcmp(text, "4") ? 4 : !strcmp(text, "8") ? 8 : 0;
    return *(uint8_t *)field || failure(error, "expected 8 or 4");
}

static bool parse_talk_limit(const struct section *section, const struct setting *setting,
                             const char *text, void *field, struct error *error)
{
    nanos limit;
    if (!parse_duration(section, setting, text, &limit, error))
        return false;
    *(uint16_t *)field = limit / SECOND;
    return true;
}

void group_defaults(struct section *section)
{
    struct group_config *group = section->values;
    const int kind =
        parse_choice_index(lmr_kind_names, LMR_KIND_COUNT, section_text(section, "lmr"));
    group->call = call_config_defaults(MAX(kind, 0));
    group->sip.affiliate = true;
    group->sip.hang_time = 30 * SECOND;
    group->format.mode_set = group->call.mcptt.mode_set;
    group->format.octet_aligned = group->call.mcptt.octet_aligned;
}

static bool require_all(const struct section *section, const char *const *names, const char *reason,
                        struct error *error)
{
    for (; *names; names++)
        if (!section_require(section, *names, reason, error))
            return false;
    return true;
}

static bool finish_floor(const struct section *section, struct error *error)
{
    struct group_config *group = section->values;
    struct floor_config *floor = &group->call.floor;
    if (floor->role == FLOOR_NONE) {
        floor->local = floor->remote = (struct endpoint){0};
        memset(floor->key, 0, sizeof(floor->key));
        return true;
    }
    return section_require(section, "floor_key", "name an [spk] key, or write clear", error) &&
           (!group->call.mcptt.local.port ||
            require_all(section, (const char *[]){"floor_local", "floor_remote", NULL},
                        "floor control needs its addresses", error));
}

static bool finish_side(const struct section *section, const struct flow_settings *flow,
                        struct error *error)
{
    return (!section_text(section, flow->local) && !section_text(section, flow->remote)) ||
           require_all(section, (const char *[]){flow->local, flow->remote, NULL},
                       "a side needs both its addresses, or neither", error);
}

bool group_finish_lmr(struct section *section, struct error *error)
{
    struct group_config *group = section->values;
    struct call_config *call = &group->call;
    snprintf(call->name, sizeof(call->name), "%s", section->name);
    call->lmr.wacn = group->lmr_address.wacn;
    call->lmr.system = group->lmr_address.system;
    call->lmr.group = group->lmr_address.group;
    if (section_text(section, "lmr_nac") && !section_text(section, "lmr_receive_nac") &&
        !call->lmr.accept_any)
        call->lmr.receive_nac = call->lmr.nac;
    return section_require(section, "lmr_key", "name a key, or write clear", error) &&
           (!is_p25(call->lmr.kind) ||
            section_require(section, "lmr_group", "P25 voice carries its talkgroup", error));
}

static bool group_finish(struct section *section, struct error *error)
{
    struct group_config *group = section->values;
    struct call_config *call = &group->call;
    call->mcptt.mode_set = group->format.mode_set;
    call->mcptt.octet_aligned = group->format.octet_aligned;
    group->standing = call->mcptt.local.port && call->lmr.local.port;
    if (group->policy.forbid_e2ee && call->carriage == CARRY_END_TO_END)
        return section_failure(section, "e2ee", error, "forbids what carriage asks for");

    return group_finish_lmr(section, error) && finish_side(section, &flows[SIDE_MCPTT], error) &&
           finish_side(section, &flows[SIDE_LMR], error) && finish_floor(section, error);
}

const struct section_type *group_lmr_key_type(const struct call_config *call)
{
    return is_p25(call->lmr.kind) ? &p25_section : &srtp_section;
}

bool group_check_addresses(const struct section *group, const struct config *config,
                           struct error *error)
{
    const struct group_config *values = group->values;
    if (*values->policy.kms && !config_kms_uri(config, values->policy.kms))
        return section_failure(group, "mcptt_kms", error, "there is no [kms] of that name");
    if (*values->sip.lmr_home && !config_has_section(config, "rfss", values->sip.lmr_home))
        return section_failure(group, "lmr_home", error, "there is no [rfss] of that name");
    const struct plane_config *plane = &config_node(config)->plane;
    for (const struct flow_settings *flow = flows; flow < flows + ARRAY_SIZE(flows); flow++) {
        const struct endpoint *local = endpoint_at(group, flow->local_offset);
        if (!local->port)
            continue;
        if (!values->standing && calls_range_has(&config_calls(config)->ports, local->port))
            return section_failure(group, flow->local, error,
                                   "its port is among those that [calls] gives out");
        const bool on_port = plane_config_check_flow(plane, local, &(struct endpoint){0}, error);
        if (!on_port || !plane_config_check_flow(plane, local,
                                                 endpoint_at(group, flow->remote_offset), error)) {
            section_blame(group, on_port ? flow->remote : flow->local, error);
            return false;
        }
    }
    return true;
}

static bool check_key(const struct section *group, const char *setting, const char *name,
                      const struct section_type *type, const struct config *config,
                      struct error *error)
{
    if (!*name || config_has_key(config, type, name))
        return true;
    const char *file = config_node(config)->keys;
    if (!*file)
        return section_failure(group, setting, error, "names a key, but [node] has no keys file");
    struct spelling spelling = {.typed = name};
    const struct section_list keys = config_sections(config, type);
    for (size_t i = 0; i < keys.count; i++)
        spelling_consider(&spelling, keys.items[i]->name);
    spelling_consider(&spelling, "clear");
    return section_failure(group, setting, error, "there is no [%s %s] in %s%s", type->kind,
                           spelling_quotable(name), file, spelling_advice(&spelling));
}

bool group_check(const struct section *group, const struct config *config, struct error *error)
{
    const struct call_config *call = &((const struct group_config *)group->values)->call;
    return group_check_addresses(group, config, error) &&
           check_key(group, "lmr_key", call->lmr.key, group_lmr_key_type(call), config, error) &&
           check_key(group, "floor_key", call->floor.key, &spk_section, config, error);
}

struct flow_claim {
    struct endpoint local;
    const struct section *group;
    const struct flow_settings *flow;
};

static int compare_claims(const void *left, const void *right)
{
    const struct flow_claim *a = left, *b = right;
    const int address = memcmp(&a->local.ip, &b->local.ip, sizeof(a->local.ip));
    if (address || a->local.port != b->local.port)
        return address ? address : a->local.port - b->local.port;
    return a->group != b->group ? (int)(a->group->line - b->group->line) : (int)(a->flow - b->flow);
}

/* Floor control may be multiplexed with the voice (RFC 5761). */
static bool shares_voice_port(const struct section *group, const struct endpoint *local)
{
    const struct call_config *call = &((const struct group_config *)group->values)->call;
    return local == &call->floor.local && endpoint_equal(local, &call->mcptt.local);
}

bool group_check_ports(struct section_list groups, struct error *error)
{
    struct flow_claim *claims = memory_zeroed(groups.count * ARRAY_SIZE(flows) * sizeof(*claims));
    size_t count = 0;
    for (size_t i = 0; i < groups.count; i++) {
        for (const struct flow_settings *flow = flows; flow < flows + ARRAY_SIZE(flows); flow++) {
            const struct endpoint *local = endpoint_at(groups.items[i], flow->local_offset);
            if (local->port && !shares_voice_port(groups.items[i], local))
                claims[count++] = (struct flow_claim){*local, groups.items[i], flow};
        }
    }
    qsort(claims, count, sizeof(*claims), compare_claims);
    bool good = true;
    for (size_t i = 1; good && i < count; i++) {
        const struct flow_claim *first = &claims[i - 1], *second = &claims[i];
        char text[ENDPOINT_TEXT_MAX];
        if (endpoint_equal(&first->local, &second->local))
            good = section_failure(second->group, second->flow->local, error,
                                   "%s is already the %s of [%s %s]",
                                   endpoint_to_text(&first->local, text), first->flow->local,
                                   first->group->type->kind, first->group->name);
    }
    free(claims);
    return good;
}

static const struct setting group_settings[] = {
    {CALL_SETTING("mcptt_id", parse_uri, mcptt.group_id), .required = true},
    {CALL_SETTING("mcptt_local", parse_endpoint, mcptt.local)},
    {CALL_SETTING("mcptt_remote", parse_endpoint, mcptt.remote)},
    {CALL_SETTING("mcptt_payload", parse_number, mcptt.payload_type), .max = 127},
    {GROUP_SETTING("mcptt_fmtp", parse_fmtp, format)},
    {CALL_SETTING("mcptt_mode", parse_number, mcptt.mode), .max = 8},
    {CALL_SETTING("mcptt_clear", parse_flag, mcptt.clear)},
    {CALL_SETTING("mcptt_mki_size", parse_mki_size, mcptt.mki_size)},
    {CALL_SETTING("mcptt_roc_trailer", parse_choice, mcptt.roc_trailer),
     CHOICES("every-packet", "none")},
    {CALL_SETTING("mcptt_roc", parse_number, mcptt.roc), .max = UINT32_MAX},
    {CALL_SETTING("mcptt_talker", parse_uri, mcptt.talker)},
    {CALL_SETTING("mcptt_gain", parse_decimal, gain_db[SIDE_MCPTT]), .min = -24, .max = 24},
    {GROUP_SETTING("mcptt_profile", parse_choice, policy.plain_profile), CHOICES("savp", "avp")},
    {GROUP_SETTING("mcptt_kms", parse_text, policy.kms)},
    {GROUP_SETTING("mcptt_p25_codec", calls_parse_sdp_name, policy.dialect.p25_codec)},
    {GROUP_SETTING("mcptt_tetra_codec", calls_parse_sdp_name, policy.dialect.tetra_codec)},
    {GROUP_SETTING("mcptt_e2ee_parameter", calls_parse_sdp_name, policy.dialect.e2ee)},
    {GROUP_SETTING("mcptt_session", parse_choice, sip.chat), CHOICES("prearranged", "chat")},
    {GROUP_SETTING("mcptt_role", parse_choice, sip.controlling),
     CHOICES("participating", "controlling")},
    {GROUP_SETTING("mcptt_affiliate", parse_flag, sip.affiliate)},
    {GROUP_SETTING("e2ee", parse_choice, policy.forbid_e2ee), CHOICES("allow", "forbid")},

    {CALL_SETTING("floor", parse_choice, floor.role), CHOICES("none", "participant", "server")},
    {CALL_SETTING("floor_local", parse_endpoint, floor.local)},
    {CALL_SETTING("floor_remote", parse_endpoint, floor.remote)},
    {CALL_SETTING("floor_key", parse_key_name, floor.key)},
    {CALL_SETTING("floor_user", parse_uri, floor.user_id)},
    {CALL_SETTING("floor_queueing", parse_flag, floor.queueing)},
    {CALL_SETTING("floor_priority", parse_number, floor.priority), .max = UINT8_MAX},
    {CALL_SETTING("floor_max_priority", parse_number, floor.max_priority), .max = UINT8_MAX},
    {CALL_SETTING("floor_preemptive_priority", parse_number, floor.preemptive_priority),
     .max = UINT8_MAX},
    {CALL_SETTING("floor_talk_limit", parse_talk_limit, floor.talk_limit), .min = SECOND,
     .max = UINT16_MAX * SECOND},

#include "lib/control/config/lmr_settings.def"
    {GROUP_SETTING("lmr_home", parse_text, sip.lmr_home)},
    {GROUP_SETTING("lmr_hang_time", parse_duration, sip.hang_time), .min = 100 * MILLISECOND,
     .max = 3600 * SECOND},

    {CALL_SETTING("carriage", parse_choice, carriage), CHOICES_FROM(carriage_names)},
    {CALL_SETTING("talk_limit", parse_duration, talk_limit), .max = 86400 * SECOND},
    {0},
};

const struct section_type group_section = {
    .kind = "group",
    .named = true,
    .size = sizeof(struct group_config),
    .settings = group_settings,
    .defaults = group_defaults,
    .finish = group_finish,
    .check = group_check,
};
