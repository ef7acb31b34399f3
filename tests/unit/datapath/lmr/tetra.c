#include "tests/unit/datapath/lmr/lmr_bench.h"

#include "lib/datapath/rtp/srtp.h"
#include "tests/support/link_key.h"
#include "tests/unit/datapath/rtp/oracle.h"

#define SLOT (60 * MILLISECOND)

static const struct talker phone;
static uint16_t sequence;

static struct leg_bench *open_leg(enum lmr_kind kind, bool encrypted)
{
    const struct call_config config = lmr_bench_config(kind, encrypted);
    return lmr_bench_open(&config);
}

/* In `layout`, "S" is a speech frame, "U" 16 octets of signalling, and the rest is hex. */
static size_t build(uint8_t *octets, const char *layout)
{
    sequence++;
    uint8_t *out = rtp_write_header(octets, &(struct rtp_header){.ssrc = 5,
                                                                 .timestamp = sequence * 480U,
                                                                 .sequence = sequence,
                                                                 .payload_type = 99});
    for (; *layout; layout++) {
        const size_t size = *layout == 'S' ? TETRA_FRAME_SIZE : *layout == 'U' ? 16 : 0;
        memset(out, *layout, size);
        out += size ? size : hex_octets((const char[]){layout[0], layout[1], 0}, out, 1);
        layout += !size;
    }
    return out - octets;
}

/* `heard` has "S" for each frame that may be decoded, and "-" for each that must be concealed. */
static void assert_gives(struct leg_bench *bench, const char *layout, enum counter fate,
                         const char *heard)
{
    uint8_t octets[FLOW_MAX_PAYLOAD];
    bench->arrival_count = 0;
    assert_int_equal(bench_receive(bench, octets, build(octets, layout)), fate);
    char got[8] = "";
    for (unsigned i = 0; i < bench->arrival_count; i++) {
        const struct coded_frame *frame = &bench->arrivals[i].frame;
        assert_int_equal(frame->bits[0], frame->bits[TETRA_FRAME_SIZE - 1]);
        got[i] = frame->condition == FRAME_LOST && !frame->bits[0] ? '-' : frame->bits[0];
    }
    assert_string_equal(got, heard);
    bench_advance(bench, SLOT);
}

static void stolen_bad_and_undecrypted_halves_are_concealed(void **state)
{
    struct leg_bench *bench = open_leg(LMR_TETRA, false);
    assert_gives(bench, "8100S0100S", DROP_TETRA_UNDECRYPTED, "");
    assert_gives(bench, "b800S3800S", PACKETS_USED, "");
    assert_int_equal(bench->requests, 0);
    assert_gives(bench, "8000S0000S", PACKETS_USED, "SS");
    assert_gives(bench, "8800S0800S", PACKETS_USED, "-S");
    assert_gives(bench, "9000S1000S", PACKETS_USED, "-S");
    assert_gives(bench, "9800S1800S", PACKETS_USED, "--");
    assert_gives(bench, "8400S0400S", PACKETS_USED, "-S");
    assert_gives(bench, "8200S0200S", PACKETS_USED, "S-");
    assert_gives(bench, "c00fS4100S", PACKETS_USED, "S-");
    assert_gives(bench, "0000S", PACKETS_USED, "S");
    assert_gives(bench, "8000S00", DROP_LMR_MALFORMED, "");
    assert_gives(bench, "", DROP_LMR_MALFORMED, "");
    lmr_bench_close(bench);
}

static void only_the_stuck_stream_is_refused(void **state)
{
    struct leg_bench *bench = open_leg(LMR_TETRA, false);
    assert_gives(bench, "8000S0000S", PACKETS_USED, "SS");
    bench->leg->inbound = false;
    bench->leg->type->dismiss(bench->leg, VERDICT_TOO_LONG, bench->now);
    for (unsigned i = 0; i < 20; i++)
        assert_gives(bench, "8000S0000S", DROP_TOO_LONG, "");
    uint8_t octets[FLOW_MAX_PAYLOAD];
    const size_t size = build(octets, "8000S0000S");
    octets[RTP_HEADER_SIZE - 1]++; /* another SSRC */
    assert_int_equal(bench_receive(bench, octets, size), PACKETS_USED);
    bench_advance(bench, SECOND);
    assert_gives(bench, "8000S0000S", PACKETS_USED, "SS");
    lmr_bench_close(bench);
}

static void isi_pdus_are_read_by_their_contents(void **state)
{
    struct leg_bench *bench = open_leg(LMR_TETRA_ISI, false);
    assert_gives(bench, "0400SS", PACKETS_USED, "SS");
    assert_gives(bench, "0801US", PACKETS_USED, "-S");
    assert_gives(bench, "0c02UU", PACKETS_USED, "--");
    assert_gives(bench, "1112345604S", PACKETS_USED, "-S");
    assert_gives(bench, "17ff12345600SS", PACKETS_USED, "SS");
    assert_gives(bench, "1806U", PACKETS_USED, "--");
    assert_gives(bench, "1c03", DROP_LMR_MALFORMED, "");
    assert_gives(bench, "1c00S", DROP_LMR_MALFORMED, "");
    assert_gives(bench, "1d12", DROP_LMR_MALFORMED, "");
    assert_gives(bench, "1c30SS", DROP_LMR_UNSUPPORTED, "");
    sequence -= 200;
    assert_gives(bench, "0400SS", PACKETS_USED, "SS");
    assert_true(bench->arrivals[0].newest);
    for (unsigned i = 0; i < 15; i++)
        assert_gives(bench, "2005", PACKETS_USED, i < 4 ? "--" : "");
    assert_false(bench->leg->inbound);
    lmr_bench_close(bench);
}

static void send_frames(struct leg_bench *bench, unsigned count)
{
    struct coded_frame frame = {.size = TETRA_FRAME_SIZE};
    memset(frame.bits, 'S', TETRA_FRAME_SIZE);
    while (count--)
        assert_true(bench_send(bench, &frame));
}

static void assert_payload(const uint8_t *packet, size_t size, const char *layout)
{
    uint8_t expected[FLOW_MAX_PAYLOAD];
    assert_int_equal(size, build(expected, layout));
    assert_memory_equal(packet + RTP_HEADER_SIZE, expected + RTP_HEADER_SIZE,
                        size - RTP_HEADER_SIZE);
}

static void isi_pdus_are_numbered_and_whole(void **state)
{
    struct leg_bench *bench = open_leg(LMR_TETRA_ISI, false);
    bench_begin(bench, &phone);
    send_frames(bench, 37);
    assert_false(bench->leg->type->may_end(bench->leg));
    const struct bench_packet *packets = bench->packets;
    assert_payload(packets[16].octets, packets[16].size, "c400SS");
    assert_payload(packets[17].octets, packets[17].size, "8400SS");
    assert_int_equal(bytes_get_be32(packets[1].octets + 4) - bytes_get_be32(packets[0].octets + 4),
                     480);
    assert_int_equal(packets[0].octets[1], 0x80 | 99);
    assert_int_equal(packets[1].octets[1], 99);
    assert_int_equal(bench_receive(bench, packets[0].octets, packets[0].size), DROP_LOOP);
    lmr_bench_close(bench);
}

static struct srtp_link_key add_key(struct leg_bench *bench, enum srtp_suite suite)
{
    struct link_key key = {.name = "dispatch", .kind = KEY_SRTP, .srtp.suite = suite};
    memcpy(key.srtp.send.key, "a key to send with", 16);
    memcpy(key.srtp.receive.key, "a key to hear with", 16);
    memcpy(key.srtp.send.salt, "twelve octets", 12);
    struct error error;
    assert_true(publish_link_key(bench->table, &key, &error));
    return key.srtp;
}

static void exchange_with_libsrtp(struct leg_bench *bench, const struct srtp_link_key *key)
{
    const struct oracle opener = {.suite = key->suite, .master = key->send};
    struct oracle sealer = {.suite = key->suite, .master = key->receive};
    sequence = 65500;
    for (unsigned i = 0; i < 50; i++) {
        send_frames(bench, 2);
        struct bench_packet packet = *bench_last_packet(bench);
        size_t size = oracle_open(&opener, packet.octets, packet.size);
        assert_payload(packet.octets, size, "8000S0000S");

        size = build(packet.octets, "8000S0000S");
        assert_int_not_equal(bench_receive(bench, packet.octets, size), PACKETS_USED);
        sealer.roc = sequence < 65500;
        size = oracle_seal(&sealer, packet.octets, size);
        packet.octets[20] ^= 1;
        assert_int_equal(bench_receive(bench, packet.octets, size), DROP_SRTP_AUTH);
        packet.octets[20] ^= 1;
        assert_int_equal(bench_receive(bench, packet.octets, size), PACKETS_USED);
        assert_int_equal(bench_last_arrival(bench)->frame.bits[0], 'S');
        assert_int_equal(bench_receive(bench, packet.octets, size), DROP_SRTP_REPLAYED);
        bench_advance(bench, SLOT);
    }
    assert_int_equal(sealer.roc, 1);
    assert_int_equal(bench->arrival_count, 100);
}

static void libsrtp_opens_what_we_send_and_the_reverse(void **state)
{
    for (enum srtp_suite suite = 0; suite < SRTP_SUITE_COUNT; suite++) {
        struct leg_bench *bench = open_leg(LMR_TETRA, true);
        assert_int_equal(bench_begin(bench, &phone), VERDICT_NO_KEY);
        const struct srtp_link_key key = add_key(bench, suite);
        assert_int_equal(bench_begin(bench, &phone), VERDICT_GRANTED);
        exchange_with_libsrtp(bench, &key);

        key_table_remove_link_key(bench->table, "dispatch");
        assert_false(bench_send(bench, &(struct coded_frame){0}));
        assert_gives(bench, "8000S0000S", DROP_LMR_NO_KEY, "");
        lmr_bench_close(bench);
    }
}

static bool holds_key_from(const struct leg_bench *bench, const struct srtp_master *master)
{
    struct srtp_session_key session;
    srtp_derive_session_key(master, &session);
    return memmem(bench->leg, bench->leg->type->size, session.key, sizeof(session.key));
}

static void session_keys_are_wiped_without_traffic(void **state)
{
    struct leg_bench *bench = open_leg(LMR_TETRA, true);
    const struct srtp_link_key key = add_key(bench, SRTP_AES_128_GCM);
    for (unsigned removed = 0; removed < 2; removed++) {
        assert_int_equal(bench_begin(bench, &phone), VERDICT_GRANTED);
        bench_advance(bench, 2 * SECOND);
        assert_true(holds_key_from(bench, &key.send) && holds_key_from(bench, &key.receive));
        if (removed)
            key_table_zeroize(bench->table, ALL_KEY_KINDS);
        else
            bench_end(bench);
        bench_advance(bench, SECOND);
        assert_false(holds_key_from(bench, &key.send) || holds_key_from(bench, &key.receive));
        assert_int_equal(bench->wake_at, NEVER);
    }
    lmr_bench_close(bench);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(stolen_bad_and_undecrypted_halves_are_concealed),
        cmocka_unit_test(only_the_stuck_stream_is_refused),
        cmocka_unit_test(isi_pdus_are_read_by_their_contents),
        cmocka_unit_test(isi_pdus_are_numbered_and_whole),
        cmocka_unit_test(libsrtp_opens_what_we_send_and_the_reverse),
        cmocka_unit_test(session_keys_are_wiped_without_traffic),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
