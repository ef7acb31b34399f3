/* What the lab's GMS says in a NOTIFY, faults included. */
#include "base/memory.h"
#include "base/secret.h"
#include "lib/lab/gms/private.h"

char *lab_spoil(xmlNode *root, enum spoiling spoiling, size_t limit)
{
    if (spoiling == SPOIL_WITH_DTD)
        xmlCreateIntSubset(root->doc, root->name, NULL, NULL);
    if (spoiling == SPOIL_WITH_BULK) {
        char *bulk = memset(memory_zeroed(limit + 1), 'x', limit);
        xml_add(root, "bulk", bulk);
        free(bulk);
    }
    size_t size;
    char *text = xml_serialize(root->doc, &size);
    xmlFreeDoc(root->doc);
    if (spoiling == SPOIL_SYNTAX)
        text[size - strlen("/x>\n")] = '\0';
    return text;
}

/* Our clients all have one identity, which their token stands for. */
static const char *recipient_of(const struct gms_request *request)
{
    return request->role == GMS_AS_CLIENT ? LAB_GMS_CLIENT : request->grounds;
}

static uint8_t *seal(const struct lab_gms *gms, const struct lab_key *key, const char *group_id,
                     const char *recipient, size_t *size)
{
    const enum gms_fault fault = gms->fault;
    const char *named = fault == GMS_FAULT_WRONG_GROUP ? "sip:another@mc.example" : group_id;
    const struct mikey_key content = {
        .material = key->material,
        .roc_rate = mikey_default_roc_rate(MIKEY_GMK),
        .has_parameters = true,
        .revoked = key->revoked && fault != GMS_FAULT_REPLAY,
        .activation = key->activation,
        .expiry = key->expiry,
        .text = "lab",
        .text_size = strlen("lab"),
        .groups = &named,
        .group_count = 1,
    };
    const struct kms_authority *signing =
        fault == GMS_FAULT_OTHER_KMS ? gms->other_authority : gms->authority;
    const struct mikey_envelope envelope = {
        .initiator = fault == GMS_FAULT_WRONG_SIGNER ? "sip:mallory@mc.example" : gms->signer,
        .initiator_kms = kms_authority_certificate(signing)->kms_uri,
        .responder = recipient,
        .responder_kms = LAB_KMS_URI,
        .time = key->issued,
    };
    struct error error;
    uint8_t *octets = mikey_create(gms->ring, &envelope, &content, size, &error);
    if (!octets)
        log_error("the GMS cannot seal a key to %s: %s", recipient, error.text);
    else if (fault == GMS_FAULT_BAD_SIGNATURE)
        octets[*size - ECCSI_POINT_SIZE - 1] ^= 1;
    return octets;
}

static void add_key(const struct lab_gms *gms, struct lab_key *key, const char *group_id,
                    const char *temporary_id, const char *recipient, struct gms_notice *notice)
{
    if (gms->fault || strcmp(key->sealed_to, recipient) != 0)
        lab_key_forget_sealed(key);
    if (!key->sealed)
        key->sealed =
            seal(gms, key, temporary_id ? temporary_id : group_id, recipient, &key->sealed_size);
    if (!key->sealed)
        return;
    gms_notice_add_key(notice,
                       memcpy(memory_zeroed(key->sealed_size), key->sealed, key->sealed_size),
                       key->sealed_size, temporary_id);
    snprintf(key->sealed_to, sizeof(key->sealed_to), "%s", gms->fault ? "" : recipient);
}

static void add_keys(const struct lab_gms *gms, struct lab_gms_group *group, const char *recipient,
                     struct gms_notice *notice)
{
    notice->keys = GMS_PRESENT;
    if (gms->fault >= GMS_FAULT_WRONG_SIGNER && gms->fault <= GMS_FAULT_DUPLICATE_ID) {
        struct lab_key forged = {.material = lab_gms_make_key(), .issued = time(NULL)};
        if (gms->fault == GMS_FAULT_DUPLICATE_ID)
            forged.material.id = group->key.material.id;
        add_key(gms, &forged, group->id, NULL, recipient, notice);
        lab_key_forget_sealed(&forged);
        return;
    }
    add_key(gms, &group->key, group->id, NULL, recipient, notice);
    if (*group->temporary_id)
        add_key(gms, &group->temporary_key, group->id, group->temporary_id, recipient, notice);
}

void lab_notify(struct lab_gms *gms, const struct lab_watcher *watcher)
{
    static const enum spoiling spoilings[GMS_FAULT_COUNT] = {
        [GMS_FAULT_BAD_XML] = SPOIL_SYNTAX,
        [GMS_FAULT_DTD] = SPOIL_WITH_DTD,
        [GMS_FAULT_OVERSIZED] = SPOIL_WITH_BULK,
    };
    const struct gms_request *request = &watcher->watcher->request;
    struct lab_gms_group *group = watcher->group;
    struct gms_notice notice = {.document = request->document ? GMS_PRESENT : GMS_UNMENTIONED};
    snprintf(notice.etag, sizeof(notice.etag), "%.8s-%u-%s", gms->run, group->version,
             gms->fault >= GMS_FAULT_DOCUMENT_SLOW ? gms_fault_names[gms->fault] : "");
    if (request->keys && group->key.present)
        add_keys(gms, group, recipient_of(request), &notice);
    xmlNode *root = gms_notice_write(&notice, gms->xcap_root, group->id);
    gms_notice_clear(&notice);
    pthread_mutex_lock(&gms->lock);
    gms->record.last_sent = clock_read(CLOCK_MONOTONIC);
    pthread_mutex_unlock(&gms->lock);
    if (!spoilings[gms->fault]) {
        gms_watcher_notify(watcher->watcher, root);
        return;
    }
    char *text = lab_spoil(root, spoilings[gms->fault], GMS_BODY_MAX);
    struct sip_body body = {0};
    sip_body_add(&body, GMS_NOTICE_TYPE, text, strlen(text))->id = "notice@crossband";
    gms_watcher_send(watcher->watcher, &body);
    secret_release(text);
}
