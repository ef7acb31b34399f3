#include "lib/control/config/calls.h"

#include <ctype.h>
#include <stdlib.h>

#include "lib/control/config/node.h"

static const char *const address_settings[SIDE_COUNT] = {"mcptt_address", "lmr_address"};

static bool parse_port_range(const struct section *section, const struct setting *setting,
                             const char *text, void *field, struct error *error)
{
    char *end;
    const unsigned long first = strtoul(text, &end, 10);
    end += strspn(end, " ");
    const unsigned long last = *end == '-' ? strtoul(end + 1, &end, 10) : 0;
    if (*end || !first || last <= first || last > UINT16_MAX)
        return failure(error, "expected a range of UDP ports, such as 50000-59999");
    *(struct port_range *)field = (struct port_range){(uint16_t)first, (uint16_t)last};
    return true;
}

bool calls_parse_sdp_name(const struct section *section, const struct setting *setting,
                          const char *text, void *field, struct error *error)
{
    for (const char *at = text; *at; at++)
        if (!isalnum((unsigned char)*at) && !strchr("-_.+=", *at))
            return failure(error, "expected only letters, digits and - _ . + =");
    return parse_text(section, setting, text, field, error);
}

static void calls_defaults(struct section *section)
{
    struct calls_config *calls = section->values;
    calls->ports = (struct port_range){50000, UINT16_MAX};
    calls->answer_time = 60 * SECOND;
    calls->idle_time = 300 * SECOND;
    calls->key_skew = 300 * SECOND;
}

static bool calls_check(const struct section *section, const struct config *config,
                        struct error *error)
{
    const struct calls_config *calls = section->values;
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        const struct endpoint local = {calls->addresses[side], calls->ports.first};
        if (section_text(section, address_settings[side]) &&
            !plane_config_check_flow(&config_node(config)->plane, &local, &(struct endpoint){0},
                                     error)) {
            section_blame(section, address_settings[side], error);
            return false;
        }
    }
    return true;
}

#define CALLS(name, parser, member) SETTING(name, parser, struct calls_config, member)

static const struct setting calls_settings[] = {
    {CALLS("ports", parse_port_range, ports)},
    {CALLS("mcptt_address", parse_ip, addresses[SIDE_MCPTT])},
    {CALLS("lmr_address", parse_ip, addresses[SIDE_LMR])},
    {CALLS("answer_time", parse_duration, answer_time), .min = SECOND, .max = 3600 * SECOND},
    {CALLS("idle_time", parse_duration, idle_time), .min = SECOND, .max = DAY},
    {CALLS("key_skew", parse_duration, key_skew), .min = SECOND, .max = 3600 * SECOND},
    {0},
};

const struct section_type calls_section = {
    .kind = "calls",
    .fixed = true,
    .size = sizeof(struct calls_config),
    .settings = calls_settings,
    .defaults = calls_defaults,
    .check = calls_check,
};
