#include "lib/control/config/gms.h"

#include <search.h>
#include <stdio.h>
#include <strings.h>

#include "base/memory.h"
#include "base/text.h"
#include "lib/control/config/group.h"
#include "lib/control/config/node.h"
#include "lib/control/config/spelling.h"

#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_"

enum { SIP_PORT = 5060, SIP_TLS_PORT = 5061 };

static bool parse_name(const struct section *section, const struct setting *setting,
                       const char *text, void *field, struct error *error)
{
    return (!text[strspn(text, NAME_CHARACTERS)] ||
            failure(error, "expected only letters, digits, dots and dashes")) &&
           parse_text(section, setting, text, field, error);
}

static bool parse_server(const struct section *section, const struct setting *setting,
                         const char *text, void *field, struct error *error)
{
    struct host_and_port *server = field;
    const bool bracketed = *text == '[';
    const char *host = text + bracketed;
    const size_t length = strspn(host, bracketed ? NAME_CHARACTERS ":" : NAME_CHARACTERS);
    const bool closed = bracketed && host[length] == ']';
    const char *rest = host + length + closed;
    uint64_t port = 0;
    if (!length || length >= sizeof(server->host) || bracketed != closed ||
        (*rest && (*rest != ':' || !text_to_number(rest + 1, UINT16_MAX, &port) || !port)))
        return failure(error, "expected a host and perhaps a port, as in gms.mc.example:5061");
    memcpy(server->host, host, length);
    server->port = port;
    return true;
}

static bool parse_sip_uri(const struct section *section, const struct setting *setting,
                          const char *text, void *field, struct error *error)
{
    return (!strncasecmp(text, "sip:", strlen("sip:")) ||
            !strncasecmp(text, "sips:", strlen("sips:")) ||
            failure(error, "expected a SIP URI such as sip:gms@mc.example")) &&
           parse_uri(section, setting, text, field, error);
}

static void gms_defaults(struct section *section)
{
    struct gms_config *gms = section->values;
    gms->transport = SIP_OVER_TLS;
    memcpy(gms->directory, GMS_DIRECTORY, sizeof(GMS_DIRECTORY));
    gms->access.timeout = HTTPS_DEFAULT_TIMEOUT;
    gms->expires = 3600 * SECOND;
    gms->probe = 30 * SECOND;
    gms->overlap = 30 * SECOND;
}

#define DEFAULT_TO(field, text)                                                                    \
    (*(field) ? 0 : snprintf(field, sizeof(field), "%.*s", (int)sizeof(field) - 1, text))

static bool check_role(const struct section *section, struct error *error)
{
    const struct gms_config *gms = section->values;
    if (gms->csk && gms->role != GMS_AS_CLIENT)
        return section_failure(section, "csk", error, "only a client uploads a CSK");
    if (gms->role == GMS_AS_CLIENT &&
        !section_require(section, "token_file", "a client needs an access token", error))
        return false;
    if (gms->role != GMS_AS_PARTNER)
        return (!gms->members.count && !*gms->constituent) ||
               section_failure(section, "role", error,
                               "constituent and members are for role = partner");
    return section_require(section, "constituent", "a partner asks for one of its groups", error) &&
           section_require(section, "groups", "name the temporary groups", error) &&
           (!gms->members.count ||
            section_require(section, "listen", "members subscribe there", error)) &&
           (!gms->members.count || gms->transport != SIP_OVER_TLS ||
            section_require(section, "certificate", "members connect to us", error));
}

static bool gms_finish(struct section *section, struct error *error)
{
    struct gms_config *gms = section->values;
    if (!gms->server.port)
        gms->server.port = gms->transport == SIP_OVER_TLS ? SIP_TLS_PORT : SIP_PORT;
    DEFAULT_TO(gms->tls_name, gms->server.host);
    DEFAULT_TO(gms->csk_recipient, gms->uri);
    struct ip_address ip;
    if (gms->transport == SIP_OVER_TLS && ip_from_text(gms->tls_name, &ip))
        return section_failure(section, "tls_name", error,
                               "set it to the DNS name in the GMS's certificate");
    if (!*gms->xcap_root &&
        !section_require(section, "signer", "without xcap_root it has no default", error))
        return false;
    if (!*gms->signer &&
        (size_t)snprintf(gms->signer, sizeof(gms->signer), "%s/" GMS_GROUPS_APPLICATION,
                         gms->xcap_root) >= sizeof(gms->signer))
        return section_failure(section, "xcap_root", error, "is too long to name a signer");
    return check_role(section, error) && access_check(section, &gms->access, error);
}

const char *gms_group_id(const struct config *config, const char *item)
{
    const struct section *group = config_find(config, &group_section, item);
    if (group)
        return ((const struct group_config *)group->values)->call.mcptt.group_id;
    return strchr(item, ':') && strlen(item) < GROUP_ID_MAX ? item : NULL;
}

bool gms_keys_group(const struct config *config, const struct call_config *group)
{
    const struct section_list all = config_sections(config, &gms_section);
    for (size_t i = 0; i < all.count; i++) {
        const struct text_list *groups = &((const struct gms_config *)all.items[i]->values)->groups;
        if (!groups->count || text_list_has(groups, group->name) ||
            text_list_has(groups, group->mcptt.group_id))
            return true;
    }
    return false;
}

static void keep(void *text)
{
}

/* Two GMSs for one group would withdraw each other's keys. */
static bool check_groups(const struct section *section, const struct config *config,
                         struct error *error)
{
    const struct text_list *ours = &((const struct gms_config *)section->values)->groups;
    const struct section_list all = config_sections(config, &gms_section);
    void *taken = NULL;
    bool good = true;
    for (size_t i = 0; good && all.items[i] != section; i++) {
        const struct text_list *theirs = &((const struct gms_config *)all.items[i]->values)->groups;
        good = theirs->count || ours->count ||
               section_failure(section, "groups", error,
                               "is missing: [gms %s] already has the groups that none lists",
                               all.items[i]->name);
        for (size_t j = 0; j < theirs->count; j++)
            memory_checked(tsearch(gms_group_id(config, theirs->items[j]), &taken, text_compare));
    }
    for (size_t i = 0; good && i < ours->count; i++) {
        const char *id = gms_group_id(config, ours->items[i]);
        if (!id || tfind(id, &taken, text_compare))
            good = section_failure(
                section, "groups", error, "%.64s %s", spelling_quotable(ours->items[i]),
                id ? "already has another GMS" : "is neither a group's name nor an MCPTT ID");
    }
    tdestroy(taken, keep);
    return good;
}

static bool find_kms(const struct section *section, const char *setting, const char *name,
                     const struct config *config, char uri[IDENTITY_URI_MAX], struct error *error)
{
    const char *found = config_kms_uri(config, name);
    if (!found)
        return section_failure(section, setting, error, "there is no [kms %s]",
                               spelling_quotable(name));
    snprintf(uri, IDENTITY_URI_MAX, "%s", found);
    return true;
}

static bool check_keyed(const struct section *section, const char *user,
                        const struct config *config, struct error *error)
{
    const struct section_list all = config_sections(config, &kms_section);
    for (size_t i = 0; i < all.count; i++) {
        const struct kms_config *kms = all.items[i]->values;
        if (kms->own || text_list_has(&kms->users, user))
            return true;
    }
    return section_failure(section, NULL, error,
                           "no [kms] has keys for %s: add it to the users of one", user);
}

static bool gms_check(const struct section *section, const struct config *config,
                      struct error *error)
{
    struct gms_config *gms = section->values;
    const char *node = config_node(config)->identity;
    DEFAULT_TO(gms->user, node);
    DEFAULT_TO(gms->identity, gms->role == GMS_AS_CLIENT ? gms->user : node);
    DEFAULT_TO(gms->recipient, gms->role == GMS_AS_PARTNER ? gms->constituent : gms->user);
    const struct section_list kms = config_sections(config, &kms_section);
    if (kms.count != 1 && !section_require(section, "kms", "name the [kms] of its signer", error))
        return false;
    return find_kms(section, "kms", *gms->kms ? gms->kms : kms.items[0]->name, config, gms->kms_uri,
                    error) &&
           (!*gms->members_kms || find_kms(section, "members_kms", gms->members_kms, config,
                                           gms->members_kms_uri, error)) &&
           check_keyed(section, gms->recipient, config, error) &&
           (!gms->csk || check_keyed(section, gms->user, config, error)) &&
           (!gms->members.count || check_keyed(section, gms->identity, config, error)) &&
           check_groups(section, config, error);
}

static void gms_release(void *values)
{
    struct gms_config *gms = values;
    text_list_free(&gms->groups);
    text_list_free(&gms->members);
}

#define GMS(name, parser, member) SETTING(name, parser, struct gms_config, member)

static const struct setting gms_settings[] = {
    {GMS("uri", parse_sip_uri, uri), .required = true},
    {GMS("server", parse_server, server), .required = true},
    {GMS("transport", parse_choice, transport), CHOICES("tcp", "tls")},
    {GMS("tls_name", parse_name, tls_name)},
    {GMS("listen", parse_endpoint, listen)},
    ACCESS_SETTINGS(struct gms_config),
    {GMS("xcap_root", access_parse_https_url, xcap_root)},
    {GMS("directory", parse_name, directory)},
    {GMS("groups", parse_list, groups)},
    {GMS("role", parse_choice, role), CHOICES("client", "peer", "partner")},
    {GMS("user", parse_sip_uri, user)},
    {GMS("identity", parse_sip_uri, identity)},
    {GMS("constituent", parse_uri, constituent)},
    {GMS("recipient", parse_uri, recipient)},
    {GMS("signer", parse_text, signer)},
    {GMS("kms", parse_text, kms)},
    {GMS("quirks", access_parse_quirks, quirks)},
    {GMS("csk", parse_flag, csk)},
    {GMS("csk_recipient", parse_text, csk_recipient)},
    {GMS("expires", parse_duration, expires), .min = 2 * SECOND, .max = 30 * DAY},
    {GMS("probe", parse_duration, probe), .min = SECOND, .max = DAY},
    {GMS("overlap", parse_duration, overlap), .max = DAY},
    {GMS("members", parse_list, members)},
    {GMS("members_kms", parse_text, members_kms)},
    {0},
};

const struct section_type gms_section = {
    .kind = "gms",
    .named = true,
    .size = sizeof(struct gms_config),
    .settings = gms_settings,
    .defaults = gms_defaults,
    .finish = gms_finish,
    .check = gms_check,
    .release = gms_release,
};
