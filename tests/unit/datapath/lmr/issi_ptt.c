/* PTT control and heartbeats on the ISSI, in both roles. */
#include "tests/unit/datapath/lmr/lmr_bench.h"

#include <stdio.h>

static const struct talker phone = {.unit = 9001};

/* Since the last call, as "Start1 End1". A muted talker's packets end in "m". */
static const char *sent(struct leg_bench *bench, bool with_link_heartbeats)
{
    static const char *const names[] = {"Request", "Grant",     "Progress", "End",
                                        "Start",   "Mute",      "Unmute",   "Wait",
                                        "Deny",    "Heartbeat", "Query"};
    static char text[1000];
    size_t length = 0;
    text[0] = '\0';
    for (unsigned i = 0; i < bench->packet_count; i++) {
        const struct issi_packet packet = issi_sent(bench, i);
        if (packet.tsn || with_link_heartbeats)
            length += snprintf(text + length, sizeof(text) - length, "%s%s%u%s", length ? " " : "",
                               names[packet.type], packet.tsn, packet.muted ? "m" : "");
    }
    bench->packet_count = 0;
    return text;
}

#define assert_sent(bench, expected) assert_string_equal(sent(bench, false), expected)

static enum counter peer(struct leg_bench *bench, enum issi_type type, uint8_t tsn, uint32_t unit)
{
    return issi_deliver(bench, (struct issi_packet){.type = type,
                                                    .tsn = tsn,
                                                    .talker = {0xbee07, unit, 0xad5, 4},
                                                    .voice_count = type == ISSI_PROGRESS});
}

static void the_home_grants_one_talker_and_denies_the_next(void **state)
{
    struct leg_bench *bench = issi_bench_open(LMR_HOME, P25_CLEAR, 1);
    peer(bench, ISSI_REQUEST, 2, 201);
    peer(bench, ISSI_REQUEST, 2, 201);
    peer(bench, ISSI_REQUEST, 4, 202);
    assert_sent(bench, "Grant2 Grant2 Deny4");
    assert_int_equal(peer(bench, ISSI_PROGRESS, 4, 202), DROP_BUSY);
    assert_sent(bench, "Mute4");

    issi_deliver(bench, (struct issi_packet){.type = ISSI_REQUEST,
                                             .tsn = 6,
                                             .options = P25_EMERGENCY,
                                             .talker = {.unit = 203}});
    assert_sent(bench, "Mute2 Grant6");
    assert_true(bench->talker.emergency);
    peer(bench, ISSI_END, 6, 0);
    assert_false(bench->leg->inbound);
    assert_int_equal(peer(bench, ISSI_PROGRESS, 6, 203), DROP_LMR_SPURT_ENDED);

    issi_deliver(bench, (struct issi_packet){.type = ISSI_HEARTBEAT, .tsn = 2, .muted = true});
    assert_sent(bench, "Unmute2");
    lmr_bench_close(bench);
}

static void a_stuck_radio_stays_refused_after_anothers_turn(void **state)
{
    struct leg_bench *bench = issi_bench_open(LMR_HOME, P25_CLEAR, 1);
    peer(bench, ISSI_REQUEST, 2, 201);
    bench->leg->inbound = false;
    bench->leg->type->dismiss(bench->leg, VERDICT_TOO_LONG, bench->now);
    peer(bench, ISSI_REQUEST, 4, 202);
    assert_int_equal(bench->talker.unit, 202);
    peer(bench, ISSI_END, 4, 0);
    for (unsigned i = 0; i < 10; i++) {
        assert_int_equal(peer(bench, ISSI_PROGRESS, 2, 201), DROP_TOO_LONG);
        bench_advance(bench, 200 * MILLISECOND);
    }
    peer(bench, ISSI_END, 2, 0);
    peer(bench, ISSI_REQUEST, 2, 201);
    assert_true(bench->leg->inbound);
    lmr_bench_close(bench);
}

static void a_restarted_peer_may_use_its_last_tsn_again(void **state)
{
    enum { LAST = 1000 };
    static const struct {
        int ahead;
        unsigned milliseconds_later;
        bool restarted;
    } cases[] = {{1, 0, true},    {20000, 0, true}, {-20000, 0, true}, {-50, 0, true},
                 {-49, 0, false}, {-1, 900, false}, {-1, 1100, true},  {-49, 2900, true}};
    const struct issi_packet request = {.type = ISSI_REQUEST, .tsn = 2, .talker.unit = 201};
    for (unsigned i = 0; i < ARRAY_SIZE(cases); i++) {
        struct leg_bench *bench = issi_bench_open(LMR_HOME, P25_CLEAR, 1);
        issi_deliver_as(bench, request, LAST - 1);
        issi_deliver_as(bench, (struct issi_packet){.type = ISSI_END, .tsn = 2}, LAST);
        assert_false(bench->leg->inbound);
        bench_advance(bench, cases[i].milliseconds_later * MILLISECOND);
        assert_int_equal(issi_deliver_as(bench, request, (uint16_t)(LAST + cases[i].ahead)),
                         cases[i].restarted ? PACKETS_USED : DROP_LMR_SPURT_ENDED);
        assert_int_equal(bench->leg->inbound, cases[i].restarted);
        lmr_bench_close(bench);
    }
}

static void the_home_passes_on_what_the_call_decides(void **state)
{
    struct leg_bench *bench = issi_bench_open(LMR_HOME, P25_CLEAR, 1);
    bench->verdict = VERDICT_BUSY;
    peer(bench, ISSI_REQUEST, 2, 201);
    bench->verdict = VERDICT_PENDING;
    peer(bench, ISSI_REQUEST, 4, 201);
    bench_advance(bench, 3 * SECOND);
    bench->leg->type->grant(bench->leg, bench->now);
    assert_sent(bench, "Deny2 Wait4 Grant4");
    bench_advance(bench, 900 * MILLISECOND);
    assert_true(bench->leg->inbound);
    bench_advance(bench, 200 * MILLISECOND);
    assert_false(bench->leg->inbound);
    lmr_bench_close(bench);
}

static void the_home_starts_and_ends_its_spurts(void **state)
{
    struct leg_bench *bench = issi_bench_open(LMR_HOME, P25_CLEAR, 2);
    const struct coded_frame frame = {.size = IMBE_FRAME_SIZE};
    assert_int_equal(bench_begin(bench, &phone), VERDICT_GRANTED);
    bench_send(bench, &frame);
    assert_false(bench->leg->type->may_end(bench->leg));
    bench_send(bench, &frame);
    assert_true(bench->leg->type->may_end(bench->leg));
    assert_int_equal(issi_sent(bench, 1).header.group, 0x333);
    assert_int_equal(issi_sent(bench, 2).talker.unit, 9001);
    bench_advance(bench, 2 * SECOND);
    bench_end(bench);
    bench_advance(bench, SECOND);
    assert_sent(bench, "Start1 Progress1 Progress1 Start1 Start1 Start1 End1 End1 End1 End1");
    for (unsigned spurt = 1; spurt < 40; spurt++) {
        bench_begin(bench, &phone);
        assert_int_equal(issi_sent(bench, bench->packet_count - 1).tsn, (1 + 2 * spurt) % 64);
        bench_end(bench);
    }
    lmr_bench_close(bench);
}

static void a_new_process_starts_from_any_tsn_of_its_role(void **state)
{
    uint64_t seen = 0;
    for (unsigned i = 0; i < 20; i++) {
        const struct call_config config = lmr_bench_config(LMR_P25_ISSI, false);
        struct leg_bench *bench = lmr_bench_open(&config);
        bench_begin(bench, &phone);
        assert_int_equal(issi_sent(bench, 0).tsn & 0x41, 1);
        seen |= UINT64_C(1) << issi_sent(bench, 0).tsn;
        lmr_bench_close(bench);
    }
    assert_true(__builtin_popcountll(seen) > 3);
}

static void a_serving_rfss_asks_first(void **state)
{
    struct leg_bench *bench = issi_bench_open(LMR_SERVING, P25_CLEAR, 1);
    assert_int_equal(bench_begin(bench, &phone), VERDICT_PENDING);
    assert_int_equal(peer(bench, ISSI_GRANT, 8, 0), DROP_LMR_UNEXPECTED);
    peer(bench, ISSI_WAIT, 2, 0);
    bench_advance(bench, 5100 * MILLISECOND);
    assert_int_equal(bench->answers, 0);
    peer(bench, ISSI_DENY, 2, 0);
    assert_int_equal(bench->answer, VERDICT_DENIED);
    bench_begin(bench, &phone);
    peer(bench, ISSI_GRANT, 4, 0);
    assert_int_equal(bench->answer, VERDICT_GRANTED);
    assert_sent(bench, "Request2 Request2 End2 End2 End2 End2 Request4");
    lmr_bench_close(bench);
}

static void an_unanswered_request_talks_anyway_but_yields_to_the_home(void **state)
{
    struct leg_bench *bench = issi_bench_open(LMR_SERVING, P25_CLEAR, 1);
    bench_begin(bench, &phone);
    bench_advance(bench, SECOND);
    assert_sent(bench, "Request2 Request2");
    assert_int_equal(bench->answers, 1);
    assert_int_equal(bench->answer, VERDICT_GRANTED);
    peer(bench, ISSI_START, 3, 201);
    assert_int_equal(bench->answer, VERDICT_BUSY);
    assert_true(bench->leg->inbound);
    lmr_bench_close(bench);
}

static void a_muted_talker_sends_heartbeats_in_place_of_voice(void **state)
{
    struct leg_bench *bench = issi_bench_open(LMR_SERVING, P25_CLEAR, 1);
    const struct coded_frame frame = {.size = IMBE_FRAME_SIZE};
    bench_begin(bench, &phone);
    peer(bench, ISSI_GRANT, 2, 0);
    bench_send(bench, &frame);
    peer(bench, ISSI_MUTE, 2, 0);
    bench_send(bench, &frame);
    bench_advance(bench, 600 * MILLISECOND);
    peer(bench, ISSI_UNMUTE, 2, 0);
    bench_send(bench, &frame);
    assert_sent(bench, "Request2 Progress2 Progress2 Heartbeat2m Heartbeat2m Heartbeat2 Progress2");
    lmr_bench_close(bench);
}

static void our_own_voice_is_not_taken_back(void **state)
{
    struct leg_bench *bench = issi_bench_open(LMR_SERVING, P25_CLEAR, 1);
    bench_begin(bench, &phone);
    peer(bench, ISSI_GRANT, 2, 0);
    assert_int_equal(peer(bench, ISSI_START, 3, 9001), DROP_LOOP);
    bench_end(bench);
    for (unsigned i = 0; i < 200; i++) {
        bench_advance(bench, P25_FRAME_TIME);
        assert_int_equal(peer(bench, ISSI_PROGRESS, 3, 9001), DROP_LOOP);
    }
    assert_int_equal(bench->requests, 0);
    lmr_bench_close(bench);
}

static void a_talker_may_be_named_late_and_stays_named(void **state)
{
    struct leg_bench *bench = issi_bench_open(LMR_SERVING, P25_CLEAR, 1);
    peer(bench, ISSI_PROGRESS, 3, 0);
    peer(bench, ISSI_PROGRESS, 3, 201);
    peer(bench, ISSI_PROGRESS, 3, 0);
    assert_int_equal(bench->identifications, 1);
    assert_int_equal(bench->talker.unit, 201);
    lmr_bench_close(bench);
}

static void heartbeats_follow_the_peers_wish(void **state)
{
    struct leg_bench *bench = issi_bench_open(LMR_HOME, P25_CLEAR, 1);
    bench_advance(bench, 12 * SECOND);
    assert_string_equal(sent(bench, true), "Query0 Query0");
    issi_deliver(bench, (struct issi_packet){.type = ISSI_QUERY, .interval = 2});
    bench_advance(bench, 5 * SECOND);
    assert_string_equal(sent(bench, true), "Heartbeat0 Heartbeat0 Heartbeat0");
    lmr_bench_close(bench);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_home_grants_one_talker_and_denies_the_next),
        cmocka_unit_test(a_stuck_radio_stays_refused_after_anothers_turn),
        cmocka_unit_test(a_restarted_peer_may_use_its_last_tsn_again),
        cmocka_unit_test(the_home_passes_on_what_the_call_decides),
        cmocka_unit_test(the_home_starts_and_ends_its_spurts),
        cmocka_unit_test(a_new_process_starts_from_any_tsn_of_its_role),
        cmocka_unit_test(a_serving_rfss_asks_first),
        cmocka_unit_test(an_unanswered_request_talks_anyway_but_yields_to_the_home),
        cmocka_unit_test(a_muted_talker_sends_heartbeats_in_place_of_voice),
        cmocka_unit_test(our_own_voice_is_not_taken_back),
        cmocka_unit_test(a_talker_may_be_named_late_and_stays_named),
        cmocka_unit_test(heartbeats_follow_the_peers_wish),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
