#include "lib/control/daemon/stored_state.h"

#include <signal.h>

#include "base/memory.h"
#include "lib/control/config/node.h"

/* How long an answer waits for a disk that neither writes nor fails. */
#define PATIENCE (5 * SECOND)
#define PATIENCE_PER_WRITE (40 * MICROSECOND)

/* A client waits for one at a time, and none outlasts its patience. */
struct held_answer {
    TAILQ_ENTRY(held_answer) link;
    struct store *store;
    struct request *request;
    json_t *result;
    uint64_t mark;
    struct timer patience;
};

struct store {
    struct daemon *daemon;
    struct state *state;
    TAILQ_HEAD(, held_answer) answers;
    struct timer soon;
    struct error stall; /* set from when an answer gave up until the next attempt ends */
    uint64_t stalls;
};

static struct store *store_of(struct daemon *daemon)
{
    return daemon_state(daemon, &state_service);
}

struct state *daemon_stored_state(struct daemon *daemon)
{
    return store_of(daemon)->state;
}

/* `problem` is NULL if the change is on the disk. */
static void release_answer(struct held_answer *answer, const struct error *problem)
{
    TAILQ_REMOVE(&answer->store->answers, answer, link);
    loop_timer_stop(&answer->patience);
    struct error error = {""};
    if (problem) {
        error_set(&error,
                  "it is in effect, but not stored yet: %s; a restart before it is stored "
                  "would undo it",
                  problem->text);
        request_explain(answer->request, json_pack("{sb}", "in_effect", true));
        json_decref(answer->result);
    }
    request_finish(answer->request, problem ? NULL : answer->result, &error);
    free(answer);
}

static void release_decided(void *context)
{
    struct store *store = context;
    for (struct held_answer *answer = TAILQ_FIRST(&store->answers), *next; answer; answer = next) {
        next = TAILQ_NEXT(answer, link);
        struct error problem;
        const enum state_outcome outcome = state_outcome(store->state, answer->mark, &problem);
        if (outcome != STATE_PENDING)
            release_answer(answer, outcome == STATE_FAILED ? &problem : NULL);
    }
}

static void hear_of_attempt(void *context)
{
    struct store *store = context;
    *store->stall.text = '\0';
    release_decided(store);
}

/* On the writing thread. */
static void post_attempt(void *context)
{
    loop_post(((struct store *)context)->daemon->loop, hear_of_attempt, context);
}

static void give_up(void *context)
{
    struct held_answer *answer = context;
    struct store *store = answer->store;
    error_set(&store->stall, "%s: the disk does not answer",
              config_node(store->daemon->gateway->config)->state);
    store->stalls++;
    release_answer(answer, &store->stall);
}

json_t *stored_state_answer(struct daemon *daemon, struct request *request, json_t *result)
{
    struct store *store = store_of(daemon);
    if (!json_object_get(result, "lasting"))
        json_object_set_new(result, "lasting", json_boolean(store->state));
    if (!store->state)
        return result;
    struct state_health health;
    state_health(store->state, &health);
    struct held_answer *answer = memory_zeroed(sizeof(*answer));
    *answer = (struct held_answer){.store = store,
                                   .request = request,
                                   .result = result,
                                   .mark = state_mark(store->state),
                                   .patience = {.fire = give_up, .context = answer}};
    TAILQ_INSERT_TAIL(&store->answers, answer, link);
    loop_timer_start(daemon->loop, &answer->patience,
                     PATIENCE + (nanos)health.waiting * PATIENCE_PER_WRITE);
    loop_timer_start(daemon->loop, &store->soon, 0); /* there may be nothing left to write */
    return request_defer(request);
}

static bool start(void *state, struct daemon *daemon, struct error *error)
{
    const struct config *config = daemon->gateway->config;
    const struct node_config *node = config_node(config);
    struct store *store = state;
    store->daemon = daemon;
    store->soon = (struct timer){.fire = release_decided, .context = store};
    TAILQ_INIT(&store->answers);
    signal(SIGXFSZ, SIG_IGN); /* a limit on the size of files must fail a write, and not kill */
    if (!*node->state)
        return true;
    store->state = state_open(node->state, node->state_key, error);
    if (!store->state)
        section_blame(config_find(config, &node_section, ""), "state", error);
    state_notify(store->state, post_attempt, store);
    return store->state != NULL;
}

static bool busy(void *state)
{
    return !TAILQ_EMPTY(&((struct store *)state)->answers);
}

static void stop(void *state)
{
    struct store *store = state;
    struct error ignored;
    loop_timer_stop(&store->soon);
    if (busy(store))
        state_flush(store->state, &ignored);
    release_decided(store);
    state_close(store->state);
    store->state = NULL;
}

static struct state_health health_of(const struct store *store)
{
    struct state_health health;
    state_health(store->state, &health);
    health.failures += store->stalls;
    if (*store->stall.text)
        health.problem = store->stall;
    return health;
}

static void add_status(void *state, json_t *status)
{
    const struct state_health health = health_of(state);
    if (!*health.problem.text)
        return;
    json_object_set_new(status, "state_problem", api_printable(health.problem.text));
    json_object_set_new(status, "state_writes_waiting", json_integer((json_int_t)health.waiting));
}

static void add_metrics(void *state, struct metrics *metrics)
{
    const struct state_health health = health_of(state);
    metrics_single(metrics, "state_writes_total", "Changes written to the stored state.",
                   (double)health.written);
    metrics_single(metrics, "state_failures_total", "Failures to write the stored state.",
                   (double)health.failures);
    metrics_single(metrics, "state_writes_waiting", "Changes that are not on the disk yet.",
                   (double)health.waiting);
}

const struct service state_service = {
    .size = sizeof(struct store),
    .early = true,
    .start = start,
    .stop = stop,
    .busy = busy,
    .status = add_status,
    .metrics = add_metrics,
};
