#include "lib/proto/gms/notice.h"

#include <stdio.h>

#include "base/memory.h"
#include "base/secret.h"
#include "base/text.h"
#include "base/util.h"
#include "lib/proto/gms/group_document.h"

#define DIFF_NAMESPACE "urn:ietf:params:xml:ns:xcap-diff"
#define REGROUPED "on-network-regrouped-GKTPs"
#define TEMPORARY_ID "temporary-MCPTT-group-ID"

void gms_notice_add_key(struct gms_notice *notice, uint8_t *octets, size_t size,
                        const char *temporary_id)
{
    notice->sealed = memory_extend(notice->sealed, notice->key_count, sizeof(*notice->sealed));
    notice->sealed[notice->key_count++] =
        (struct gms_sealed_key){octets, size, temporary_id ? memory_text(temporary_id) : NULL};
}

void gms_notice_clear(struct gms_notice *notice)
{
    for (size_t i = 0; i < notice->key_count; i++) {
        free(notice->sealed[i].octets);
        free(notice->sealed[i].temporary_id);
    }
    free(notice->sealed);
    *notice = (struct gms_notice){0};
}

static bool read_sealed(const xmlNode *parent, const char *temporary_id, struct gms_notice *notice,
                        struct error *error)
{
    for (const xmlNode *key = xml_child(parent, NULL, "GKTP"); key; key = xml_next(key)) {
        if (notice->key_count == GMS_NOTICE_KEY_LIMIT)
            return xml_failure(error, key, "more than the limit of %d keys", GMS_NOTICE_KEY_LIMIT);
        char *hex = xml_text(key);
        const size_t capacity = strlen(hex) / 2 + 1;
        uint8_t *octets = memory_zeroed(capacity);
        const ptrdiff_t size = text_from_hex(hex, octets, capacity);
        secret_release(hex);
        gms_notice_add_key(notice, octets, MAX(size, 0), temporary_id);
        if (size <= 0)
            return xml_failure(error, key, "expected an I_MESSAGE in hex");
    }
    return true;
}

static bool read_keys(const xmlNode *element, struct gms_notice *notice, struct error *error)
{
    static const char *const known[] = {"GKTPs", "GMK-GKTPs", "GKTP", REGROUPED, NULL};
    const xmlNode *flag = xml_attribute(element, "exists");
    bool exists = true;
    if (flag && !xml_read_boolean(flag, &exists, error))
        return false;
    if (!exists)
        notice->keys = GMS_GONE;
    if (!exists || !xmlFirstElementChild((xmlNode *)element))
        return true;
    const xmlNode *all = xml_child(element, NULL, "GKTPs");
    if (!all)
        return xml_failure(error, element, "expected GKTPs in it");
    notice->keys = GMS_PRESENT;
    const xmlNode *gmks = xml_child(all, NULL, "GMK-GKTPs");
    if (!gms_check_understood(all, known, error) || !read_sealed(gmks, NULL, notice, error))
        return false;
    for (const xmlNode *set = xml_child(gmks, NULL, REGROUPED); set; set = xml_next(set)) {
        char id[GROUP_ID_MAX];
        const xmlNode *named = xml_attribute(set, TEMPORARY_ID);
        if (!named)
            return xml_failure(error, set, "it has no " TEMPORARY_ID);
        if (!xml_read_text(named, id, sizeof(id), error) || !read_sealed(set, id, notice, error))
            return false;
        if (!strchr(id, ':'))
            return xml_failure(error, named, "expected an MCPTT ID");
    }
    return true;
}

static bool read_document(const xmlNode *element, struct gms_notice *notice, struct error *error)
{
    const xmlNode *etag = xml_attribute(element, "new-etag");
    if (etag || xml_attribute(element, "previous-etag"))
        notice->document = etag ? GMS_PRESENT : GMS_GONE;
    return !etag || xml_read_text(etag, notice->etag, sizeof(notice->etag), error);
}

static enum gms_resource resource_of(const xmlNode *element, const char *group_id)
{
    char path[2 * GMS_PATH_MAX], id[GROUP_ID_MAX];
    struct error ignored;
    if (!xml_read_text(xml_attribute(element, "sel"), path, sizeof(path), &ignored))
        return GMS_OTHER_RESOURCE;
    const enum gms_resource resource = gms_path_read(path, id);
    return resource != GMS_OTHER_RESOURCE && !strcmp(id, group_id) ? resource : GMS_OTHER_RESOURCE;
}

bool gms_notice_read(const xmlNode *root, const char *group_id, struct gms_notice *notice,
                     struct error *error)
{
    *notice = (struct gms_notice){0};
    if (!xml_is(root, DIFF_NAMESPACE, "xcap-diff"))
        return failure(error, "it is not an xcap-diff document");
    bool good = true;
    for (const xmlNode *one = xml_optional(root, "document"); good && one; one = xml_next(one))
        good = resource_of(one, group_id) != GMS_DOCUMENT || read_document(one, notice, error);
    for (const xmlNode *one = xml_optional(root, "element"); good && one; one = xml_next(one))
        good = resource_of(one, group_id) != GMS_KEYS || read_keys(one, notice, error);
    return good;
}

static xmlNode *add_resource(xmlNode *root, enum gms_resource resource, const char *group_id)
{
    char path[GMS_PATH_MAX];
    gms_path(resource, GMS_DIRECTORY, group_id, path);
    xmlNode *element = xml_add(root, resource == GMS_KEYS ? "element" : "document", NULL);
    xml_set(element, "sel", path);
    return element;
}

/* The schema has the group's own keys first. */
static void write_keys(const struct gms_notice *notice, xmlNode *element)
{
    xmlNode *gmks = xml_add(xml_add_in(element, GMS_KEYS_NAMESPACE, "GKTPs"), "GMK-GKTPs", NULL);
    for (int regrouped = 0; regrouped < 2; regrouped++) {
        xmlNode *parent = gmks;
        const char *last_id = "";
        for (size_t i = 0; i < notice->key_count; i++) {
            const struct gms_sealed_key *key = &notice->sealed[i];
            if ((key->temporary_id != NULL) != regrouped)
                continue;
            if (key->temporary_id && strcmp(key->temporary_id, last_id) != 0) {
                parent = xml_add(gmks, REGROUPED, NULL);
                xml_set(parent, TEMPORARY_ID, last_id = key->temporary_id);
            }
            char number[24];
            snprintf(number, sizeof(number), "%zu", i + 1);
            xml_set(xml_add_hex(parent, "GKTP", key->octets, key->size), "id", number);
        }
    }
}

xmlNode *gms_notice_write(const struct gms_notice *notice, const char *xcap_root,
                          const char *group_id)
{
    xmlNode *root = xml_new(DIFF_NAMESPACE, "xcap-diff");
    xml_set(root, "xcap-root", xcap_root);
    if (notice->document != GMS_UNMENTIONED)
        xml_set(add_resource(root, GMS_DOCUMENT, group_id),
                notice->document == GMS_PRESENT ? "new-etag" : "previous-etag", notice->etag);
    if (notice->keys == GMS_PRESENT)
        write_keys(notice, add_resource(root, GMS_KEYS, group_id));
    else if (notice->keys == GMS_GONE)
        xml_set(add_resource(root, GMS_KEYS, group_id), "exists", "false");
    return root;
}
