/* What a GMS and its subscribers send each other. */
#include "base/secret.h"
#include "lib/proto/gms/group_document.h"
#include "lib/proto/gms/notice.h"
#include "lib/proto/gms/request.h"
#include "tests/fuzz/fuzz.h"

#define GROUP "sip:fire@mc.example"

static const struct xml_keys no_keys, keys = {true, {1}, {2}, "IAAAAQ=="};

static bool run_document(const uint8_t *input, size_t size)
{
    char *path = fuzz_text(input, size), group_id[GROUP_ID_MAX];
    const bool is_path = gms_path_read(path, group_id) != GMS_OTHER_RESOURCE;
    free(path);
    return group_document_read(input, size, GROUP, &(struct group_document){0}, &fuzz_error) ||
           is_path;
}

static void prepare_document(void)
{
    char path[GMS_PATH_MAX];
    gms_path(GMS_KEYS, GMS_DIRECTORY, GROUP, path);
    fuzz_seed_text(path);
    fuzz_seed_text("<group xmlns='" GMS_GROUP_NAMESPACE "' xmlns:m='" GMS_INFO_NAMESPACE "'>"
                   "<list-service uri='" GROUP "'><supported-services><service><group-media>"
                   "<m:mcptt-speech/></group-media></service></supported-services>"
                   "<m:protect-media>false<m:must-understand/></m:protect-media>"
                   "<m:on-network-regrouped temporary-MCPTT-group-ID='sip:all@mc.example'>"
                   "<m:protect-media>true</m:protect-media></m:on-network-regrouped>"
                   "</list-service></group>");
}

static bool run_notice(const uint8_t *input, size_t size)
{
    xmlDoc *document = xml_parse(input, size, GMS_BODY_MAX, &fuzz_error);
    if (!document)
        return false;
    struct gms_notice notice = {0};
    xmlNode *root = xmlDocGetRootElement(document);
    const bool good = xml_encrypt_open(&keys, root, &fuzz_error) &&
                      gms_notice_read(root, GROUP, &notice, &fuzz_error);
    gms_notice_clear(&notice);
    xmlFreeDoc(document);
    return good;
}

static void seed_xml(const xmlNode *root)
{
    char *text = xml_serialize(root->doc, NULL);
    fuzz_seed_text(text);
    secret_release(text);
}

static void prepare_notice(void)
{
    struct gms_notice notice = {.document = GMS_PRESENT, .keys = GMS_PRESENT, .etag = "1"};
    gms_notice_add_key(&notice, fuzz_copy("sealed", 6), 6, NULL);
    gms_notice_add_key(&notice, fuzz_copy("sealed", 6), 6, "sip:all@mc.example");
    xmlNode *root = gms_notice_write(&notice, "https://gms.example/", GROUP);
    gms_notice_clear(&notice);
    seed_xml(root);
    xml_encrypt_uri(&keys, xmlFirstElementChild(root), "sel");
    xml_encrypt_content(&keys, xmlLastElementChild(root));
    seed_xml(root);
    xmlFreeDoc(root->doc);
}

static bool run_request(const uint8_t *input, size_t size)
{
    struct sip_body body = {0};
    if (!sip_body_split("multipart/mixed", "cut", (const char *)input, size, &body, &fuzz_error))
        return false;
    su_home_t *home = su_home_new(sizeof(*home));
    struct gms_request request;
    const bool good = gms_request_read(home, &body, &no_keys, &request, &fuzz_error) ||
                      gms_request_read(home, &body, &keys, &request, &fuzz_error);
    su_home_unref(home);
    return good;
}

static void prepare_request(void)
{
    su_home_t *home = su_home_new(sizeof(*home));
    for (unsigned form = 0; form < 2 * GMS_ROLE_COUNT; form++) {
        const struct gms_request request = {
            form / 2, "sip:ann@mc.example", GROUP, GMS_DIRECTORY, true, true};
        struct sip_body body = {0};
        gms_request_write(home, &request, form % 2 ? &keys : &no_keys, &body);
        char type[SIP_TYPE_MAX];
        size_t size;
        char *octets = sip_body_join(&body, "cut", type, &size);
        fuzz_seed(octets, size);
        free(octets);
    }
    su_home_unref(home);
}

const struct fuzz_target gms_document_target = {run_document, prepare_document};
const struct fuzz_target gms_notice_target = {run_notice, prepare_notice};
const struct fuzz_target gms_request_target = {run_request, prepare_request};
