/* What the MCPTT leg lets in. */
#include <stdio.h>
#include <stdlib.h>

#include "tests/unit/datapath/mcptt/phone.h"

static void assert_heard(struct test_phone *phone)
{
    const struct coded_frame frame = test_frame(AMRWB_12K65, phone->header.timestamp);
    assert_int_equal(talk(phone), PACKETS_USED);
    assert_memory_equal(&bench_last_arrival(bench)->frame, &frame, sizeof(frame));
}

/* Not one octet of the leg changes, and nothing reaches the call. */
static enum counter deliver_in_vain(struct packet packet)
{
    uint8_t *before = memcpy(malloc(mcptt_leg.size), bench->leg, mcptt_leg.size);
    const unsigned activity = bench->arrival_count + bench->requests + bench->releases;
    const enum counter fate = deliver(packet);
    assert_int_not_equal(fate, PACKETS_USED);
    assert_memory_equal(before, bench->leg, mcptt_leg.size);
    assert_int_equal(bench->arrival_count + bench->requests + bench->releases, activity);
    free(before);
    return fate;
}

static void every_framing_is_heard_across_a_rollover(void **state)
{
    memcpy(config.mcptt.talker, ALICE, sizeof(ALICE));
    for (unsigned pair = 0; pair < 16; pair++) {
        config.mcptt.mki_size = pair & 1 ? 4 : 8;
        config.mcptt.roc_trailer = pair & 2 ? ROC_TRAILER_NONE : ROC_TRAILER_EVERY_PACKET;
        reopen();
        struct test_phone phone = phone_of(ALICE, 1);
        phone.srtp.mki_size = pair & 4 ? 4 : 8;
        phone.srtp.carries_roc = pair & 8;
        phone.header.sequence = 65533;
        assert_heard(&phone);
        const struct packet late = phone_speech(&phone);
        for (unsigned i = 0; i < 4; i++)
            assert_heard(&phone);
        assert_int_equal(deliver(late), PACKETS_USED);
        assert_false(bench_last_arrival(bench)->newest);
        assert_int_equal(deliver_in_vain(late), DROP_SRTP_REPLAYED);
        assert_string_equal(bench->talker.uri, ALICE);
    }
}

static void a_short_mki_needs_a_known_talker(void **state)
{
    struct test_phone phone = phone_of(BOB, 1);
    phone.srtp.mki_size = 4;
    assert_int_equal(talk(&phone), DROP_SRTP_UNKNOWN_TALKER);
    phone.srtp.mki_size = 8;
    assert_heard(&phone);
    assert_string_equal(bench->talker.uri, "");
    phone.srtp.mki_size = 4;
    assert_heard(&phone);
}

static unsigned packets_lost_joining(uint32_t roc, bool carried)
{
    reopen();
    struct test_phone phone = phone_of(ALICE, 1);
    phone.srtp.roc = roc;
    phone.srtp.carries_roc = carried;
    unsigned lost = 0;
    while (lost < 20 && talk(&phone) == DROP_SRTP_AUTH)
        lost++;
    return lost;
}

static void a_running_stream_can_be_joined(void **state)
{
    assert_int_equal(packets_lost_joining(0xfedcba98, true), 0);
    assert_int_equal(packets_lost_joining(3, false), 0);
    assert_in_range(packets_lost_joining(SRTP_ROC_SEARCH_SPAN - 1, false), 0, 15);
    assert_int_equal(packets_lost_joining(5000, false), 20);
    config.mcptt.roc = 5000;
    assert_int_equal(packets_lost_joining(5000, false), 0);
    assert_int_equal(packets_lost_joining(0, false), 0);
}

static void the_roc_survives_a_change_of_key(void **state)
{
    struct test_phone phone = phone_of(ALICE, 1);
    phone.srtp.roc = 9000;
    assert_heard(&phone);
    phone.srtp.carries_roc = false;
    const struct packet straggler = phone_speech(&phone);
    add_gmk(test_gmk(NEXT_GMK_ID), GROUP);
    phone_use_key(&phone, ALICE, NEXT_GMK_ID);
    assert_heard(&phone);
    assert_int_equal(deliver(straggler), PACKETS_USED);
    assert_heard(&phone);
    assert_true(bench->requests == 1 && bench->releases == 0 && bench->arrival_count == 4);
}

static void a_damaged_packet_changes_nothing(void **state)
{
    struct test_phone phone = phone_of(ALICE, 1);
    for (unsigned carried = 0; carried < 2; carried++) {
        phone.srtp.carries_roc = carried;
        assert_heard(&phone);
        const struct packet good = phone_speech(&phone);
        for (size_t bit = 0; bit < 8 * good.size; bit++) {
            struct packet forged = good;
            forged.octets[bit / 8] ^= 1 << bit % 8;
            deliver_in_vain(forged);
        }
        /* Cutting off just the ROC, or the GUK-ID too, leaves the same packet in another framing.
         */
        for (struct packet cut = good; cut.size-- > 0;)
            if (cut.size != good.size - 4 && cut.size != good.size - 8)
                deliver_in_vain(cut);
        struct packet oversized = good;
        oversized.size = FLOW_MAX_PAYLOAD;
        deliver_in_vain(oversized);
        assert_int_equal(deliver(good), PACKETS_USED);
    }
}

static void each_drop_has_its_name(void **state)
{
    struct test_phone phone = phone_of(ALICE, 1);
    assert_heard(&phone);
    struct packet packet = phone_speech(&phone);
    packet.octets[20] ^= 1;
    assert_int_equal(deliver_in_vain(packet), DROP_SRTP_AUTH);
    packet.size = 30;
    assert_int_equal(deliver_in_vain(packet), DROP_SRTP_TRUNCATED);
    packet.octets[1] = 96;
    assert_int_equal(deliver_in_vain(packet), DROP_RTP_PAYLOAD_TYPE);
    packet.octets[1] = 200;
    assert_int_equal(deliver_in_vain(packet), DROP_RTCP);
    phone.clear = true;
    assert_int_equal(deliver_in_vain(phone_speech(&phone)), DROP_MCPTT_CLEAR);
    phone.clear = false;
    assert_int_equal(deliver(phone_wrap(&phone, (uint8_t[]){0xf0, 0x14}, 2)), DROP_AMRWB_MALFORMED);
    assert_int_equal(deliver(phone_wrap(&phone, (uint8_t[33]){0xf1, 0x40}, 33)),
                     DROP_AMRWB_PACKING);
    phone.header.sequence -= 500;
    assert_int_equal(deliver_in_vain(phone_speech(&phone)), DROP_SRTP_TOO_OLD);
}

static void another_groups_key_is_refused(void **state)
{
    add_gmk(test_gmk(NEXT_GMK_ID), "sip:police@mc.example");
    struct test_phone phone = phone_of(ALICE, 1);
    phone_use_key(&phone, ALICE, NEXT_GMK_ID);
    assert_int_equal(talk(&phone), DROP_SRTP_UNKNOWN_KEY);
    add_gmk(test_gmk(NEXT_GMK_ID), EVERY_GROUP);
    assert_heard(&phone);
}

static void a_dropped_key_stops_at_the_next_packet(void **state)
{
    struct error error;
    struct test_phone phone = phone_of(ALICE, 1);
    const struct packet first = phone_speech(&phone);
    assert_int_equal(deliver(first), PACKETS_USED);
    key_table_remove_gmk(table, NULL, GMK_ID);
    assert_int_equal(talk(&phone), DROP_SRTP_UNKNOWN_KEY);
    add_gmk(test_gmk(GMK_ID), GROUP);
    assert_int_equal(deliver(first), DROP_SRTP_REPLAYED);
    assert_heard(&phone);
    assert_true(key_table_revoke_gmk(table, GROUP, GMK_ID, &error));
    assert_int_equal(talk(&phone), DROP_SRTP_KEY_REVOKED);
}

static void a_key_is_accepted_around_its_time(void **state)
{
    struct gmk gmk = test_gmk(GMK_ID);
    gmk.activation = wall_seconds() + 6;
    gmk.expiry = gmk.activation + 1;
    add_gmk(gmk, GROUP);
    struct test_phone phone = phone_of(ALICE, 1);
    for (unsigned second = 0; second < 14; second++) {
        const bool in_time = second >= 1 && second < 12;
        assert_int_equal(deliver(phone_speech(&phone)),
                         in_time ? PACKETS_USED : DROP_SRTP_KEY_INACTIVE);
        bench_advance(bench, SECOND);
    }
}

static void derived_keys_are_wiped_without_traffic(void **state)
{
    struct test_phone phone = phone_of(ALICE, 1);
    struct srtp_session_key session;
    srtp_derive_session_key(&phone.srtp.master, &session);
    for (unsigned removed = 0; removed < 2; removed++) {
        assert_heard(&phone);
        assert_true(leg_holds(session.key, sizeof(session.key)));
        if (removed)
            key_table_zeroize(table, ALL_KEY_KINDS);
        bench_advance(bench, removed ? SECOND : 31 * SECOND);
        assert_false(leg_holds(session.key, sizeof(session.key)));
        assert_int_equal(bench->wake_at, NEVER);
    }
}

static void replays_stay_refused_after_many_talkers(void **state)
{
    static struct packet recorded[136];
    for (unsigned i = 0; i < ARRAY_SIZE(recorded); i++) {
        char uri[32];
        snprintf(uri, sizeof(uri), "sip:%u@mc.example", i % 50);
        struct test_phone phone = phone_of(uri, i);
        recorded[i] = phone_speech(&phone);
        assert_int_equal(deliver(recorded[i]), PACKETS_USED);
        bench_advance(bench, SECOND);
    }
    for (unsigned i = 0; i < ARRAY_SIZE(recorded); i++)
        assert_int_equal(deliver_in_vain(recorded[i]), DROP_SRTP_REPLAYED);
}

/* Forged packets that name the real GMK, `spacing` apart, for a frame time. */
static void flood(struct endpoint source, nanos spacing, uint64_t *seed)
{
    struct test_phone forger = phone_of(BOB, 0);
    struct packet packet = phone_speech(&forger);
    for (nanos spent = 0; spent < FRAME; spent += spacing) {
        bytes_put_be32(packet.octets + 8, seeded_random(seed));
        bytes_put_be32(packet.octets + packet.size - 8, seeded_random(seed) >> 4);
        bench_advance(bench, spacing);
        bench_receive_from(bench, bench->leg->flows[0], source, packet.octets, packet.size);
    }
}

static void a_flood_is_paced_and_costs_no_frame(void **state)
{
    uint64_t seed = 8;
    struct endpoint stranger;
    endpoint_from_text("198.18.0.66:1", &stranger);
    add_gmk(test_gmk(NEXT_GMK_ID), GROUP);
    struct test_phone phone = phone_of(ALICE, 1);
    for (unsigned i = 0; i < 6; i++) {
        flood(i < 2 ? stranger : config.mcptt.remote, 4 * MICROSECOND, &seed);
        if (i == 4)
            phone_use_key(&phone, ALICE, NEXT_GMK_ID);
        assert_int_equal(deliver(phone_speech(&phone)), PACKETS_USED);
    }
    const uint64_t *counts = bench->counters.values;
    assert_int_equal(counts[DROP_SRTP_AUTH] + counts[DROP_SRTP_PACED], 30000);
    assert_in_range(counts[DROP_SRTP_AUTH], 900, 4200);

    reopen();
    flood(config.mcptt.remote, MICROSECOND, &seed);
    assert_in_range(bench->counters.values[DROP_SRTP_AUTH], 2000, 10100);
}

static void authentic_streams_are_never_paced(void **state)
{
    const nanos before = bench->worker.derivation_credit = bench->now + MILLISECOND;
    struct test_phone phone = phone_of(ALICE, 1);
    assert_heard(&phone);
    assert_int_equal(bench->worker.derivation_credit, before);
}

/* With a 12.65 kbit/s frame, one such packet in 32 has the form of a clear 23.85 kbit/s one. */
static void a_clear_group_passes_no_ciphertext(void **state)
{
    config.mcptt.clear = true;
    reopen();
    for (uint32_t spurt = 0; spurt < 200; spurt++) {
        struct test_phone phone = phone_of(ALICE, spurt);
        phone.clear = false;
        phone_use_key(&phone, ALICE, spurt % 4 ? NEXT_GMK_ID : GMK_ID);
        for (unsigned i = 0; i < 3; i++)
            assert_int_not_equal(talk(&phone), PACKETS_USED);
    }
    struct test_phone phone = phone_of(ALICE, 199);
    assert_heard(&phone);
}

static void a_clear_group_hears_only_its_peer(void **state)
{
    struct error error;
    struct endpoint stranger;
    endpoint_from_text("198.18.0.66:20000", &stranger);
    assert_true(key_table_set_clear(table, GROUP, true, &error));
    struct test_phone phone = phone_of(ALICE, 1);
    phone.clear = true;
    assert_heard(&phone);
    const struct packet packet = phone_speech(&phone);
    assert_int_equal(
        bench_receive_from(bench, bench->leg->flows[0], stranger, packet.octets, packet.size),
        DROP_WRONG_SOURCE);
    assert_true(key_table_set_clear(table, GROUP, false, &error));
    assert_int_equal(deliver(packet), DROP_MCPTT_CLEAR);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        LEG_TEST(every_framing_is_heard_across_a_rollover),
        LEG_TEST(a_short_mki_needs_a_known_talker),
        LEG_TEST(a_running_stream_can_be_joined),
        LEG_TEST(the_roc_survives_a_change_of_key),
        LEG_TEST(a_damaged_packet_changes_nothing),
        LEG_TEST(each_drop_has_its_name),
        LEG_TEST(another_groups_key_is_refused),
        LEG_TEST(a_dropped_key_stops_at_the_next_packet),
        LEG_TEST(a_key_is_accepted_around_its_time),
        LEG_TEST(derived_keys_are_wiped_without_traffic),
        LEG_TEST(replays_stay_refused_after_many_talkers),
        LEG_TEST(a_flood_is_paced_and_costs_no_frame),
        LEG_TEST(authentic_streams_are_never_paced),
        LEG_TEST(a_clear_group_passes_no_ciphertext),
        LEG_TEST(a_clear_group_hears_only_its_peer),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
