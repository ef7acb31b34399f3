/* Key messages wait, keep their order, and each end in a result. */
#include <signal.h>
#include <sys/resource.h>
#include <unistd.h>

#include "tests/sip/otar/rig.h"
#include "tests/support/command.h"

#define SLOW_RETRY "[relay]\nretry = 1h\n"
#define QUICK_RETRY "[relay]\nretry = 100ms\nretry_max = 100ms\n"
#define URGENT "Priority: urgent\r\n"

static void acknowledged_messages_survive_a_kill_in_order(void **state)
{
    struct otar_rig *rig = *state;
    otar_rig_start(rig, SLOW_RETRY);
    const json_int_t done = send_routine(rig, "7", BLOB("done"));
    server_expect(rig, BLOB("done"), 200);
    await_state(rig, done, "delivered");
    send_routine(rig, "7", BLOB("first\0"));
    send_routine(rig, ALICE, BLOB("second"));
    send_urgent(rig, "7", BLOB("erase"));
    const json_int_t last = send_routine(rig, "7", BLOB("third"));
    send_urgent(rig, "7", BLOB("erase again"));
    otar_rig_crash_and_restart(rig);
    assert_int_equal(server_send(rig, "", from_client(BOB, KMC, BLOB("hello"))), 202);
    assert_int_equal(server_send(rig, "", from_client(BOB, KMC, BLOB("rekey me"))), 202);
    assert_int_equal(server_send(rig, URGENT, from_client(BOB, KMC, BLOB("erased"))), 202);
    otar_rig_crash_and_restart(rig);

    server_expect(rig, BLOB("erase"), 200);
    server_expect(rig, BLOB("erase again"), 200);
    server_expect(rig, BLOB("first\0"), 200);
    server_expect(rig, BLOB("second"), 200);
    server_expect(rig, BLOB("third"), 200);
    acknowledge(rig, take(rig, BLOB("erased")));
    acknowledge(rig, take(rig, BLOB("hello")));
    acknowledge(rig, take(rig, BLOB("rekey me")));
    await_state(rig, last, "delivered");
    await_state(rig, done, "delivered");
    assert_int_equal(send_routine(rig, "7", BLOB("new")), last + 5);
}

static void an_absent_client_gets_its_messages_when_it_speaks(void **state)
{
    struct otar_rig *rig = *state;
    otar_rig_start(rig, SLOW_RETRY);
    const json_int_t id = send_routine(rig, "7", BLOB("for Alice"));
    server_expect(rig, BLOB("for Alice"), 404);
    assert_string_equal(text_in(await_state(rig, id, "waiting"), "detail"), "SIP 404");
    send_routine(rig, "8", BLOB("for Bob"));
    server_expect(rig, BLOB("for Bob"), 200);
    assert_int_equal(server_send(rig, "", from_client(ALICE, KMC, BLOB("hello"))), 202);
    server_expect(rig, BLOB("for Alice"), 480);
    await_state(rig, id, "waiting");
    run_command("crossbandctl -s %s relay retry " ALICE, rig->gateway.socket.text);
    server_expect(rig, BLOB("for Alice"), 200);
    assert_int_equal(number_in(await_state(rig, id, "delivered"), "attempts"), 3);
}

static void every_message_gets_its_result(void **state)
{
    struct otar_rig *rig = *state;
    otar_rig_start(rig, QUICK_RETRY "ack_time = 100ms\nmax_results = 4\n");
    const json_int_t first = send_routine(rig, "7", BLOB("one"));
    server_expect(rig, BLOB("one"), 503);
    server_expect(rig, BLOB("one"), 202);
    await_state(rig, first, "forwarded");
    const json_int_t rejected = send_routine(rig, "7", BLOB("two"));
    server_expect(rig, BLOB("two"), 403);
    assert_string_equal(text_in(await_state(rig, rejected, "rejected"), "detail"), "SIP 403");

    assert_int_equal(server_send(rig, "", from_client(BOB, KMC, BLOB("three"))), 202);
    const json_int_t id = number_in(take(rig, BLOB("three")), "id");
    assert_int_equal(number_in(take(rig, BLOB("three")), "id"), id); /* for want of an ack */
    result_of(ask(rig, "{\"command\":\"relay ack\",\"id\":%lld,\"reject\":\"stolen\"}", id));
    assert_string_equal(text_in(await_state(rig, id, "rejected"), "detail"), "stolen");

    send_routine(rig, "7", BLOB("in the way"));
    const json_int_t cancelled = send_routine(rig, "7", BLOB("four"));
    const json_t *brief = result_of(offer(rig, "7", BLOB("five"), ",\"lifetime\":1"));
    run_command("crossbandctl -s %s relay cancel %lld", rig->gateway.socket.text, cancelled);
    await_state(rig, cancelled, "cancelled");
    await_state(rig, number_in(brief, "id"), "expired");
    assert_refused(ask(rig, "{\"command\":\"relay show\",\"id\":%lld}", first), "there is no");
    await_metric(rig, "relay_results_total{direction=\"to_mcptt\",result=\"expired\"} 1\n");
    assert_contains(run_command("cat %s", rig->gateway.log.text), "for " ALICE " is expired");
}

static void a_full_queue_refuses_and_keeps_what_it_has(void **state)
{
    struct otar_rig *rig = *state;
    otar_rig_start(rig, SLOW_RETRY "max_messages = 3\nmax_per_client = 2\n");
    assert_int_equal(server_send(rig, "", from_client(BOB, KMC, BLOB("one"))), 202);
    assert_int_equal(server_send(rig, "", from_client(BOB, KMC, BLOB("two"))), 202);
    assert_int_equal(server_send(rig, "", from_client(BOB, KMC, BLOB("three"))), 480);
    assert_int_equal(
        server_send(rig, "Resource-Priority: mcpttp.15\r\n", from_client(BOB, KMC, BLOB("urgent"))),
        202);
    acknowledge(rig, take(rig, BLOB("urgent")));
    acknowledge(rig, take(rig, BLOB("one")));
    acknowledge(rig, take(rig, BLOB("two")));

    const json_int_t ids[] = {send_routine(rig, "7", BLOB("one")),
                              send_routine(rig, "7", BLOB("two")),
                              send_routine(rig, "8", BLOB("three"))};
    assert_refused(offer(rig, "9", BLOB("four"), ""), "full: the queue is full");
    send_udp(rig, rig->kmf, RADIOS + 9, rig->listen_port, BLOB("five"));
    await_metric(rig, "relay_refused_total{direction=\"to_mcptt\",reason=\"full\"} 2\n");
    await_metric(rig, "relay_refused_total{direction=\"to_lmr\",reason=\"full\"} 1\n");
    await_metric(rig, "relay_queued{direction=\"to_mcptt\",priority=\"routine\"} 3\n");
    for (size_t i = 0; i < ARRAY_SIZE(ids); i++) {
        const struct blob request = server_receive(rig);
        server_answer(rig, &request, 200);
    }
    for (size_t i = 0; i < ARRAY_SIZE(ids); i++)
        await_state(rig, ids[i], "delivered");
    send_routine(rig, "9", BLOB("four"));
}

static void limit_file_size(const struct otar_rig *rig, rlim_t size)
{
    const struct rlimit limit = {size, RLIM_INFINITY};
    assert_int_equal(prlimit(rig->gateway.process.pid, RLIMIT_FSIZE, &limit, NULL), 0);
}

static void an_ack_or_a_cancel_is_answered_when_it_is_stored(void **state)
{
    struct otar_rig *rig = *state;
    otar_rig_start(rig, SLOW_RETRY);
    assert_int_equal(server_send(rig, "", from_client(BOB, KMC, BLOB("one"))), 202);
    assert_int_equal(server_send(rig, "", from_client(BOB, KMC, BLOB("two"))), 202);
    const json_t *taken = take(rig, BLOB("one"));
    const json_int_t id = number_in(taken, "id");
    limit_file_size(rig, 0);
    assert_refused(ask(rig, "{\"command\":\"relay cancel\",\"id\":%lld}", id + 1),
                   "not stored yet");
    assert_refused(ask(rig, "{\"command\":\"relay ack\",\"id\":%lld}", id), "not stored yet");
    limit_file_size(rig, RLIM_INFINITY);
    await_metric(rig, "state_writes_waiting 0\n");
    acknowledge(rig, taken);
    otar_rig_crash_and_restart(rig);
    await_state(rig, id, "delivered");
    await_state(rig, id + 1, "cancelled");
}

static void what_cannot_be_stored_is_refused_and_never_sent(void **state)
{
    struct otar_rig *rig = *state;
    signal(SIGXFSZ, SIG_IGN); /* the daemon inherits this, so that its writes merely fail */
    otar_rig_start(rig, SLOW_RETRY);
    limit_file_size(rig, 0);
    assert_refused(offer(rig, "7", BLOB("lost"), ""), "unavailable: the message cannot be stored");
    assert_int_equal(server_send(rig, "", from_client(BOB, KMC, BLOB("lost"))), 500);
    limit_file_size(rig, RLIM_INFINITY);
    await_metric(rig, "state_writes_waiting 0\n");
    send_routine(rig, "7", BLOB("kept"));
    otar_rig_crash_and_restart(rig);
    server_expect(rig, BLOB("kept"), 200);
}

static void a_whole_fleet_waits_and_is_listed(void **state)
{
    enum { UNITS = 100, ROUNDS = 6 };
    struct otar_rig *rig = *state;
    otar_rig_start(rig, SLOW_RETRY);
    for (unsigned round = 1; round <= ROUNDS; round++) {
        for (unsigned unit = 1; unit <= UNITS; unit++)
            send_udp(rig, rig->kmf, RADIOS + unit, rig->listen_port, BLOB("rekey"));
        char line[64];
        snprintf(line, sizeof(line), "accepted_total{direction=\"to_mcptt\"} %u\n", round * UNITS);
        await_metric(rig, line);
    }
    otar_rig_crash_and_restart(rig);
    assert_string_equal(run_command("crossbandctl -s %s relay queue | sort -u | grep -c to_mcptt",
                                    rig->gateway.socket.text),
                        "600\n");
}

static void a_kmf_that_was_down_gets_its_message(void **state)
{
    struct otar_rig *rig = *state;
    otar_rig_start(rig, QUICK_RETRY);
    close(rig->kmf);
    assert_int_equal(server_send(rig, "", from_client(ALICE, KMF, BLOB("hello"))), 202);
    await_state(rig, 1, "waiting");
    while (number_in(await_state(rig, 1, "waiting"), "attempts") < 2)
        clock_sleep(30 * MILLISECOND);
    rig->kmf = open_udp(rig, KMF_HOST, KMF_PORT);
    assert_same_blob(receive_udp(rig->kmf, NULL, NULL), BLOB("hello"));
    await_state(rig, 1, "forwarded");
}

static void no_body_is_shown_logged_or_stored_in_the_clear(void **state)
{
    struct otar_rig *rig = *state;
    otar_rig_start(rig, SLOW_RETRY);
    const char *folder = rig->gateway.folder;
    run_command("cd %s; crossbandctl -s control.sock relay send kmc 7 736563726574 --urgent >shown",
                folder);
    server_expect(rig, BLOB("secret"), 403);
    await_state(rig, 1, "rejected");
    assert_int_equal(server_send(rig, "", from_client(BOB, KMC, BLOB("secret"))), 202);
    assert_refused(offer(rig, "sip:x@elsewhere.example", BLOB("secret"), ""), "unknown_target");
    const char *shown =
        run_command("cd %s; for words in queue results 'show 1' 'show 2' '--json queue'; do "
                    "crossbandctl -s control.sock relay $words; done | tee -a shown",
                    folder);
    assert_contains(shown, ALICE);
    assert_contains(shown, BOB);
    assert_contains(shown, "urgent");
    assert_string_equal(
        run_command("cd %s; cat shown crossband.log state.db | grep -ac 'secret$\\|secret[^s]\\|"
                    "736563726574' || true",
                    folder),
        "0\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        OTAR_TEST(acknowledged_messages_survive_a_kill_in_order),
        OTAR_TEST(an_absent_client_gets_its_messages_when_it_speaks),
        OTAR_TEST(every_message_gets_its_result),
        OTAR_TEST(a_full_queue_refuses_and_keeps_what_it_has),
        OTAR_TEST(an_ack_or_a_cancel_is_answered_when_it_is_stored),
        OTAR_TEST(what_cannot_be_stored_is_refused_and_never_sent),
        OTAR_TEST(a_whole_fleet_waits_and_is_listed),
        OTAR_TEST(a_kmf_that_was_down_gets_its_message),
        OTAR_TEST(no_body_is_shown_logged_or_stored_in_the_clear),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
