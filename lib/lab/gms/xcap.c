/* The lab's group documents, over HTTPS. Each connection has a thread. */
#include <string.h>

#include "lib/lab/gms/private.h"
#include "lib/proto/gms/group_document.h"

#define XCAP_PATH "/xcap-root"

enum { SLOW_SECONDS = 60 };

static xmlNode *describe(const struct lab_gms_group *group, bool clear)
{
    xmlNode *root = xml_new(GMS_GROUP_NAMESPACE, "group");
    xmlNode *service = xml_add(root, "list-service", NULL);
    xml_set(service, "uri", group->id);
    if (clear)
        xmlNodeAddContent(xml_add_in(service, GMS_INFO_NAMESPACE, "protect-media"),
                          BAD_CAST "false");
    if (*group->temporary_id)
        xml_set(xml_add_in(service, GMS_INFO_NAMESPACE, "on-network-regrouped"),
                "temporary-MCPTT-group-ID", group->temporary_id);
    xmlNode *supported = xml_add(
        xml_add_in(service, "urn:oma:xml:xdm:extensions", "supported-services"), "service", NULL);
    xml_set(supported, "enabler", GMS_SERVICE);
    xml_add_in(xml_add(supported, "group-media", NULL), GMS_INFO_NAMESPACE, "mcptt-speech");
    return root;
}

static struct https_answer answer(void *context, const struct https_question *question)
{
    static const enum spoiling spoilings[GMS_FAULT_COUNT] = {
        [GMS_FAULT_DOCUMENT_BAD_XML] = SPOIL_SYNTAX,
        [GMS_FAULT_DOCUMENT_DTD] = SPOIL_WITH_DTD,
        [GMS_FAULT_DOCUMENT_OVERSIZED] = SPOIL_WITH_BULK,
    };
    struct lab_gms *gms = context;
    char id[GROUP_ID_MAX];
    if (!https_server_has_token(question, gms->token) &&
        !https_server_header(question, "X-3GPP-Asserted-Identity"))
        return (struct https_answer){.status = MHD_HTTP_FORBIDDEN};
    const struct timespec deadline = {.tv_sec = time(NULL) + SLOW_SECONDS};
    pthread_mutex_lock(&gms->lock);
    gms->record.documents++;
    for (int waited = 0; gms->fault == GMS_FAULT_DOCUMENT_SLOW && !gms->stopping && !waited;)
        waited = pthread_cond_timedwait(&gms->changed, &gms->lock, &deadline);
    const enum gms_fault fault = gms->fault;
    const struct lab_gms_group *group =
        gms_path_read(question->path, id) == GMS_DOCUMENT ? lab_group_find(gms, id) : NULL;
    xmlNode *root =
        group ? describe(group, group->clear || fault >= GMS_FAULT_DOCUMENT_SLOW) : NULL;
    pthread_mutex_unlock(&gms->lock);
    if (!root)
        return (struct https_answer){.status = MHD_HTTP_NOT_FOUND};
    char *body = lab_spoil(root, spoilings[fault], GMS_DOCUMENT_MAX);
    return (struct https_answer){fault == GMS_FAULT_DOCUMENT_ERROR ? MHD_HTTP_INTERNAL_SERVER_ERROR
                                                                   : MHD_HTTP_OK,
                                 GMS_DOCUMENT_TYPE, body, strlen(body)};
}

bool lab_xcap_start(struct lab_gms *gms, uint16_t port, struct error *error)
{
    gms->xcap = (struct https_server){.answer = answer, .context = gms};
    if (!https_server_start(&gms->xcap, &gms->certificates[LAB_TRUSTED], port, error))
        return failure_in(error, "XCAP");
    snprintf(gms->xcap_root, sizeof(gms->xcap_root), "https://127.0.0.1:%u" XCAP_PATH,
             gms->xcap.port);
    snprintf(gms->signer, sizeof(gms->signer), "%s/" GMS_GROUPS_APPLICATION, gms->xcap_root);
    return true;
}
