#include "lib/control/b2bua/mcptt/info.h"

#include <stdlib.h>

#include "base/secret.h"
#include "base/xml.h"

enum { REQUEST_URI, CALLING_USER, CALLED_PARTY, CALLING_GROUP, IDENTITY_COUNT };

const char *const info_types[MC_SERVICE_COUNT] = {MCPTT_INFO_TYPE, INFO_TYPE("mcdata")};

/* The identities are in the schema's order. */
#define VOCABULARY(name)                                                                           \
    {                                                                                              \
        INFO_NAMESPACE(name), name "info", name "-info", name "-Params", name "URI",               \
        {                                                                                          \
            name "-request-uri", name "-calling-user-id", name "-called-party-id",                 \
                name "-calling-group-id"                                                           \
        }                                                                                          \
    }

static const struct vocabulary {
    const char *namespace, *root, *title, *parameters, *uri, *identities[IDENTITY_COUNT];
} vocabularies[MC_SERVICE_COUNT] = {VOCABULARY("mcptt"), VOCABULARY("mcdata")};

static const size_t identity_offsets[IDENTITY_COUNT] = {
    [REQUEST_URI] = offsetof(struct mcptt_info, request_uri),
    [CALLING_USER] = offsetof(struct mcptt_info, calling_user),
    [CALLED_PARTY] = offsetof(struct mcptt_info, called_party),
    [CALLING_GROUP] = offsetof(struct mcptt_info, calling_group),
};

static bool is_encrypted(const xmlNode *element)
{
    char *type = xml_text(xml_attribute(element, "type"));
    const bool encrypted = type && !strcasecmp(type, "Encrypted");
    secret_release(type);
    return encrypted;
}

/* An element's text is the same whether or not it is wrapped in mcpttURI or mcpttBoolean. */
static bool read_parameters(const xmlNode *parameters, struct mcptt_info *info, struct error *error)
{
    for (size_t i = 0; i < IDENTITY_COUNT; i++) {
        const xmlNode *element =
            xml_child(parameters, NULL, vocabularies[info->service].identities[i]);
        if (element && is_encrypted(element))
            return xml_failure(error, element, "XML encryption is not supported: turn it off");
        if (element &&
            !xml_read_text(element, (char *)info + identity_offsets[i], CALL_URI_MAX, error))
            return false;
    }
    const xmlNode *type = xml_child(parameters, NULL, "session-type");
    const xmlNode *emergency = xml_child(parameters, NULL, "emergency-ind");
    bool value = false;
    if (emergency && !xml_read_boolean(emergency, &value, error))
        return false;
    info->emergency = !emergency ? MCPTT_UNSAID : value ? MCPTT_TRUE : MCPTT_FALSE;
    return !type || xml_read_text(type, info->session_type, sizeof(info->session_type), error);
}

bool mcptt_info_read(const struct sip_body *body, enum mc_service service, struct mcptt_info *info,
                     struct error *error)
{
    *info = (struct mcptt_info){.service = service};
    const struct vocabulary *words = &vocabularies[service];
    const struct sip_part *part = sip_body_find(body, info_types[service]);
    if (!part)
        return true;
    xmlDoc *document = xml_parse(part->octets, part->size, MCPTT_XML_MAX, error);
    const bool good = document && read_parameters(xml_child(xmlDocGetRootElement(document), NULL,
                                                            words->parameters),
                                                  info, error);
    xmlFreeDoc(document);
    return good || failure_in(error, "%s", words->title);
}

static void add_wrapped(xmlNode *parent, const char *name, const char *wrapper, const char *text)
{
    xmlNode *element = xml_add(parent, name, NULL);
    xml_set(element, "type", "Normal");
    xml_add(element, wrapper, text);
}

char *mcptt_info_write(const struct mcptt_info *info)
{
    const struct vocabulary *words = &vocabularies[info->service];
    xmlNode *root = xml_new(words->namespace, words->root);
    xmlNode *parameters = xml_add(root, words->parameters, NULL);
    if (info->request_type)
        xml_add(parameters, "request-type", info->request_type);
    if (*info->session_type)
        xml_add(parameters, "session-type", info->session_type);
    for (size_t i = 0; i < IDENTITY_COUNT; i++) {
        const char *uri = (const char *)info + identity_offsets[i];
        if (*uri)
            add_wrapped(parameters, words->identities[i], words->uri, uri);
    }
    if (info->emergency != MCPTT_UNSAID)
        add_wrapped(parameters, "emergency-ind", "mcpttBoolean",
                    info->emergency == MCPTT_TRUE ? "true" : "false");
    return xml_finish(root);
}

bool mcptt_resource_list_read(const struct sip_part *part, char uri[CALL_URI_MAX],
                              struct error *error)
{
    xmlDoc *document = xml_parse(part->octets, part->size, MCPTT_XML_MAX, error);
    if (!document)
        return false;
    const xmlNode *list = xml_child(xmlDocGetRootElement(document), NULL, "list");
    const xmlNode *entry = xml_child(list, NULL, "entry");
    const xmlNode *name =
        entry && !xml_next(entry) && !xml_next(list) ? xml_attribute(entry, "uri") : NULL;
    const bool good = name ? xml_read_text(name, uri, CALL_URI_MAX, error)
                           : failure(error, "it does not name exactly one target");
    xmlFreeDoc(document);
    return good;
}

char *mcptt_resource_list_write(const char *uri)
{
    xmlNode *root = xml_new(RESOURCE_LISTS_NAMESPACE, "resource-lists");
    xml_set(xml_add(xml_add(root, "list", NULL), "entry", NULL), "uri", uri);
    return xml_finish(root);
}

void mcptt_headers(const struct sip_peer *peer, const char *more, char out[MCPTT_HEADERS_MAX])
{
    snprintf(out, MCPTT_HEADERS_MAX, "%sP-Asserted-Identity: <%s>\r\n%s", SERVICE_HEADERS("mcptt"),
             sip_identity(peer->sip), more);
}

void mcptt_contact(const struct sip_peer *peer, bool focus, char out[MCPTT_CONTACT_MAX])
{
    const struct sip_config *sip = sip_configuration(peer->sip);
    const enum sip_transport transport = peer->config->transport;
    char address[ENDPOINT_TEXT_MAX], user[32] = "mcptt";
    endpoint_to_text(transport == SIP_OVER_TLS ? &sip->tls_listen : &sip->listen, address);
    if (focus)
        snprintf(user, sizeof(user), "session-%08x%08x", arc4random(), arc4random());
    snprintf(out, MCPTT_CONTACT_MAX, "<sip:%s@%s;transport=%s>;+g.3gpp.mcptt;%s%s", user, address,
             sip_transport_names[transport], SERVICE_TAG("mcptt"), focus ? ";isfocus" : "");
}
