/* The lab GMS's subscribers. */
#include <sofia-sip/nta.h>

#include "base/memory.h"
#include "lib/lab/gms/private.h"

enum { MESSAGE_MAX = 1 << 20 };

static void count(struct lab_gms *gms, unsigned *figure)
{
    pthread_mutex_lock(&gms->lock);
    ++*figure;
    pthread_mutex_unlock(&gms->lock);
}

/* One at a time, since sealing is slow and requests must be answered meanwhile. */
static void notify_next(void *context)
{
    struct lab_gms *gms = context;
    struct lab_watcher *watcher = TAILQ_FIRST(&gms->owed);
    if (!watcher)
        return;
    TAILQ_REMOVE(&gms->owed, watcher, link);
    watcher->owed = false;
    lab_notify(gms, watcher);
    loop_timer_start(gms->loop, &gms->next_notify, 0);
}

static void owe(void *context, struct gms_watcher *subscriber)
{
    struct lab_gms *gms = context;
    struct lab_watcher *watcher = subscriber->owner;
    if (watcher->owed || gms->fault == GMS_FAULT_SLOW)
        return;
    watcher->owed = true;
    TAILQ_INSERT_TAIL(&gms->owed, watcher, link);
    loop_timer_start(gms->loop, &gms->next_notify, 0);
}

/* Somebody is waiting for this one, so it goes before the announcements. */
static void admitted(void *context, struct gms_watcher *subscriber)
{
    struct lab_gms *gms = context;
    struct lab_watcher *watcher = subscriber->owner;
    owe(gms, subscriber);
    TAILQ_REMOVE(&gms->owed, watcher, link);
    TAILQ_INSERT_HEAD(&gms->owed, watcher, link);
}

void lab_sip_announce(struct lab_gms *gms, const struct lab_gms_group *group)
{
    if (!gms->notifier)
        return;
    if (!group)
        gms_notifier_sweep(gms->notifier);
    struct gms_watcher *subscriber;
    TAILQ_FOREACH (subscriber, gms_notifier_watchers(gms->notifier), link)
        if (!group || ((struct lab_watcher *)subscriber->owner)->group == group)
            owe(gms, subscriber);
}

static bool open_csk(void *context, const struct sip_part *part, struct xml_keys *keys,
                     struct error *error)
{
    struct lab_gms *gms = context;
    const struct mikey_expectation expected = {
        .initiator = LAB_GMS_CLIENT,
        .responder = LAB_GMS_URI,
        .initiator_kms = LAB_KMS_URI,
        .types = 1U << MIKEY_CSK,
    };
    struct mikey_message message;
    struct mikey_key csk;
    if (!mikey_parse((const uint8_t *)part->octets, part->size, &message, error) ||
        mikey_open(gms->ring, &message, &expected, &csk, error) != MIKEY_OPENED)
        return false;
    xml_encrypt_derive_keys(&csk.material, LAB_GMS_CLIENT, keys);
    mikey_key_clear(&csk);
    count(gms, &gms->record.csks);
    return true;
}

static int admit(void *context, struct gms_watcher *subscriber)
{
    struct lab_gms *gms = context;
    const struct gms_request *request = &subscriber->request;
    if (gms->fault == GMS_FAULT_SLOW)
        return 0;
    const bool known = request->role == GMS_AS_CLIENT ? !strcmp(request->grounds, gms->token)
                                                      : subscriber->asserted;
    if (!known || gms->fault == GMS_FAULT_REFUSE)
        return 403;
    count(gms, subscriber->owner ? &gms->record.renewals : &gms->record.subscriptions);
    if (!subscriber->owner) {
        struct lab_watcher *watcher = subscriber->owner = memory_zeroed(sizeof(*watcher));
        watcher->watcher = subscriber;
        watcher->group = lab_group_get(gms, request->group_id);
    }
    return 200;
}

static void answered(void *context, struct gms_watcher *subscriber, int status)
{
    struct lab_gms *gms = context;
    pthread_mutex_lock(&gms->lock);
    gms->record.notifications++;
    gms->record.last_status = status;
    pthread_mutex_unlock(&gms->lock);
}

static void left(void *context, struct gms_watcher *subscriber)
{
    struct lab_gms *gms = context;
    struct lab_watcher *watcher = subscriber->owner;
    if (watcher && watcher->owed)
        TAILQ_REMOVE(&gms->owed, watcher, link);
    free(watcher);
}

static const struct gms_notifier_ops ops = {open_csk, admit, admitted, answered, left};

bool lab_sip_open(struct lab_gms *gms, struct error *error)
{
    if (gms->fault == GMS_FAULT_DOWN)
        return true;
    const unsigned which = gms->fault == GMS_FAULT_WRONG_CERTIFICATE ? LAB_UNTRUSTED
                           : gms->fault == GMS_FAULT_WRONG_NAME      ? LAB_MISNAMED
                                                                     : LAB_TRUSTED;
    const struct lab_file pem = lab_gms_certificate_file(gms, which);
    const struct sip_listener listener = {
        .transport = gms->transport,
        .local = {ip_from_v4((const uint8_t[]){127, 0, 0, 1}), gms->port},
        .ca_file = pem.path,
        .certificate_file = pem.path,
    };
    gms->next_notify = (struct timer){.fire = notify_next, .context = gms};
    const struct sip_agent_setup setup = {MESSAGE_MAX, .listeners = &listener, .listener_count = 1};
    gms->agent = sip_agent_open(loop_root(gms->loop), &setup, error);
    if (!gms->agent)
        return false;
    gms->notifier = gms_notifier_create(gms->agent, &ops, gms);
    if (!gms->port)
        gms->port = strtoul(url_port(nta_agent_contact(gms->agent)->m_url), NULL, 10);
    return true;
}

void lab_sip_close(struct lab_gms *gms)
{
    loop_timer_stop(&gms->next_notify);
    loop_timer_stop(&gms->relisten);
    gms_notifier_destroy(gms->notifier);
    if (gms->agent)
        nta_agent_destroy(gms->agent);
    gms->notifier = NULL;
    gms->agent = NULL;
}
