#include "lib/proto/gms/request.h"

#include "base/memory.h"
#include "base/secret.h"
#include "lib/proto/gms/notice.h"

static const char *const grounds_names[GMS_ROLE_COUNT] = {
    [GMS_AS_CLIENT] = "mcptt-access-token",
    [GMS_AS_PEER] = "mcptt-calling-user-id",
    [GMS_AS_PARTNER] = "mcptt-calling-group-id",
};

static void add_entry(xmlNode *list, enum gms_resource resource, const struct gms_request *request,
                      const struct xml_keys *keys)
{
    char path[GMS_PATH_MAX];
    gms_path(resource, request->directory, request->group_id, path);
    xmlNode *entry = xml_add(list, "entry", NULL);
    xml_set(entry, "uri", path);
    xml_encrypt_uri(keys, entry, "uri");
}

void gms_request_write(su_home_t *home, const struct gms_request *request,
                       const struct xml_keys *keys, struct sip_body *body)
{
    xmlNode *info = xml_new(INFO_NAMESPACE("mcptt"), "mcpttinfo");
    xmlNode *grounds =
        xml_add(xml_add(info, "mcptt-Params", NULL), grounds_names[request->role], NULL);
    xml_set(grounds, "type", keys->present ? "Encrypted" : "Normal");
    xml_add(grounds, request->role == GMS_AS_CLIENT ? "mcpttString" : "mcpttURI", request->grounds);
    xml_encrypt_content(keys, grounds);
    gms_body_add_xml(home, body, keys, MCPTT_INFO_TYPE, info);

    xmlNode *lists = xml_new(RESOURCE_LISTS_NAMESPACE, "resource-lists");
    xmlNode *list = xml_add(lists, "list", NULL);
    if (request->document)
        add_entry(list, GMS_DOCUMENT, request, keys);
    if (request->keys)
        add_entry(list, GMS_KEYS, request, keys);
    gms_body_add_xml(home, body, keys, RESOURCE_LISTS_TYPE, lists);
    gms_body_sign(home, body, keys);
}

static bool read_grounds(su_home_t *home, const xmlNode *root, struct gms_request *request,
                         struct error *error)
{
    const xmlNode *parameters = xml_optional(root, "mcptt-Params");
    for (request->role = 0; request->role < GMS_ROLE_COUNT; request->role++) {
        char *text = xml_text(xml_optional(parameters, grounds_names[request->role]));
        if (text) {
            request->grounds = memory_checked(su_strdup(home, text));
            secret_release(text);
            return true;
        }
    }
    return failure(error, "it has no access token, calling user or calling group");
}

static bool read_entries(su_home_t *home, const xmlNode *root, struct gms_request *request,
                         struct error *error)
{
    const xmlNode *entry = xml_optional(xml_optional(root, "list"), "entry");
    for (; entry; entry = xml_next(entry)) {
        char path[2 * GMS_PATH_MAX] = "", id[GROUP_ID_MAX];
        xml_read_text(xml_attribute(entry, "uri"), path, sizeof(path), error);
        const enum gms_resource resource = gms_path_read(path, id);
        if (resource == GMS_OTHER_RESOURCE)
            return xml_failure(error, entry, "expected a group's document or keys");
        if (request->group_id && strcmp(request->group_id, id) != 0)
            return xml_failure(error, entry, "a subscription is for one group");
        if (!request->group_id)
            request->group_id = memory_checked(su_strdup(home, id));
        *(resource == GMS_KEYS ? &request->keys : &request->document) = true;
    }
    return request->group_id || failure(error, "it names no resource");
}

static xmlDoc *open_part(const struct sip_body *body, const char *type, const struct xml_keys *keys,
                         struct error *error)
{
    const struct sip_part *part = sip_body_find(body, type);
    if (!part)
        error_set(error, "it has no %s", type);
    if (!part || !gms_body_verify(body, part, keys, error))
        return NULL;
    xmlDoc *document = xml_parse(part->octets, part->size, GMS_BODY_MAX, error);
    if (document && xml_encrypt_open(keys, xmlDocGetRootElement(document), error))
        return document;
    xmlFreeDoc(document);
    return NULL;
}

bool gms_request_read(su_home_t *home, const struct sip_body *body, const struct xml_keys *keys,
                      struct gms_request *request, struct error *error)
{
    *request = (struct gms_request){0};
    xmlDoc *info = open_part(body, MCPTT_INFO_TYPE, keys, error);
    xmlDoc *list = info ? open_part(body, RESOURCE_LISTS_TYPE, keys, error) : NULL;
    const bool read = list && read_grounds(home, xmlDocGetRootElement(info), request, error) &&
                      read_entries(home, xmlDocGetRootElement(list), request, error);
    xmlFreeDoc(info);
    xmlFreeDoc(list);
    return read;
}
