#include "app/crossband-lab/load_gms.h"

#include <pthread.h>
#include <stdatomic.h>

#include "app/crossband-lab/interruption.h"
#include "base/memory.h"
#include "base/util.h"
#include "lib/lab/gms/gms.h"
#include "lib/proto/ctl/connection.h"

#define ASKING_PERIOD (50 * MILLISECOND)
#define PATIENCE (30 * SECOND) /* without progress */

struct load_gms {
    const struct lab_gateway *gateway;
    struct lab_gms *server;
    char *sections;
    unsigned groups;
    pthread_t asker;
    atomic_bool asking;
    _Atomic nanos began, ended, slowest_answer;
    atomic_uint answers;
};

static json_int_t keys_added(const struct load_gms *gms)
{
    struct error ignored;
    struct connection *connection = connection_open(gms->gateway->socket.text, &ignored);
    if (!connection)
        return 0;
    json_t *request = json_pack("{ss}", "command", "status");
    json_t *status = connection_ask(connection, request, &ignored);
    const json_int_t added = json_integer_value(
        json_object_get(json_array_get(json_object_get(status, "gms"), 0), "keys_added"));
    json_decref(status);
    json_decref(request);
    connection_close(connection);
    return added;
}

static void *keep_asking(void *context)
{
    struct load_gms *gms = context;
    for (; gms->asking; clock_sleep(ASKING_PERIOD)) {
        if (!gms->began || gms->ended)
            continue;
        const nanos asked = clock_read(CLOCK_MONOTONIC);
        const bool done = keys_added(gms) >= gms->groups;
        const nanos now = clock_read(CLOCK_MONOTONIC);
        gms->slowest_answer = MAX(gms->slowest_answer, now - asked);
        gms->answers++;
        gms->ended = done ? now : 0;
    }
    return NULL;
}

struct load_gms *load_gms_start(const struct lab_gateway *gateway, struct error *error)
{
    struct lab_gms *server = lab_gms_start(
        &(struct lab_gms_settings){gateway->folder, SIP_OVER_TLS, .for_load = true}, error);
    if (!server)
        return NULL;
    struct load_gms *gms = memory_zeroed(sizeof(*gms));
    gms->gateway = gateway;
    gms->server = server;
    gms->sections = lab_gms_sections(server, NULL, "[log]\nlevel = warning");
    return gms;
}

void load_gms_stop(struct load_gms *gms)
{
    if (!gms)
        return;
    if (atomic_exchange(&gms->asking, false))
        pthread_join(gms->asker, NULL);
    lab_gms_stop(gms->server);
    free(gms->sections);
    free(gms);
}

const char *load_gms_sections(const struct load_gms *gms)
{
    return gms->sections;
}

static bool await_subscriptions(const struct load_gms *gms, struct error *error)
{
    nanos deadline = 0;
    for (unsigned seen = 0; seen < gms->groups; clock_sleep(ASKING_PERIOD)) {
        const unsigned documents = lab_gms_record(gms->server).documents;
        if (documents > seen || !deadline)
            deadline = clock_read(CLOCK_MONOTONIC) + PATIENCE;
        seen = documents;
        if (!interruption_allows(error))
            return false;
        if (clock_read(CLOCK_MONOTONIC) > deadline)
            return failure(error, "the daemon subscribed to only %u groups", seen);
    }
    return true;
}

struct mc_key *load_gms_await(struct load_gms *gms, unsigned groups, struct error *error)
{
    gms->groups = groups;
    if (!await_subscriptions(gms, error))
        return NULL;
    gms->asking = true;
    if (pthread_create(&gms->asker, NULL, keep_asking, gms) != 0) {
        gms->asking = false;
        error_set(error, "cannot start a thread");
        return NULL;
    }
    struct mc_key *gmks = memory_zeroed(groups * sizeof(*gmks));
    for (unsigned i = 0; i < groups; i++)
        gmks[i] = lab_gms_make_key();
    return gmks;
}

void load_gms_rotate(struct load_gms *gms, const struct lab_group *groups,
                     const struct mc_key *gmks)
{
    gms->began = clock_read(CLOCK_MONOTONIC);
    for (unsigned i = 0; i < gms->groups; i++)
        lab_gms_rotate(gms->server, groups[i].call.mcptt.group_id,
                       (struct lab_rotation){.key = &gmks[i]});
}

bool load_gms_has_rotated(struct load_gms *gms)
{
    return gms->ended;
}

json_t *load_gms_describe(struct load_gms *gms)
{
    return json_pack(
        "{so,si,sf}", "rotation_seconds",
        gms->ended ? json_real((double)(gms->ended - gms->began) / SECOND) : json_null(), "answers",
        (int)gms->answers, "slowest_answer_ms", (double)gms->slowest_answer / MILLISECOND);
}
