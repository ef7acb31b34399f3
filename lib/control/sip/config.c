#include "lib/control/sip/config.h"

#include <ctype.h>
#include <stdio.h>

#include "lib/control/config/calls.h"
#include "lib/control/config/keys.h"
#include "lib/control/config/kms.h"

#define HOUR (3600 * SECOND)

const struct section_type *const peer_sections[PEER_KIND_COUNT] = {&mcptt_section, &rfss_section};

bool sip_uri_is_plain(const char *uri)
{
    for (const char *at = uri; *at; at++)
        if (!isgraph((unsigned char)*at) || strchr("<>\"?\\", *at))
            return false;
    const char *rest = strchr(uri, ':');
    return (!strncasecmp(uri, "sip:", 4) || !strncasecmp(uri, "sips:", 5)) && rest[1];
}

static bool parse_sip_uri(const struct section *section, const struct setting *setting,
                          const char *text, void *field, struct error *error)
{
    return (sip_uri_is_plain(text) || failure(error, "expected a URI such as sip:name@domain")) &&
           parse_uri(section, setting, text, field, error);
}

static bool parse_rfss(const struct section *section, const struct setting *setting,
                       const char *text, void *field, struct error *error)
{
    static const unsigned long limits[] = {0xff, 0xfff, 0xfffff};
    unsigned long numbers[3];
    for (unsigned i = 0; i < 3; i++) {
        char *end;
        numbers[i] = strtoul(text, &end, 16);
        const bool ends = i < 2 ? *end == '.' : !*end || !strcasecmp(end, ".p25dr");
        if (end == text || numbers[i] > limits[i] || !ends)
            return failure(error, "expected RFSS.system.WACN in hex, as in 02.ad5.bee07.p25dr");
        text = end + 1;
    }
    struct rfss_id *id = field;
    id->system = numbers[1];
    id->wacn = numbers[2];
    snprintf(id->domain, sizeof(id->domain), "%02lx.%03lx.%05lx.p25dr", numbers[0] & 0xff,
             numbers[1] & 0xfff, numbers[2] & 0xfffff);
    return true;
}

/* Peers are told this address, in Via and Contact. */
static bool parse_address(const struct section *section, const struct setting *setting,
                          const char *text, void *field, struct error *error)
{
    const struct ip_address *ip = &((struct endpoint *)field)->ip;
    const struct ip_address any_v6 = {0}, any_v4 = ip_from_v4(any_v6.octets);
    return parse_endpoint(section, setting, text, field, error) &&
           ((!ip_equal(ip, &any_v4) && !ip_equal(ip, &any_v6)) ||
            failure(error, "expected one address, not the wildcard"));
}

static bool parse_sources(const struct section *section, const struct setting *setting,
                          const char *text, void *field, struct error *error)
{
    struct peer_sources *sources = field;
    struct text_list list = {0};
    bool good = parse_list(section, setting, text, &list, error);
    for (size_t i = 0; good && i < list.count; i++)
        good = (i < PEER_MAX_SOURCES && ip_from_text(list.items[i], &sources->ips[i])) ||
               failure(error, "expected up to %d IP addresses", PEER_MAX_SOURCES);
    sources->count = good ? list.count : 0;
    text_list_free(&list);
    return good;
}

static void sip_defaults(struct section *section)
{
    struct sip_config *sip = section->values;
    sip->verify_clients = true;
    sip->max_message = 128 << 10;
    sip->max_calls = 10000;
    sip->t1 = 500 * MILLISECOND;
    sip->ring_time = 60 * SECOND;
}

static bool sip_check(const struct section *section, const struct config *config,
                      struct error *error)
{
    const struct sip_config *sip = section->values;
    if (!sip->tls_listen.port)
        return true;
    struct access_config access = {0};
    memcpy(access.ca, sip->ca, PATH_MAX);
    memcpy(access.certificate, sip->certificate, PATH_MAX);
    memcpy(access.private_key, sip->private_key, PATH_MAX);
    return section_require(section, "certificate", "TLS needs one", error) &&
           access_check(section, &access, error);
}

#define SIP(name, parser) SETTING(#name, parser, struct sip_config, name)

static const struct setting sip_settings[] = {
    {SIP(listen, parse_address)},
    {SIP(tls_listen, parse_address)},
    {SIP(ca, parse_path)},
    {SIP(certificate, parse_path)},
    {SIP(private_key, parse_path)},
    {SIP(verify_clients, parse_flag)},
    {SIP(identity, parse_sip_uri)},
    {SIP(rfss, parse_rfss)},
    {SIP(max_message, parse_number), .min = 4 << 10, .max = 1 << 20},
    {SIP(max_calls, parse_number), .min = 1, .max = 100000},
    {SIP(t1, parse_duration), .min = 10 * MILLISECOND, .max = 4 * SECOND},
    {SIP(ring_time, parse_duration), .min = SECOND, .max = 180 * SECOND},
    {0},
};

const struct section_type sip_section = {
    .kind = "sip",
    .fixed = true,
    .size = sizeof(struct sip_config),
    .settings = sip_settings,
    .defaults = sip_defaults,
    .check = sip_check,
};

static void peer_defaults(struct section *section)
{
    *(struct peer_config *)section->values = (struct peer_config){
        .transport = SIP_OVER_UDP,
        .ping = 30 * SECOND,
        .session_expires = HOUR / 2,
        .affiliate_every = HOUR / 2,
        .floor = true,
        .normal_priority = "mcpttp.0",
        .emergency_priority = "mcpttp.15",
        .warn_e2ee_forbidden = 300,
        .warn_e2ee_required = 301,
        .warn_codec_required = 302,
        .otar.type = 1,
        .register_expires = 24 * HOUR,
    };
}

static bool mcptt_finish(struct section *section, struct error *error)
{
    struct peer_config *peer = section->values;
    if (!*peer->participating)
        memcpy(peer->participating, peer->controlling, CALL_URI_MAX);
    if (!*peer->private_calls)
        memcpy(peer->private_calls, peer->controlling, CALL_URI_MAX);
    return !peer->floor ||
           section_require(section, "floor_key", "name an [spk] key, or write clear", error);
}

static bool peer_check(const struct section *section, const struct config *config,
                       struct error *error)
{
    const struct peer_config *peer = section->values;
    const struct sip_config *sip = config_values(config, &sip_section);
    const bool tls = peer->transport == SIP_OVER_TLS;
    const struct endpoint *local = tls ? &sip->tls_listen : &sip->listen;
    if (config_sections(config, section->type).count > SIP_MAX_PEERS)
        return section_failure(section, NULL, error, "there are more than %d", SIP_MAX_PEERS);
    if (!local->port || ip_is_v4(&local->ip) != ip_is_v4(&peer->address.ip))
        return section_failure(section, "address", error, "needs [sip] %s, of the same IP version",
                               tls ? "tls_listen" : "listen");
    if (*peer->floor_key && !config_has_key(config, &spk_section, peer->floor_key))
        return section_failure(section, "floor_key", error, "there is no such [spk] key");
    if (*peer->private_group && !config_find(config, &group_section, peer->private_group))
        return section_failure(section, "private_group", error, "there is no such [group]");
    if (!carrier_check(&peer->otar, section, config, error))
        return false;
    return !tls || section_require(section, "tls_name", "the name in its certificate", error);
}

static bool rfss_check(const struct section *section, const struct config *config,
                       struct error *error)
{
    const char *domain = ((const struct peer_config *)section->values)->rfss.domain;
    const struct sip_config *sip = config_values(config, &sip_section);
    if (!*sip->rfss.domain || !strcmp(sip->rfss.domain, domain))
        return section_failure(section, "id", error, "needs [sip] rfss, and must differ from it");
    const struct section_list all = config_sections(config, &rfss_section);
    for (size_t i = 0; all.items[i] != section; i++)
        if (!strcmp(((const struct peer_config *)all.items[i]->values)->rfss.domain, domain))
            return section_failure(section, "id", error, "is already that of [rfss %s]",
                                   all.items[i]->name);
    return peer_check(section, config, error);
}

static void peer_release(void *values)
{
    text_list_free(&((struct peer_config *)values)->domains);
}

#define PEER(name, parser) SETTING(#name, parser, struct peer_config, name)
#define DIALECT(name) SETTING(#name, calls_parse_sdp_name, struct peer_config, dialect.name)
#define OTAR(name, parser) SETTING("relay_" #name, parser, struct peer_config, otar.name)
#define PEER_SETTINGS                                                                              \
    {PEER(address, parse_address), .required = true},                                              \
        {PEER(transport, parse_choice), CHOICES_FROM(sip_transport_names)},                        \
        {PEER(tls_name, calls_parse_sdp_name)}, {PEER(sources, parse_sources)},                    \
    {                                                                                              \
        PEER(ping, parse_duration), .max = HOUR                                                    \
    }

static const struct setting mcptt_settings[] = {
    PEER_SETTINGS,
    {PEER(domains, parse_list)},
    {PEER(controlling, parse_sip_uri), .required = true},
    {PEER(participating, parse_sip_uri)},
    {PEER(private_calls, parse_sip_uri)},
    {PEER(private_group, parse_text)},
    {PEER(session_expires, parse_duration), .min = 2 * SECOND, .max = 24 * HOUR},
    {PEER(affiliate_every, parse_duration), .min = SECOND, .max = 240 * HOUR},
    {PEER(floor, parse_flag)},
    {PEER(floor_key, parse_key_name)},
    {PEER(normal_priority, calls_parse_sdp_name)},
    {PEER(emergency_priority, calls_parse_sdp_name)},
    {PEER(warn_e2ee_forbidden, parse_number), .min = 100, .max = 999},
    {PEER(warn_e2ee_required, parse_number), .min = 100, .max = 999},
    {PEER(warn_codec_required, parse_number), .min = 100, .max = 999},
    {DIALECT(p25_codec)},
    {DIALECT(tetra_codec)},
    {DIALECT(e2ee)},
    {OTAR(carrier, parse_choice), CHOICES_FROM(otar_carrier_names)},
    {OTAR(psi, parse_sip_uri)},
    {OTAR(type, parse_number), .max = 255},
    {OTAR(name_entity, parse_flag)},
    {OTAR(application, parse_number), .min = 1, .max = 255},
    {OTAR(purpose, parse_number), .min = 7, .max = 15},
    {OTAR(kms, parse_text)},
    {OTAR(quirks, access_parse_quirks)},
    {0},
};

const struct section_type mcptt_section = {
    .kind = "mcptt",
    .named = true,
    .fixed = true,
    .size = sizeof(struct peer_config),
    .settings = mcptt_settings,
    .defaults = peer_defaults,
    .finish = mcptt_finish,
    .check = peer_check,
    .release = peer_release,
};

static const struct setting rfss_settings[] = {
    PEER_SETTINGS,
    {SETTING("id", parse_rfss, struct peer_config, rfss), .required = true},
    {PEER(register_expires, parse_duration), .min = 2 * SECOND, .max = 240 * HOUR},
    {0},
};

const struct section_type rfss_section = {
    .kind = "rfss",
    .named = true,
    .fixed = true,
    .size = sizeof(struct peer_config),
    .settings = rfss_settings,
    .defaults = peer_defaults,
    .check = rfss_check,
    .release = peer_release,
};
