/* As a partner GMS, seals a temporary group's keys again to the members of our constituent group
 * (TS 33.180 7.3.3.3). Their own GMS subscribes for them, to either group. */
#include <nettle/sha2.h>
#include <stdio.h>

#include "base/memory.h"
#include "base/secret.h"
#include "lib/control/keys/gms/private.h"

enum { WATCHERS_FOR_A_MEMBER = 16 };

struct resealed_key {
    struct mikey_key key;
    char group_id[GROUP_ID_MAX];
    const char *groups[1];
};

/* A watcher's `owner`, while its keys are being sealed. */
struct resealing {
    struct gms_server *server;
    struct gms_watcher *watcher; /* NULL once it has left */
    bool outdated;

    struct section *section;
    struct key_ring *ring;
    const char *signer_kms;
    char member[CALL_URI_MAX];
    bool as_regrouped;
    size_t count;
    struct resealed_key keys[GMS_NOTICE_KEY_LIMIT];

    struct gms_notice notice;
    struct error error;
};

static void seal_all(void *context)
{
    struct resealing *resealing = context;
    const struct gms_config *config = resealing->section->values;
    const struct mikey_envelope envelope = {
        .initiator = config->identity,
        .initiator_kms = resealing->signer_kms,
        .responder = resealing->member,
        .responder_kms = *config->members_kms_uri ? config->members_kms_uri : resealing->signer_kms,
        .time = time(NULL),
    };
    for (struct resealed_key *one = resealing->keys; one < resealing->keys + resealing->count;
         one++) {
        size_t size;
        uint8_t *octets =
            mikey_create(resealing->ring, &envelope, &one->key, &size, &resealing->error);
        if (!octets)
            return;
        gms_notice_add_key(&resealing->notice, octets, size,
                           resealing->as_regrouped ? one->group_id : NULL);
    }
    resealing->notice.keys = GMS_PRESENT;
}

static void serve(void *context, struct gms_watcher *watcher);

static void sealed(void *context, bool ran)
{
    struct resealing *resealing = context;
    struct gms_watcher *watcher = resealing->watcher;
    if (watcher) {
        watcher->owner = NULL;
        if (resealing->notice.keys != GMS_PRESENT) {
            resealing->server->problems[GMS_NO_IDENTITY_KEY]++;
            log_warning("[gms %s] cannot seal keys to %s: %s", resealing->section->name,
                        resealing->member, resealing->error.text);
        }
        gms_watcher_notify(watcher,
                           gms_notice_write(&resealing->notice, "", watcher->request.group_id));
        if (resealing->outdated)
            serve(resealing->server, watcher);
    }
    gms_notice_clear(&resealing->notice);
    section_release(resealing->section);
    secret_free(resealing, sizeof(*resealing));
}

static void gather(struct resealing *resealing, const struct gms_group *group)
{
    for (size_t i = 0; i < group->held_count && resealing->count < GMS_NOTICE_KEY_LIMIT; i++) {
        const struct held_gmk *held = &group->held[i];
        const struct mc_key *material =
            held->revoked ? &held->revoked_material : keys_material(group, held);
        if (!material || !material->rand_size || held->until || *held->temporary_id)
            continue;
        struct resealed_key *one = &resealing->keys[resealing->count++];
        memcpy(one->group_id, group->id, sizeof(group->id));
        one->groups[0] = one->group_id;
        one->key = (struct mikey_key){
            .material = *material,
            .roc_rate = mikey_default_roc_rate(MIKEY_GMK),
            .has_parameters = true,
            .revoked = held->revoked,
            .security_gateway = true,
            .activation = held->activation,
            .expiry = held->expiry,
            .text = "",
            .groups = one->groups,
            .group_count = 1,
        };
    }
}

static bool concerns(const struct gms_watcher *watcher, const struct gms_group *group)
{
    const char *asked = watcher->request.group_id;
    return !strcmp(asked, group->id) || !strcmp(asked, group->server->config->constituent);
}

static void serve(void *context, struct gms_watcher *watcher)
{
    struct gms_server *server = context;
    const struct kms_service *kms = server->service->kms;
    struct resealing *resealing = watcher->owner;
    if (resealing) {
        resealing->outdated = true;
        return;
    }
    watcher->owner = resealing = memory_zeroed(sizeof(*resealing));
    resealing->server = server;
    resealing->watcher = watcher;
    resealing->section = section_hold(server->section);
    resealing->ring = kms_service_ring(kms);
    resealing->signer_kms = kms_service_uri_for(kms, server->config->identity);
    resealing->as_regrouped = !strcmp(watcher->request.group_id, server->config->constituent);
    snprintf(resealing->member, sizeof(resealing->member), "%s", watcher->request.grounds);
    const struct gms_group *group;
    TAILQ_FOREACH (group, &server->service->groups, link)
        if (group->server == server && concerns(watcher, group))
            gather(resealing, group);
    work_queue_add(kms_service_bulk_work(kms), seal_all, sealed, resealing);
}

/* Who asks needs no proof: what it gets opens only for the member. */
static int admit(void *context, struct gms_watcher *watcher)
{
    const struct gms_server *server = context;
    const struct gms_config *config = server->config;
    const struct gms_request *request = &watcher->request;
    const struct gms_group *group = gms_group_find(server->service, request->group_id);
    if (request->role != GMS_AS_PEER || !text_list_has(&config->members, request->grounds))
        return 403;
    if (strcmp(request->group_id, config->constituent) != 0 && (!group || group->server != server))
        return 404;
    const size_t limit = WATCHERS_FOR_A_MEMBER * config->members.count;
    return gms_notifier_count(server->notifier) > limit ? 503 : 200;
}

static void left(void *context, struct gms_watcher *watcher)
{
    struct resealing *resealing = watcher->owner;
    if (resealing)
        resealing->watcher = NULL;
}

const struct gms_notifier_ops members_ops = {.admit = admit, .admitted = serve, .left = left};

/* So that a renewal that changed nothing does not have every key sealed to every member again. */
static bool has_changed(struct gms_group *group)
{
    struct sha256_ctx hash;
    uint8_t digest[sizeof(group->told)];
    sha256_init(&hash);
    for (size_t i = 0; i < group->held_count; i++) {
        const struct held_gmk *held = &group->held[i];
        const int64_t facts[] = {held->id, held->revoked, held->activation, held->expiry,
                                 held->until};
        sha256_update(&hash, sizeof(facts), (const uint8_t *)facts);
    }
    sha256_digest(&hash, sizeof(digest), digest);
    const bool changed = memcmp(digest, group->told, sizeof(digest)) != 0;
    memcpy(group->told, digest, sizeof(digest));
    return changed;
}

void members_update(struct gms_group *group)
{
    struct gms_server *server = group->server;
    if (!server->notifier || !has_changed(group))
        return;
    struct gms_watcher *watcher;
    TAILQ_FOREACH (watcher, gms_notifier_watchers(server->notifier), link)
        if (concerns(watcher, group))
            serve(server, watcher);
}
