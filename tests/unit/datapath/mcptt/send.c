/* What the MCPTT leg sends, as libsrtp2 opens it. */
#include "lib/datapath/rtp/origin.h"
#include "tests/unit/datapath/mcptt/phone.h"

static const struct talker radio = {.uri = "sip:1234@iwf.example"};
static const struct talker other_radio = {.uri = "sip:5678@iwf.example"};

struct sent_packet {
    struct rtp_header header;
    uint64_t index;
};

static bool send_type(unsigned type)
{
    const struct coded_frame frame = test_frame(type, bench->packet_count);
    const bool sent = bench_send(bench, &frame);
    bench_advance(bench, FRAME);
    return sent;
}

/* Sends a frame, which a phone that joins at this very packet must hear. */
static struct sent_packet send_and_hear(const struct talker *talker, uint32_t gmk_id)
{
    const struct coded_frame frame = test_frame(AMRWB_12K65, bench->packet_count);
    assert_true(send_type(AMRWB_12K65));
    struct bench_packet wire = *bench_last_packet(bench);
    struct test_phone phone = phone_of(talker->uri, 0);
    phone_use_key(&phone, talker->uri, gmk_id);
    phone.srtp.mki_size = config.mcptt.mki_size;
    phone.srtp.carries_roc = config.mcptt.roc_trailer == ROC_TRAILER_EVERY_PACKET;
    const uint32_t roc = phone.srtp.carries_roc ? bytes_get_be32(wire.octets + wire.size - 4) : 0;

    struct rtp_packet packet = {.payload = wire.octets};
    assert_int_equal(
        rtp_parse(wire.octets, oracle_open(&phone.srtp, wire.octets, wire.size), &packet),
        PACKETS_USED);
    assert_int_equal(packet.payload_size, 2 + frame.size);
    assert_int_equal(bytes_get_be16(packet.payload), 0xf014);
    assert_memory_equal(packet.payload + 2, frame.bits, frame.size);
    return (struct sent_packet){packet.header, replay_index(roc, packet.header.sequence)};
}

static struct sent_packet one_frame_spurt(const struct talker *talker)
{
    assert_int_equal(bench_begin(bench, talker), VERDICT_GRANTED);
    const struct sent_packet sent = send_and_hear(talker, GMK_ID);
    bench_end(bench);
    return sent;
}

static void every_framing_opens(void **state)
{
    for (unsigned form = 0; form < 4; form++) {
        config.mcptt.mki_size = form & 1 ? 4 : 8;
        config.mcptt.roc_trailer = form & 2 ? ROC_TRAILER_NONE : ROC_TRAILER_EVERY_PACKET;
        reopen();
        one_frame_spurt(&radio);
        one_frame_spurt(&other_radio);
    }
}

static void timestamps_follow_real_time(void **state)
{
    bench_begin(bench, &radio);
    const struct sent_packet first = send_and_hear(&radio, GMK_ID),
                             second = send_and_hear(&radio, GMK_ID);
    assert_true(first.header.marker && !second.header.marker);
    assert_true(send_type(AMRWB_NO_DATA));
    const struct sent_packet resumed = send_and_hear(&radio, GMK_ID);
    assert_true(resumed.header.marker && resumed.index == first.index + 2);
    assert_int_equal(resumed.header.timestamp - first.header.timestamp, 3 * 320);
    bench_end(bench);

    bench_advance(bench, 100 * SECOND + 3 * MILLISECOND);
    const struct sent_packet later = one_frame_spurt(&radio);
    assert_true(later.header.marker && later.header.ssrc == first.header.ssrc);
    assert_int_equal(later.index, resumed.index + 1);
    assert_int_equal(later.header.timestamp - resumed.header.timestamp, 5001 * 320);
    assert_int_not_equal(one_frame_spurt(&other_radio).header.ssrc, first.header.ssrc);
}

static void without_a_key_it_is_silent(void **state)
{
    struct error error;
    struct gmk gmk = test_gmk(GMK_ID);
    gmk.expiry = wall_seconds() + 1;
    add_gmk(gmk, GROUP);
    bench_begin(bench, &radio);
    while (bench->packet_count < 100 && send_type(AMRWB_12K65))
        continue;
    assert_int_equal(bench->packet_count, 50);
    bench_end(bench);
    assert_int_equal(bench_begin(bench, &radio), VERDICT_NO_KEY);

    add_gmk(test_gmk(NEXT_GMK_ID), GROUP);
    assert_int_equal(bench_begin(bench, &radio), VERDICT_GRANTED);
    send_and_hear(&radio, NEXT_GMK_ID);
    assert_true(key_table_revoke_gmk(table, GROUP, NEXT_GMK_ID, &error));
    assert_false(send_type(AMRWB_12K65));
    assert_int_equal(bench->packet_count, 51);
}

static void clear_voice_stops_when_the_group_is_protected(void **state)
{
    struct error error;
    assert_true(key_table_set_clear(table, GROUP, true, &error));
    bench_begin(bench, &radio);
    assert_true(send_type(AMRWB_12K65));
    assert_int_equal(bench_last_packet(bench)->size, RTP_HEADER_SIZE + 34);
    assert_true(key_table_set_clear(table, GROUP, false, &error));
    send_and_hear(&radio, GMK_ID);
}

static void key_and_talker_change_in_mid_spurt(void **state)
{
    struct gmk next = test_gmk(NEXT_GMK_ID);
    next.activation = wall_seconds() + 1;
    bench_begin(bench, &radio);
    const struct sent_packet first = send_and_hear(&radio, GMK_ID);
    add_gmk(next, GROUP);
    for (unsigned i = 1; i < 60; i++) {
        if (i == 55)
            mcptt_leg.rename(bench->leg, &other_radio, bench->now);
        const struct sent_packet sent =
            send_and_hear(i < 55 ? &radio : &other_radio, i < 50 ? GMK_ID : NEXT_GMK_ID);
        assert_true(sent.header.ssrc == first.header.ssrc && sent.index == first.index + i);
    }
}

static void a_phone_that_talks_over_it_does_not_disturb_its_key(void **state)
{
    struct test_phone phone = phone_of(ALICE, 1);
    bench->verdict = VERDICT_BUSY;
    bench_begin(bench, &radio);
    for (unsigned i = 0; i < 3; i++) {
        send_and_hear(&radio, GMK_ID);
        assert_int_equal(deliver(phone_speech(&phone)), DROP_BUSY);
    }
}

/* Even if the SSRC were to come again, as it may in another process. */
static void a_successor_starts_beyond_every_index_used(void **state)
{
    struct sent_packet last = {0};
    for (unsigned life = 0; life < 5; life++) {
        const nanos wall_time = leg_wall_time(bench->leg, bench->now);
        reopen();
        bench->worker.wall_offset = wall_time - bench->now;
        bench_begin(bench, &radio);
        const struct sent_packet first = send_and_hear(&radio, GMK_ID);
        assert_true(first.index > last.index && first.header.ssrc != last.header.ssrc);
        for (unsigned i = 0; i < life * life * life * 1100; i++)
            assert_true(send_type(AMRWB_SID));
        last = send_and_hear(&radio, GMK_ID);
        assert_int_equal(last.index, first.index + bench->packet_count - 1);
    }
}

static void without_a_trailer_every_spurt_starts_at_roc_0(void **state)
{
    config.mcptt.roc_trailer = ROC_TRAILER_NONE;
    reopen();
    struct sent_packet last = one_frame_spurt(&radio);
    for (unsigned spurt = 0; spurt < 4; spurt++) {
        bench_begin(bench, &radio);
        for (unsigned i = 0; i < 20000; i++)
            assert_true(send_type(AMRWB_SID));
        bench_end(bench);
        const struct sent_packet sent = one_frame_spurt(&radio);
        assert_true(sent.index < RTP_FRESH_INDEX_LIMIT);
        assert_true(sent.header.ssrc != last.header.ssrc || sent.index > last.index);
        last = sent;
    }
}

static void its_own_voice_is_a_loop(void **state)
{
    one_frame_spurt(&radio);
    one_frame_spurt(&other_radio);
    for (unsigned i = 0; i < 2; i++)
        assert_int_equal(bench_receive(bench, bench->packets[i].octets, bench->packets[i].size),
                         DROP_LOOP);
    assert_int_equal(bench->requests, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        LEG_TEST(every_framing_opens),
        LEG_TEST(timestamps_follow_real_time),
        LEG_TEST(without_a_key_it_is_silent),
        LEG_TEST(clear_voice_stops_when_the_group_is_protected),
        LEG_TEST(key_and_talker_change_in_mid_spurt),
        LEG_TEST(a_phone_that_talks_over_it_does_not_disturb_its_key),
        LEG_TEST(a_successor_starts_beyond_every_index_used),
        LEG_TEST(without_a_trailer_every_spurt_starts_at_roc_0),
        LEG_TEST(its_own_voice_is_a_loop),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
