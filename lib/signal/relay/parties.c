#include "lib/signal/relay/parties.h"

#include "base/xml.h"
#include "lib/signal/mcptt/info.h"

enum { DOCUMENT_MAX = 16 << 10 };

struct vocabulary {
    const char *type, *namespace, *root, *parameters, *target, *sender, *uri;
};

/* TS 24.379 F.1 and TS 24.282 D.1 */
#define VOCABULARY(name)                                                                           \
    {                                                                                              \
        "application/vnd.3gpp." name "-info+xml", "urn:3gpp:ns:" name "Info:1.0", name "info",     \
            name "-Params", name "-request-uri", name "-calling-user-id", name "URI"               \
    }

static const struct vocabulary vocabularies[MC_SERVICE_COUNT] = {VOCABULARY("mcptt"),
                                                                 VOCABULARY("mcdata")};

static bool read_identity(const xmlNode *element, const struct vocabulary *words,
                          char out[CALL_URI_MAX], struct error *error)
{
    if (!element)
        return true;
    const xmlNode *uri = xml_child(element, NULL, words->uri);
    return uri ? xml_read_text(uri, out, CALL_URI_MAX, error)
               : xml_failure(error, element, "it has no %s in the clear", words->uri);
}

static bool read_info(const struct sip_part *part, const struct vocabulary *words,
                      struct parties *parties, struct error *error)
{
    xmlDoc *document = xml_parse(part->octets, part->size, DOCUMENT_MAX, error);
    if (!document)
        return false;
    const xmlNode *parameters = xml_child(xmlDocGetRootElement(document), NULL, words->parameters);
    const bool good =
        read_identity(xml_child(parameters, NULL, words->target), words, parties->target, error) &&
        read_identity(xml_child(parameters, NULL, words->sender), words, parties->sender, error);
    xmlFreeDoc(document);
    return good;
}

bool parties_read(const struct sip_body *body, struct parties *parties, struct error *error)
{
    *parties = (struct parties){0};
    for (enum mc_service service = 0; service < MC_SERVICE_COUNT; service++) {
        const struct vocabulary *words = &vocabularies[service];
        const struct sip_part *info = sip_body_find(body, words->type);
        if (info && !read_info(info, words, parties, error))
            return failure_in(error, "%s", words->root);
    }
    const struct sip_part *list = sip_body_find(body, RESOURCE_LISTS_TYPE);
    return *parties->target || !list || resource_list_read(list, parties->target, error) ||
           failure_in(error, "the resource list");
}

static void write_identity(xmlNode *parameters, const char *name, const struct vocabulary *words,
                           const char *uri)
{
    xmlNode *element = xml_add(parameters, name, NULL);
    xml_set(element, "type", "Normal");
    xml_add(element, words->uri, uri);
}

char *parties_write(enum mc_service service, const char *request_type,
                    const struct parties *parties, struct sip_body *body)
{
    const struct vocabulary *words = &vocabularies[service];
    xmlNode *root = xml_new(words->namespace, words->root);
    xmlNode *parameters = xml_add(root, words->parameters, NULL);
    if (request_type)
        xml_add(parameters, "request-type", request_type);
    write_identity(parameters, words->target, words, parties->target);
    write_identity(parameters, words->sender, words, parties->sender);
    size_t size;
    char *text = xml_serialize(root->doc, &size);
    xmlFreeDoc(root->doc);
    sip_body_add(body, words->type, text, size);
    return text;
}
