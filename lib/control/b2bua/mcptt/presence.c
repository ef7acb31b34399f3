#include "lib/control/b2bua/mcptt/presence.h"

#include "base/secret.h"
#include "base/xml.h"
#include "lib/control/b2bua/mcptt/info.h"

#define PIDF_NAMESPACE "urn:ietf:params:xml:ns:pidf"
#define PRESENCE_NAMESPACE "urn:3gpp:ns:mcpttPresInfo:1.0"

char *presence_write(const struct presence *presence)
{
    xmlNode *root = xml_new(PIDF_NAMESPACE, "presence");
    xml_set(root, "entity", presence->group);
    xmlNode *tuple = xml_add(root, "tuple", NULL);
    xml_set(tuple, "id", presence->user);
    xmlNode *status = xml_add(tuple, "status", NULL);
    if (presence->client)
        xml_set(xml_add_in(status, PRESENCE_NAMESPACE, "affiliation"), "client", presence->client);
    if (presence->publication)
        xmlAddChild(xml_add_in(root, PRESENCE_NAMESPACE, "p-id"),
                    xmlNewText((const xmlChar *)presence->publication));
    return xml_finish(root);
}

static void bind_prefix(xmlNode *bindings, const char *prefix, const char *namespace)
{
    xmlNode *binding = xml_add(bindings, "ns-binding", NULL);
    xml_set(binding, "prefix", prefix);
    xml_set(binding, "urn", namespace);
}

/* TS 24.379 9.3.2.2 */
char *presence_write_filter(const char *user)
{
    xmlNode *root = xml_new("urn:ietf:params:xml:ns:simple-filter", "filter-set");
    xmlNode *bindings = xml_add(root, "ns-bindings", NULL);
    bind_prefix(bindings, "pidf", PIDF_NAMESPACE);
    bind_prefix(bindings, "mcpttPI10", PRESENCE_NAMESPACE);
    xmlNode *filter = xml_add(root, "filter", NULL);
    xml_set(filter, "id", "affiliation");
    char path[CALL_URI_MAX + 64];
    snprintf(path, sizeof(path), "//pidf:presence/pidf:tuple[@id=\"%s\"]", user);
    xml_add(xml_add(filter, "what", NULL), "include", path);
    return xml_finish(root);
}

static bool has_value(const xmlNode *element, const char *attribute, const char *value)
{
    char *text = xml_text(xml_attribute(element, attribute));
    const bool same = text && !strcasecmp(text, value);
    secret_release(text);
    return same;
}

bool presence_read(const struct sip_part *part, const char *user, struct presence_report *report,
                   struct error *error)
{
    *report = (struct presence_report){0};
    xmlDoc *document = xml_parse(part->octets, part->size, MCPTT_XML_MAX, error);
    if (!document)
        return failure_in(error, "presence");
    const xmlNode *root = xmlDocGetRootElement(document), *tuple = xml_child(root, NULL, "tuple");
    while (tuple && !has_value(tuple, "id", user))
        tuple = xml_next(tuple);
    const xmlNode *affiliation = xml_child(xml_child(tuple, NULL, "status"), NULL, "affiliation");
    const xmlNode *client = xml_attribute(affiliation, "client"),
                  *id = xml_child(root, NULL, "p-id");
    report->affiliated = affiliation && !has_value(affiliation, "status", "deaffiliating");
    const bool good =
        (!client || xml_read_text(client, report->client, PUBLICATION_ID_MAX, error)) &&
        (!id || xml_read_text(id, report->publication, PUBLICATION_ID_MAX, error));
    xmlFreeDoc(document);
    return good;
}
