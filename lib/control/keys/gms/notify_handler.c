/* Works through a group's notices in order, one I_MESSAGE at a time, so that each takes effect as
 * soon as it has been opened. */
#include <nettle/sha2.h>
#include <stdio.h>

#include "base/memory.h"
#include "lib/control/keys/gms/private.h"

struct open_job {
    struct gms_group *group;
    struct section *section;
    struct key_ring *ring;
    struct held_gmk offer;

    enum gms_problem problem;
    struct error error;
    struct mikey_key key;
    nanos opened_at;

    size_t size;
    uint8_t octets[];
};

static const enum gms_problem problem_of[] = {
    [MIKEY_OPENED] = GMS_NO_PROBLEM,           [MIKEY_WRONG_TYPE] = GMS_BAD_MESSAGE,
    [MIKEY_STALE] = GMS_BAD_MESSAGE,           [MIKEY_UNACCEPTABLE_KMS] = GMS_WRONG_KMS,
    [MIKEY_WRONG_SIGNER] = GMS_WRONG_SIGNER,   [MIKEY_WRONG_RECIPIENT] = GMS_WRONG_RECIPIENT,
    [MIKEY_BAD_SIGNATURE] = GMS_BAD_SIGNATURE, [MIKEY_NO_KEY_SET] = GMS_NO_IDENTITY_KEY,
    [MIKEY_BAD_SAKKE] = GMS_BAD_MESSAGE,       [MIKEY_BAD_PARAMETERS] = GMS_BAD_MESSAGE,
};

static void open_message(void *context)
{
    struct open_job *opening = context;
    const struct gms_config *config = opening->section->values;
    const struct mikey_expectation expected = {
        .initiator = config->signer,
        .responder = config->recipient,
        .initiator_kms = config->kms_uri,
        .types = 1U << MIKEY_GMK,
        .quirks = config->quirks,
    };
    struct mikey_message message;
    opening->problem = GMS_BAD_MESSAGE;
    if (!mikey_parse(opening->octets, opening->size, &message, &opening->error))
        return;
    opening->offer.issued = message.time;
    opening->problem =
        problem_of[mikey_open(opening->ring, &message, &expected, &opening->key, &opening->error)];
    opening->opened_at = clock_read(CLOCK_MONOTONIC);
}

static void advance(struct gms_group *group);

static void opened(void *context, bool ran)
{
    struct open_job *opening = context;
    struct gms_group *group = opening->group;
    if (group) {
        group->opening = NULL;
        if (!opening->problem)
            opening->problem = keys_accept(group, &opening->offer, &opening->key, &opening->error);
        struct gms_server *server = group->server;
        const nanos delay = clock_read(CLOCK_MONOTONIC) - opening->opened_at;
        if (opening->key.revoked)
            server->slowest_revocation = MAX(server->slowest_revocation, delay);
        /* A replay alone does not keep the rest of the notice from counting. */
        const enum gms_problem before = group->notice_trouble.problem;
        if (opening->problem && (!before || before == GMS_REPLAYED)) {
            error_prefix(&opening->error, "a key is refused");
            gms_set_trouble(&group->notice_trouble, opening->problem, opening->error.text);
        }
        advance(group);
    }
    mikey_key_clear(&opening->key);
    section_release(opening->section);
    free(opening);
}

static struct held_gmk describe(const struct gms_sealed_key *sealed)
{
    struct held_gmk offer = {.source = KEY_FROM_GMS, .listed = true};
    snprintf(offer.temporary_id, GROUP_ID_MAX, "%s",
             sealed->temporary_id ? sealed->temporary_id : "");
    struct sha256_ctx hash;
    sha256_init(&hash);
    sha256_update(&hash, strlen(offer.temporary_id) + 1, (const uint8_t *)offer.temporary_id);
    sha256_update(&hash, sealed->size, sealed->octets);
    sha256_digest(&hash, sizeof(offer.digest), offer.digest);
    return offer;
}

static void start_opening(struct gms_group *group, const struct gms_sealed_key *sealed,
                          const struct held_gmk *offer)
{
    const struct kms_service *kms = group->service->kms;
    struct open_job *opening = group->opening = memory_zeroed(sizeof(*opening) + sealed->size);
    opening->group = group;
    opening->section = section_hold(group->server->section);
    opening->ring = kms_service_ring(kms);
    opening->offer = *offer;
    opening->size = sealed->size;
    memcpy(opening->octets, sealed->octets, sealed->size);
    work_queue_add(kms_service_bulk_work(kms), open_message, opened, opening);
}

static void drop_notice(struct gms_group *group)
{
    gms_notice_clear(&group->notices[0]);
    memmove(group->notices, group->notices + 1, --group->notice_count * sizeof(*group->notices));
    group->next_key = 0;
    gms_set_trouble(&group->notice_trouble, GMS_NO_PROBLEM, NULL);
    for (size_t i = 0; i < group->held_count; i++)
        group->held[i].listed = false;
}

/* A notice with a fault in it takes no key away. */
static void conclude_notice(struct gms_group *group)
{
    const struct trouble *trouble = &group->notice_trouble;
    if (!trouble->problem || trouble->problem == GMS_REPLAYED)
        keys_withdraw_unlisted(group, &group->notices[0]);
    if (!trouble->problem)
        group->last_refresh = clock_read(CLOCK_REALTIME);
    gms_group_report(group, GMS_TASK_KEYS, trouble->problem, trouble->text);
    members_update(group);
    drop_notice(group);
}

static void advance(struct gms_group *group)
{
    while (group->notice_count && !group->opening) {
        const struct gms_notice *notice = &group->notices[0];
        if (group->next_key == notice->key_count) {
            conclude_notice(group);
            continue;
        }
        const struct gms_sealed_key *sealed = &notice->sealed[group->next_key++];
        const struct held_gmk offer = describe(sealed);
        if (!keys_recognise(group, offer.digest))
            start_opening(group, sealed, &offer);
    }
}

/* A KRR for the first message under a KMS that we do not use (TS 33.180 5.2.8), or NULL. */
static char *redirect_for(const struct gms_group *group, const struct gms_notice *notice)
{
    const struct gms_config *config = group->server->config;
    const char *theirs = config->kms_uri;
    const char *ours = kms_service_uri_for(group->service->kms, config->recipient);
    const struct kms_receiver receiver = {{{&theirs, 1}, {&ours, 1}}, 0};
    const struct kms_redirect_origin origin = {config->recipient, time(NULL), config->signer,
                                               config->recipient};
    struct kms_redirect redirect;
    struct mikey_message message;
    struct error ignored;
    size_t size;
    for (size_t i = 0; i < notice->key_count; i++)
        if (mikey_parse(notice->sealed[i].octets, notice->sealed[i].size, &message, &ignored) &&
            kms_redirect_as_receiver(&message, &receiver, &origin, &redirect))
            return kms_redirect_write(&redirect, NULL, NULL, &size, &ignored);
    return NULL;
}

void notify_handler_take(struct gms_group *group, struct gms_notification *notification)
{
    struct gms_notice *notice = &notification->notice;
    if (notice->keys == GMS_UNMENTIONED && notice->document != GMS_GONE)
        return;
    if (group->notice_count == NOTICE_BACKLOG) {
        notification->problem = GMS_OVERLOADED;
        error_set(&notification->error, "a NOTIFY is refused: %d are still waiting",
                  NOTICE_BACKLOG);
        return;
    }
    notification->redirect = redirect_for(group, notice);
    group->notices[group->notice_count++] = *notice;
    *notice = (struct gms_notice){0};
    advance(group);
}

void notify_handler_cancel(struct gms_group *group)
{
    if (group->opening)
        group->opening->group = NULL;
    group->opening = NULL;
    while (group->notice_count)
        drop_notice(group);
}
