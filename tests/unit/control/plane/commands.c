/* The command rings, between real threads and with no device, so that ThreadSanitizer sees all of
 * it. Each worker serves its ring, and makes up a packet for each UDP port in turn. The test's own
 * signals are relaxed atomics, which order nothing that the product does not. */
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

#include "lib/control/plane/private.h"
#include "lib/datapath/worker/ring.h"
#include "tests/unit/control/plane/echo.h"

enum { WORKERS = 2, PORTS = 16, FIRST_PORT = 20000, PEER_PORT = 5004, EVENT_SLOTS = 64 };

#define GET(place) atomic_load_explicit(&(place), memory_order_relaxed)
#define SET(place, value) atomic_store_explicit(&(place), value, memory_order_relaxed)

static struct thread {
    struct tx_ops tx;
    struct worker *worker;
    pthread_t id;
    struct rte_ring *events;
    atomic_bool pause, paused, stop;
    atomic_uint turns, sent[PORTS], sent_to[PORTS];
    uint8_t room[FRAME_MAX];
} threads[WORKERS];

static struct plane *plane;
static struct error error;
static struct frame_path incoming;

static void note_frame(struct tx_ops *tx, unsigned device, const uint8_t *octets, size_t size)
{
    struct thread *thread = CONTAINER_OF(tx, struct thread, tx);
    struct frame frame;
    frame_parse((uint8_t *)octets, size, CHECKSUMS_VERIFIED, &frame);
    const unsigned port = frame.path.source.port - FIRST_PORT;
    SET(thread->sent[port], GET(thread->sent[port]) + 1);
    SET(thread->sent_to[port], frame.path.destination.port);
}

static void note_event(struct tx_ops *tx, const struct call_event *event)
{
    ring_put(CONTAINER_OF(tx, struct thread, tx)->events, event, sizeof(*event));
}

static void receive_on(struct worker *worker, unsigned port)
{
    struct frame_path path = incoming;
    path.destination.port = FIRST_PORT + port;
    neighbours_learn(&worker->neighbours, 0, &path.source.ip, &path.source_mac, 0);
    uint8_t octets[FRAME_MAX], owner;
    const struct ethernet_frame frame = {octets, frame_build_udp(octets, &path, "Event", 5)};
    worker_receive(worker, 0, &frame, 1, CHECKSUMS_VERIFIED, &owner);
}

static void *run_thread(void *context)
{
    struct thread *thread = context;
    struct command_ring *ring = &plane->dispatchers[thread->worker->index].ring;
    while (!thread->stop) {
        size_t limit = 3;
        for (; GET(thread->pause); limit = SIZE_MAX) {
            SET(thread->paused, true);
            usleep(200);
        }
        SET(thread->paused, false);
        if (commands_serve(ring, thread->worker, limit, true))
            sem_post(&ring->answered);
        else
            usleep(20);
        for (unsigned port = 0; port < PORTS; port++)
            receive_on(thread->worker, port);
        SET(thread->turns, GET(thread->turns) + 1);
    }
    commands_serve(ring, thread->worker, SIZE_MAX, true);
    return NULL;
}

static void wake(struct plane *unused, unsigned worker)
{
}

static bool stop_threads(struct plane *unused)
{
    for (struct thread *thread = threads; thread < threads + WORKERS; thread++) {
        SET(thread->pause, false);
        thread->stop = true;
        pthread_join(thread->id, NULL);
        free(thread->events);
    }
    return true;
}

static unsigned count_spurts(const struct plane *unused)
{
    return 0;
}

static int start(void **state)
{
    static const struct plane_type type = {
        .wake = wake, .stop = stop_threads, .spurts = count_spurts};
    struct plane_config config = {.port_count = 1, .workers = WORKERS};
    config.ports[0] = port_of("af_xdp:none", "198.18.0.1/24", "2001:db8::1/64", mac_of(1));
    incoming = path_of("198.18.0.2:5004", "198.18.0.1:1");
    plane = plane_create(&type, sizeof(*plane), false, &config, &(struct call_context){0}, &error);
    plane->modes.links_up = 1;
    calls_destroyed = 0;
    memset(threads, 0, sizeof(threads));
    for (unsigned i = 0; i < WORKERS; i++) {
        struct thread *thread = &threads[i];
        thread->tx = (struct tx_ops){thread->room, note_frame, note_event};
        thread->events = ring_create(EVENT_SLOTS, sizeof(struct call_event), ONE_PRODUCER);
        thread->worker = plane->workers[i];
        thread->worker->tx = &thread->tx;
        assert_int_equal(pthread_create(&thread->id, NULL, run_thread, thread), 0);
    }
    return 0;
}

static int stop(void **state)
{
    return !plane_stop(plane);
}

static void nap(nanos deadline, const char *awaited)
{
    if (clock_read(CLOCK_MONOTONIC) > deadline)
        fail_msg("waited in vain for %s", awaited);
    usleep(200);
    dispatch_collect(plane);
}

#define await(condition)                                                                           \
    for (const nanos deadline_ = clock_read(CLOCK_MONOTONIC) + 30 * SECOND; !(condition);)         \
    nap(deadline_, #condition)

static void pause_worker(unsigned worker)
{
    SET(threads[worker].pause, true);
    await(GET(threads[worker].paused));
}

/* Until it has done all that it was given, and has had a packet for each port since. */
static void run_worker(unsigned worker)
{
    const struct dispatcher *dispatcher = &plane->dispatchers[worker];
    SET(threads[worker].pause, false);
    await(TAILQ_EMPTY(&dispatcher->deferred) && dispatch_is_idle(dispatcher));
    const unsigned turns = GET(threads[worker].turns);
    await(GET(threads[worker].turns) > turns + 1);
    dispatch_collect(plane);
}

static struct call *new_call(unsigned port)
{
    return echo_call("fire", (struct endpoint){incoming.destination.ip, FIRST_PORT + port},
                     "198.18.0.2:5004");
}

static struct call *add(unsigned port, unsigned expected_worker)
{
    struct call *call = new_call(port);
    assert_true(plane_change_calls(plane, NULL, 0, &call, 1, &error));
    assert_int_equal(plane_placement(plane, call)->worker, expected_worker);
    if (!GET(threads[expected_worker].pause))
        run_worker(expected_worker);
    return call;
}

static void redirect(struct call *call, uint16_t peer_port)
{
    const struct call_config config = {.mcptt.remote = {incoming.source.ip, peer_port}};
    plane_redirect_call(plane, call, &config);
}

static struct plane_call_status status_of(struct call *call)
{
    struct plane_call_status status;
    plane_read_calls(plane, &call, 1, &status);
    return status;
}

static void fill_ring(struct call *call)
{
    for (unsigned i = 0; i < PLANE_COMMAND_SLOTS; i++)
        redirect(call, PEER_PORT);
}

static void an_operation_concerns_only_its_own_worker(void **state)
{
    struct call *calls[] = {add(0, 0), add(1, 1)};
    pause_worker(1);
    redirect(calls[0], 6000);
    plane_tap(plane, calls[0]);
    await(!status_of(calls[0]).unanswered);
    echo_remove(plane, add(2, 0));
    run_worker(0);
    assert_int_equal(calls_destroyed, 1);
    assert_int_equal(GET(threads[0].sent_to[0]), 6000);
    assert_true(dispatch_is_idle(&plane->dispatchers[1]));

    /* However often it is asked, it is given one question. */
    struct plane_call_status statuses[2];
    for (unsigned i = 0; i < 2 * PLANE_COMMAND_SLOTS; i++)
        await((plane_read_calls(plane, calls, 2, statuses), !statuses[0].unanswered));
    assert_int_equal(statuses[0].call.talker.unit, FIRST_PORT);
    assert_true(statuses[1].unanswered);
    assert_int_equal(statuses[1].worker, 1);
    assert_int_equal(plane->dispatchers[1].ring.posted - plane->dispatchers[1].ring.done, 1);

    run_worker(1);
    await(status_of(calls[1]).call.talker.unit == FIRST_PORT + 1);
    echo_remove(plane, calls[0]);
    echo_remove(plane, calls[1]);
}

static void a_removed_call_is_silent_at_once_and_freed_later(void **state)
{
    struct call *first = add(0, 0), *second = add(1, 1);
    pause_worker(1);
    const unsigned sent = GET(threads[1].sent[1]);
    assert_int_not_equal(sent, 0);
    echo_remove(plane, second);
    echo_remove(plane, add(2, 1)); /* which its worker never sees */
    assert_int_equal(calls_destroyed, 0);
    run_worker(1);
    assert_int_equal(calls_destroyed, 2);
    assert_int_equal(GET(threads[1].sent[1]), sent);
    assert_int_equal(GET(threads[1].sent[2]), 0);
    echo_remove(plane, first);
}

static bool is_responding(unsigned worker)
{
    dispatch_tick(plane);
    struct plane_status status;
    plane_read_status(plane, &status);
    return status.workers[worker].responding;
}

static void a_port_passes_from_a_silent_worker_to_another(void **state)
{
    struct call *first = add(0, 0), *old = add(1, 1), *heir = new_call(1);
    pause_worker(1);
    await(!is_responding(1) && is_responding(0));
    assert_true(plane_change_calls(plane, &old, 1, &heir, 1, &error));
    plane_destroy_call(plane, old);
    run_worker(0);
    assert_int_not_equal(GET(threads[0].sent[1]), 0);

    const unsigned by_old = GET(threads[1].sent[1]);
    run_worker(1);
    await(is_responding(1));
    const unsigned by_heir = GET(threads[0].sent[1]);
    await(GET(threads[0].sent[1]) > by_heir); /* the late removal has not closed its port */
    assert_int_equal(GET(threads[1].sent[1]), by_old);
    echo_remove(plane, first);
    echo_remove(plane, heir);
}

static void full_rings_refuse_an_addition_and_nothing_else(void **state)
{
    struct call *calls[] = {add(0, 0), add(1, 1), add(2, 0)};
    pause_worker(1);
    fill_ring(calls[1]);
    struct call *elsewhere = add(3, 0); /* although that worker has more */
    pause_worker(0);
    fill_ring(calls[0]);

    struct call *refused = new_call(0);
    assert_false(plane_change_calls(plane, &calls[0], 1, &refused, 1, &error));
    assert_contains(error.text, "group fire: no worker responds");
    assert_ptr_equal(plane_call_at(plane, &(struct endpoint){incoming.destination.ip, FIRST_PORT}),
                     calls[0]);
    free(refused);

    for (unsigned port = 6000; port <= 7000; port++)
        redirect(calls[0], port);
    assert_int_equal(status_of(calls[0]).remotes[SIDE_MCPTT].port, 7000);
    redirect(calls[2], 8000);
    plane_tap(plane, calls[2]);
    echo_remove(plane, calls[2]);
    const unsigned by_removed = GET(threads[0].sent[2]);
    run_worker(0);
    assert_int_equal(calls_destroyed, 1);
    assert_int_equal(GET(threads[0].sent[2]), by_removed);
    assert_int_equal(GET(threads[0].sent_to[0]), 7000);

    const unsigned before_standby = GET(threads[1].sent[1]);
    plane_set_standby(plane, true);
    run_worker(1);
    assert_int_equal(GET(threads[1].sent[1]), before_standby);
    echo_remove(plane, calls[0]);
    echo_remove(plane, calls[1]);
    echo_remove(plane, elsewhere);
}

static void silent_workers_hold_a_limited_number_of_removed_calls(void **state)
{
    enum { CALLS = WORKERS * PLANE_MAX_LEAVING };
    static struct call *calls[CALLS];
    pause_worker(0);
    pause_worker(1);
    await(!is_responding(0) && !is_responding(1));
    for (unsigned i = 0; i < CALLS; i++)
        calls[i] = new_call(i);
    assert_true(plane_change_calls(plane, NULL, 0, calls, CALLS, &error));
    plane_remove_calls(plane, calls, CALLS);
    for (unsigned i = 0; i < CALLS; i++)
        plane_destroy_call(plane, calls[i]);
    struct call *later = new_call(0);
    assert_false(plane_change_calls(plane, NULL, 0, &later, 1, &error));
    assert_contains(error.text, "16384 removed calls");
    run_worker(0);
    await(calls_destroyed == CALLS / WORKERS);
    assert_true(plane_change_calls(plane, NULL, 0, &later, 1, &error));
    echo_remove(plane, later);
    SET(threads[1].pause, false);
    await(calls_destroyed == CALLS + 1);
}

static void a_takeover_that_a_worker_missed_is_still_announced(void **state)
{
    pause_worker(0);
    plane_set_standby(plane, true);
    plane_set_standby(plane, false);
    run_worker(0);
    assert_int_not_equal(plane->workers[0]->announcements_left, 0);
}

/* Returns how many frames there were. */
static unsigned assert_captured_only(unsigned port)
{
    unsigned count = 0;
    for (struct tapped_frame tapped; count < 100 && plane_next_tapped(plane, &tapped); count++) {
        struct frame frame;
        frame_parse(tapped.octets, tapped.size, CHECKSUMS_VERIFIED, &frame);
        assert_int_equal(tapped.sent ? frame.path.source.port : frame.path.destination.port,
                         FIRST_PORT + port);
    }
    return count;
}

static void a_capture_has_no_frame_of_the_one_before(void **state)
{
    struct call *calls[] = {add(0, 0), add(1, 1), add(2, 0)};
    plane_tap(plane, calls[0]);
    await(assert_captured_only(0));
    pause_worker(0);
    fill_ring(calls[0]);
    plane_tap(plane, calls[2]);
    /* The worker runs on with the earlier capture, since the new one had no slot. */
    SET(threads[0].pause, false);
    for (const unsigned turns = GET(threads[0].turns); GET(threads[0].turns) < turns + 2;)
        usleep(200);
    assert_int_equal(assert_captured_only(2), 0);
    await(assert_captured_only(2));
    for (size_t i = 0; i < ARRAY_SIZE(calls); i++)
        echo_remove(plane, calls[i]);
}

/* Returns how many calls it made. */
static unsigned change_at_random(struct call **calls, uint64_t *seed)
{
    const unsigned port = seeded_random(seed) % PORTS, choice = seeded_random(seed) % 8;
    struct call *old = calls[port];
    if (!old || choice == 0) {
        struct call *heir = new_call(port);
        if (!plane_change_calls(plane, &old, old != NULL, &heir, 1, &error)) {
            free(heir);
            return 0;
        }
        if (old)
            plane_destroy_call(plane, old);
        calls[port] = heir;
        return 1;
    }
    if (choice == 1) {
        echo_remove(plane, old);
        calls[port] = NULL;
    } else if (choice == 2) {
        plane_tap(plane, old);
        assert_captured_only(port);
    } else if (choice == 3) {
        plane_drain(plane, port % 2);
    } else if (choice == 4) {
        const struct plane_call_status status = status_of(old);
        assert_true(status.unanswered || status.call.talker.unit == FIRST_PORT + port);
    } else {
        redirect(old, 6000 + port);
    }
    return 0;
}

static void all_catches_up_after_any_changes_and_pauses(void **state)
{
    struct call *calls[PORTS] = {0};
    uint64_t seed = 12;
    unsigned made = 0;
    for (unsigned round = 0; round < 24; round++) {
        for (unsigned i = 0; i < WORKERS; i++)
            SET(threads[i].pause, round >> i & 1);
        /* A worker that resumes is still overdue, so the changes cross those that it is making. */
        for (unsigned step = 0; step < 800; step++) {
            made += change_at_random(calls, &seed);
            for (struct call_event event;
                 ring_take(threads[step % WORKERS].events, &event, sizeof(event));)
                assert_int_equal(event.call_serial, 0);
            if (step % 50 == 0)
                dispatch_tick(plane);
        }
    }
    unsigned left = 0;
    for (unsigned i = 0; i < WORKERS; i++)
        run_worker(i);
    for (unsigned port = 0; port < PORTS; port++) {
        if (!calls[port])
            continue;
        struct thread *thread = &threads[status_of(calls[port]).worker];
        const unsigned sent = GET(thread->sent[port]);
        await(GET(thread->sent[port]) > sent);
        left++;
    }
    assert_int_equal(calls_destroyed, made - left);
    for (unsigned port = 0; port < PORTS; port++)
        if (calls[port])
            echo_remove(plane, calls[port]);
    await(calls_destroyed == made);
}

#define threaded_test(test) cmocka_unit_test_setup_teardown(test, start, stop)

int main(void)
{
    const struct CMUnitTest tests[] = {
        threaded_test(an_operation_concerns_only_its_own_worker),
        threaded_test(a_removed_call_is_silent_at_once_and_freed_later),
        threaded_test(a_port_passes_from_a_silent_worker_to_another),
        threaded_test(full_rings_refuse_an_addition_and_nothing_else),
        threaded_test(silent_workers_hold_a_limited_number_of_removed_calls),
        threaded_test(a_takeover_that_a_worker_missed_is_still_announced),
        threaded_test(a_capture_has_no_frame_of_the_one_before),
        threaded_test(all_catches_up_after_any_changes_and_pauses),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
