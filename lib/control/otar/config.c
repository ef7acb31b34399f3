#include "lib/control/otar/config.h"

#include <stdio.h>

#include "base/bytes.h"
#include "base/text.h"
#include "lib/control/config/node.h"
#include "lib/control/sip/config.h"

enum { DSCP_EXPEDITED = 46 };

static void otar_defaults(struct section *section)
{
    *(struct otar_config *)section->values = (struct otar_config){
        .max_messages = 10000,
        .max_per_client = 100,
        .max_size = 4096,
        .max_results = 10000,
        .expiry = 7 * DAY,
        .retry = 2 * SECOND,
        .retry_max = 60 * SECOND,
        .ack_time = 30 * SECOND,
    };
}

#define OTAR(name, parser) SETTING(#name, parser, struct otar_config, name)

static const struct setting otar_settings[] = {
    {OTAR(max_messages, parse_number), .min = 1, .max = 100000},
    {OTAR(max_per_client, parse_number), .min = 1, .max = 100000},
    {OTAR(max_size, parse_number), .min = 1, .max = OTAR_BODY_MAX},
    {OTAR(max_results, parse_number), .min = 1, .max = 100000},
    {OTAR(expiry, parse_duration), .min = SECOND, .max = 365 * DAY},
    {OTAR(retry, parse_duration), .min = 100 * MILLISECOND, .max = DAY},
    {OTAR(retry_max, parse_duration), .min = 100 * MILLISECOND, .max = DAY},
    {OTAR(ack_time, parse_duration), .min = 100 * MILLISECOND, .max = 3600 * SECOND},
    {0},
};

const struct section_type otar_section = {
    .kind = "relay",
    .fixed = true,
    .size = sizeof(struct otar_config),
    .settings = otar_settings,
    .defaults = otar_defaults,
};

/* P25 packet data is IPv4. */
static bool parse_ipv4_endpoint(const struct section *section, const struct setting *setting,
                                const char *text, void *field, struct error *error)
{
    return parse_endpoint(section, setting, text, field, error) &&
           (ip_is_v4(&((struct endpoint *)field)->ip) || failure(error, "expected IPv4"));
}

static bool parse_network(const struct section *section, const struct setting *setting,
                          const char *text, void *field, struct error *error)
{
    const char *slash = strchrnul(text, '/');
    char address[ENDPOINT_TEXT_MAX];
    snprintf(address, sizeof(address), "%.*s", (int)(slash - text), text);
    struct ip_address ip;
    uint64_t length;
    if (!*slash || !ip_from_text(address, &ip) || !ip_is_v4(&ip) ||
        !text_to_number(slash + 1, 32, &length) || length < 8)
        return failure(error, "expected an IPv4 network from /8 to /32, as in 10.64.0.0/16");
    struct ipv4_network *network = field;
    *network = (struct ipv4_network){bytes_get_be32(ip.octets + 12), 1U << (32 - length)};
    return network->base % network->size == 0 ||
           failure(error, "the address is not the first of its network");
}

static void entity_defaults(struct section *section)
{
    ((struct entity_config *)section->values)->urgent_dscp = DSCP_EXPEDITED;
}

static bool entity_finish(struct section *section, struct error *error)
{
    const struct entity_config *entity = section->values;
    if (!sip_uri_is_plain(entity->uri))
        return section_failure(section, "uri", error, "expected a URI such as sip:kmf@domain");
    if (!entity->address.port)
        return !(entity->listen.port || entity->radio_network.size || *entity->interface) ||
               section_require(section, "address", "the other settings are those of a KMF", error);
    if (entity->system != SYSTEM_P25)
        return section_failure(section, "address", error, "only a P25 KMF is reached over UDP");
    if (entity->radio_network.size && bytes_get_be32(entity->listen.ip.octets + 12))
        return section_failure(section, "listen", error, "with radio_network it is 0.0.0.0:PORT");
    return section_require(section, "listen", "say where the KMF's messages arrive", error);
}

static bool entity_check(const struct section *section, const struct config *config,
                         struct error *error)
{
    const char *uri = ((const struct entity_config *)section->values)->uri;
    const struct section_list all = config_sections(config, &kme_section);
    if (all.count > OTAR_MAX_ENTITIES)
        return section_failure(section, NULL, error, "there are more than %d", OTAR_MAX_ENTITIES);
    for (size_t i = 0; all.items[i] != section; i++)
        if (!strcasecmp(((const struct entity_config *)all.items[i]->values)->uri, uri))
            return section_failure(section, "uri", error, "is already that of [kme %s]",
                                   all.items[i]->name);
    if (!config_sections(config, &mcptt_section).count)
        return section_failure(section, NULL, error, "its clients need an [mcptt] server");
    return *config_node(config)->state ||
           section_failure(section, NULL, error, "its messages wait on disk: set [node] state");
}

#define ENTITY(name, parser) SETTING(#name, parser, struct entity_config, name)

static const struct setting entity_settings[] = {
    {ENTITY(system, parse_choice), CHOICES_FROM(radio_system_names), .required = true},
    {ENTITY(uri, parse_uri), .required = true},
    {ENTITY(address, parse_ipv4_endpoint)},
    {ENTITY(listen, parse_ipv4_endpoint)},
    {ENTITY(interface, parse_text)},
    {ENTITY(radio_network, parse_network)},
    {ENTITY(first_unit, parse_number), .max = 0xffffff},
    {ENTITY(urgent_dscp, parse_number), .min = 1, .max = 63},
    {0},
};

const struct section_type kme_section = {
    .kind = "kme",
    .named = true,
    .fixed = true,
    .size = sizeof(struct entity_config),
    .settings = entity_settings,
    .defaults = entity_defaults,
    .finish = entity_finish,
    .check = entity_check,
};
