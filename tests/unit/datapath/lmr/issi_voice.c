/* Voice and its encryption, from one ISSI leg to another over a bad network. */
#include "tests/unit/datapath/lmr/lmr_bench.h"

#include <stdlib.h>

enum { FRAMES = 180 };

/* Every octet of frame n is n, so ciphertext stands out. */
static bool send_frame(struct leg_bench *talker, unsigned number)
{
    struct coded_frame frame = {.size = IMBE_FRAME_SIZE};
    memset(frame.bits, (int)number, IMBE_FRAME_SIZE);
    const bool sent = bench_send(talker, &frame);
    bench_advance(talker, P25_FRAME_TIME);
    return sent;
}

static struct leg_bench *record_spurt(uint8_t algorithm, unsigned frames_per_packet)
{
    struct leg_bench *talker = issi_bench_open(LMR_HOME, algorithm, frames_per_packet);
    assert_int_equal(bench_begin(talker, &(struct talker){.unit = 9001}), VERDICT_GRANTED);
    for (unsigned i = 0; i < FRAMES; i++)
        assert_true(send_frame(talker, i));
    bench_end(talker);
    return talker;
}

static enum counter relay(const struct leg_bench *talker, unsigned index,
                          struct leg_bench *listener)
{
    const struct bench_packet *packet = &talker->packets[index];
    bench_advance(listener, MAX(packet->time - listener->now, 0));
    return bench_receive(listener, packet->octets, packet->size);
}

static void assert_all_clear_and_in_place(const struct leg_bench *listener)
{
    for (unsigned i = 0; i < listener->arrival_count; i++) {
        const struct arrival *arrival = &listener->arrivals[i], *first = listener->arrivals;
        for (unsigned j = 0; j < IMBE_FRAME_SIZE; j++)
            assert_int_equal(arrival->frame.bits[j],
                             (uint8_t)(first->frame.bits[0] + arrival->index - first->index));
    }
}

static void a_listener_can_join_at_any_packet(void **state)
{
    for (unsigned bundle = 1; bundle <= 3; bundle++) {
        struct leg_bench *talker = record_spurt(bundle == 2 ? P25_DES : P25_AES_256, bundle);
        for (unsigned first = 0; first < 45; first++) {
            struct leg_bench *listener =
                issi_bench_open(LMR_SERVING, bundle == 2 ? P25_DES : P25_AES_256, 1);
            unsigned frames = 0;
            for (unsigned i = first; i < talker->packet_count; i++) {
                assert_int_equal(relay(talker, i, listener), PACKETS_USED);
                frames += issi_sent(talker, i).voice_count;
            }
            assert_int_equal(listener->arrival_count, frames);
            assert_all_clear_and_in_place(listener);
            lmr_bench_close(listener);
        }
        lmr_bench_close(talker);
    }
}

static void loss_and_reordering_never_let_ciphertext_through(void **state)
{
    for (uint64_t round = 0; round < 300; round++) {
        uint64_t seed = round;
        const unsigned bundle = 1 + round % 3;
        struct leg_bench *talker = record_spurt(P25_AES_256, bundle);
        struct leg_bench *listener = issi_bench_open(LMR_SERVING, P25_AES_256, 1);
        const unsigned outage = seeded_random(&seed) % 60, length = seeded_random(&seed) % 26;
        unsigned frames = 0;
        for (unsigned i = 0; i < talker->packet_count; i++) {
            const unsigned luck = seeded_random(&seed) % 100;
            if (luck < 5 || (i >= outage && i < outage + length / bundle))
                continue;
            if (luck < 15 && i + 2 < talker->packet_count) {
                relay(talker, i + 1, listener);
                frames += issi_sent(talker, i + 1).voice_count;
                relay(talker, i++, listener);
                frames += issi_sent(talker, i - 1).voice_count;
                continue;
            }
            relay(talker, i, listener);
            frames += issi_sent(talker, i).voice_count;
        }
        bench_advance(listener, SECOND);
        assert_all_clear_and_in_place(listener);
        assert_true(listener->arrival_count > FRAMES / 3);
        assert_int_equal(listener->arrival_count + listener->counters.values[LMR_FRAMES_UNSYNCED],
                         frames);
        lmr_bench_close(talker);
        lmr_bench_close(listener);
    }
}

static void assert_nothing_heard(uint8_t algorithm, struct leg_bench *listener, enum counter reason)
{
    struct leg_bench *talker = record_spurt(algorithm, 1);
    for (unsigned i = 0; i < talker->packet_count; i++)
        relay(talker, i, listener);
    assert_int_equal(listener->arrival_count, 0);
    assert_int_equal(listener->counters.values[reason], FRAMES);
    lmr_bench_close(talker);
    lmr_bench_close(listener);
}

static void voice_that_the_group_cannot_open_is_counted(void **state)
{
    assert_nothing_heard(P25_DES, issi_bench_open(LMR_SERVING, P25_AES_256, 1), DROP_LMR_NO_KEY);
    struct leg_bench *clear = issi_bench_open(LMR_SERVING, P25_CLEAR, 1);
    put_p25_key(clear->table, "another-groups", P25_AES_256, 7, TEST_KEY);
    assert_nothing_heard(P25_AES_256, clear, DROP_LMR_NO_KEY);
    struct leg_bench *strict = issi_bench_open(LMR_SERVING, P25_AES_256, 1);
    strict->config.lmr.accept_clear = false;
    assert_nothing_heard(P25_CLEAR, strict, DROP_LMR_CLEAR);
}

static void a_spurt_keeps_its_key_or_stops(void **state)
{
    struct leg_bench *bench = issi_bench_open(LMR_HOME, P25_AES_256, 1);
    const struct talker talker = {.unit = 9001};
    assert_int_equal(bench_begin(bench, &talker), VERDICT_GRANTED);
    put_p25_key(bench->table, "unrelated", P25_DES, 9, "0123456789abcdef");
    assert_true(send_frame(bench, 0));
    assert_true(key_table_remove_link_key(bench->table, "dispatch"));
    const unsigned sent = bench->packet_count;
    assert_false(bench_send(bench, &(struct coded_frame){.size = IMBE_FRAME_SIZE}));
    assert_int_equal(bench->packet_count, sent);
    bench_end(bench);
    assert_int_equal(bench_begin(bench, &talker), VERDICT_NO_KEY);
    lmr_bench_close(bench);
}

#define NEXT_KEY "0f1e2d3c4b5a69788796a5b4c3d2e1f0a1b2c3d4e5f60718293a4b5c6d7e8f90"

/* The listener is given the new key just before that packet, and keeps or loses the old. */
static unsigned frames_heard_across(const struct leg_bench *talker, unsigned packet, uint16_t id,
                                    bool keeps_old)
{
    struct leg_bench *listener = issi_bench_open(LMR_SERVING, P25_AES_256, 1);
    listener->config.lmr.accept_any = true;
    for (unsigned i = 0; i < talker->packet_count; i++) {
        if (i == packet)
            put_p25_key(listener->table, keeps_old ? "next" : "dispatch", P25_AES_256, id,
                        NEXT_KEY);
        relay(talker, i, listener);
    }
    assert_all_clear_and_in_place(listener);
    const unsigned heard = listener->arrival_count;
    lmr_bench_close(listener);
    return heard;
}

static void a_spurt_goes_on_under_a_key_that_replaces_its_own(void **state)
{
    enum { LONGEST_NOTICE = 2 * P25_SUPERFRAME - P25_SYNC_FIRST };
    for (unsigned round = 0; round < 4 * P25_SUPERFRAME; round++) {
        const uint16_t id = 7 + round % 2;
        struct leg_bench *talker = issi_bench_open(LMR_HOME, P25_AES_256, 1);
        assert_int_equal(bench_begin(talker, &(struct talker){.unit = 9001}), VERDICT_GRANTED);
        unsigned packet = 0;
        for (unsigned i = 0; i < FRAMES; i++) {
            if (i == round / 2) {
                put_p25_key(talker->table, "dispatch", P25_AES_256, id, NEXT_KEY);
                packet = talker->packet_count;
            }
            assert_true(send_frame(talker, i));
        }
        bench_end(talker);
        assert_int_equal(frames_heard_across(talker, packet, id, id != 7), FRAMES);
        assert_true(frames_heard_across(talker, packet, id, false) >= FRAMES - LONGEST_NOTICE);
        lmr_bench_close(talker);
    }
}

static int compare_indicators(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(uint64_t));
}

static void no_message_indicator_repeats_across_restarts(void **state)
{
    enum { RESTARTS = 20, SPURTS_EACH = 20 };
    uint64_t seen[RESTARTS * SPURTS_EACH];
    size_t count = 0;
    for (unsigned restart = 0; restart < RESTARTS; restart++) {
        struct leg_bench *bench = issi_bench_open(LMR_HOME, P25_AES_256, 1);
        for (unsigned spurt = 0; spurt < SPURTS_EACH; spurt++) {
            bench_begin(bench, &(struct talker){.unit = 9001});
            assert_true(bench_send(bench, &(struct coded_frame){.size = IMBE_FRAME_SIZE}));
            seen[count++] = issi_sent(bench, bench->packet_count - 2).header.sync.mi;
            bench_end(bench);
        }
        lmr_bench_close(bench);
    }
    qsort(seen, count, sizeof(*seen), compare_indicators);
    for (size_t i = 1; i < count; i++)
        assert_int_not_equal(seen[i], seen[i - 1]);
}

static void damaged_packets_are_dropped_by_reason(void **state)
{
    struct leg_bench *talker = record_spurt(P25_CLEAR, 3);
    struct leg_bench *listener = issi_bench_open(LMR_SERVING, P25_CLEAR, 1);
    struct bench_packet packet = talker->packets[2];
    for (size_t size = 0; size < packet.size + 4; size++)
        if (size != packet.size)
            assert_int_equal(bench_receive(listener, packet.octets, size),
                             size < RTP_HEADER_SIZE ? DROP_RTP_MALFORMED : DROP_LMR_MALFORMED);
    assert_int_equal(bench_receive_from(listener, listener->leg->flows[0], (struct endpoint){0},
                                        packet.octets, packet.size),
                     DROP_WRONG_SOURCE);
    packet.octets[1] = 96;
    assert_int_equal(bench_receive(listener, packet.octets, packet.size), DROP_RTP_PAYLOAD_TYPE);
    assert_int_equal(listener->requests, 0);

    uint64_t seed = 5;
    for (unsigned round = 0; round < 50000; round++) {
        packet = talker->packets[round % talker->packet_count];
        packet.octets[seeded_random(&seed) % packet.size] = seeded_random(&seed);
        bench_receive(listener, packet.octets, packet.size);
        bench_advance(listener, (nanos)(seeded_random(&seed) % 40) * MILLISECOND);
    }
    bench_advance(listener, 7 * SECOND);
    assert_false(listener->leg->inbound);
    lmr_bench_close(talker);
    lmr_bench_close(listener);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_listener_can_join_at_any_packet),
        cmocka_unit_test(loss_and_reordering_never_let_ciphertext_through),
        cmocka_unit_test(voice_that_the_group_cannot_open_is_counted),
        cmocka_unit_test(a_spurt_keeps_its_key_or_stops),
        cmocka_unit_test(a_spurt_goes_on_under_a_key_that_replaces_its_own),
        cmocka_unit_test(no_message_indicator_repeats_across_restarts),
        cmocka_unit_test(damaged_packets_are_dropped_by_reason),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
