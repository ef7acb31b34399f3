#include "lib/proto/gms/group_document.h"

#include <stdio.h>
#include <string.h>

#include "base/secret.h"

#define WITHOUT_MEMBERS                                                                            \
    "<document xmlns=\"urn:3gpp:ns:mcpttGMOP:1.0\">"                                               \
    "<request><get-excluding-memberlist/></request></document>"

static bool is_known(const xmlNode *element, const char *const *known)
{
    while (*known && !xml_is(element, NULL, *known))
        known++;
    return *known;
}

bool gms_check_understood(const xmlNode *root, const char *const *known, struct error *error)
{
    for (const xmlNode *element = root; element; element = xml_walk(element, root)) {
        const xmlAttr *flag = element->properties;
        while (flag && strcmp((const char *)flag->name, "must-understand") != 0)
            flag = flag->next;
        bool must = false;
        if (flag && !xml_read_boolean((const xmlNode *)flag, &must, error))
            return false;
        if (must && !is_known(element, known))
            return xml_failure(error, element, "it must be understood, and we do not know it");
    }
    return true;
}

/* By local names, since products disagree about the namespaces. */
static bool is_for_mcptt(const xmlNode *group)
{
    const xmlNode *service =
        xml_child(xml_child(group, NULL, "supported-services"), NULL, "service");
    while (service && !xml_child(xml_child(service, NULL, "group-media"), NULL, "mcptt-speech"))
        service = xml_next(service);
    return service;
}

/* Only the standard's own element can turn protection off. */
static bool read_protection(const xmlNode *parent, bool *clear, struct error *error)
{
    const xmlNode *element = xml_child(parent, GMS_INFO_NAMESPACE, "protect-media");
    bool protect = true;
    if (element && !xml_read_boolean(element, &protect, error))
        return false;
    *clear = !protect;
    return true;
}

static bool read_group(const xmlNode *root, const char *group_id, struct group_document *document,
                       struct error *error)
{
    static const char *const known[] = {"protect-media", "on-network-regrouped", NULL};
    const xmlNode *group = xml_child(root, NULL, "list-service");
    if (!xml_is(root, GMS_GROUP_NAMESPACE, "group") || !group)
        return failure(error, "it is not a group document");
    char uri[GROUP_ID_MAX];
    const xmlNode *named = xml_attribute(group, "uri");
    if (named && !xml_read_text(named, uri, sizeof(uri), error))
        return false;
    if (named && strcmp(uri, group_id) != 0)
        return failure(error, "it is the document of %s", uri);
    if (!is_for_mcptt(group))
        return failure(error, "it does not list MCPTT speech among the supported services");
    const xmlNode *mark = xml_child(group, GMS_INFO_NAMESPACE, "on-network-regrouped");
    const xmlNode *temporary = xml_attribute(mark, "temporary-MCPTT-group-ID");
    return gms_check_understood(root, known, error) &&
           (!temporary || xml_read_text(temporary, document->temporary_id, GROUP_ID_MAX, error)) &&
           read_protection(mark ? mark : group, &document->clear, error);
}

bool group_document_read(const void *octets, size_t size, const char *group_id,
                         struct group_document *document, struct error *error)
{
    *document = (struct group_document){0};
    xmlDoc *xml = xml_parse(octets, size, GMS_DOCUMENT_MAX, error);
    const bool read = xml && read_group(xmlDocGetRootElement(xml), group_id, document, error);
    xmlFreeDoc(xml);
    return read;
}

enum kms_result group_document_fetch(const struct xcap_client *client, const char *group_id,
                                     struct group_document *document, struct error *error)
{
    char path[GMS_PATH_MAX], url[KMS_URL_MAX], header[IDENTITY_URI_MAX + 32];
    gms_path(GMS_DOCUMENT, client->directory, group_id, path);
    snprintf(url, sizeof(url), "%s/%s", client->root, path);
    snprintf(header, sizeof(header), "X-3GPP-Asserted-Identity: \"%s\"",
             client->asserted ? client->asserted : "");
    struct https_request request = {
        .url = url,
        .token = client->token,
        .header = client->asserted ? header : NULL,
        .body = WITHOUT_MEMBERS,
        .content_type = GMS_OPERATION_TYPE,
        .limit = GMS_DOCUMENT_MAX,
        .stop = client->stop,
    };
    struct https_reply reply;
    enum kms_result result = https_exchange(&client->https, &request, &reply, error);
    if (result == KMS_REFUSED) {
        secret_release(reply.body);
        request.body = request.content_type = NULL;
        result = https_exchange(&client->https, &request, &reply, error);
    }
    if (result == KMS_OK &&
        !group_document_read(reply.body ? reply.body : "", reply.size, group_id, document, error))
        result = KMS_BAD_XML;
    secret_release(reply.body);
    return result;
}
