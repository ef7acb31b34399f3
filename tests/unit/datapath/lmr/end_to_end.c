/* No peer can talk an end-to-end encrypted call into clear voice. */
#include "lib/datapath/lmr/p25/passthrough.h"
#include "lib/datapath/lmr/tetra/payload.h"
#include "tests/unit/datapath/lmr/air.h"

enum { UNIT = 0x55 }; /* and so every octet of a clear frame */

/* What a call has put out. */
struct carried {
    unsigned frames, clear, headers;
};

static void note_voice(struct carried *carried, const struct p25_voice *voice)
{
    uint8_t clear[IMBE_FRAME_SIZE];
    memset(clear, UNIT, sizeof(clear));
    carried->frames++;
    carried->clear += !memcmp(voice->bits, clear, sizeof(clear));
}

static struct carried carried_by(const struct leg_bench *bench)
{
    struct carried carried = {0};
    struct p25_passed_frame passed;
    for (unsigned i = 0; i < bench->arrival_count; i++) {
        assert_true(p25_passed_unpack(&bench->arrivals[i].frame, &passed));
        note_voice(&carried, &passed.voice);
        carried.headers += passed.has_header;
    }
    for (unsigned i = 0; i < bench->packet_count; i++) {
        const uint8_t *payload = bench->packets[i].octets + RTP_HEADER_SIZE;
        const size_t size = bench->packets[i].size - RTP_HEADER_SIZE;
        struct issi_packet issi = {0};
        struct dfsi_packet dfsi = {0};
        assert_true(issi_parse(payload, size, &issi) || dfsi_parse(payload, size, &dfsi));
        if (issi.voice_count || dfsi.voice_count)
            note_voice(&carried, issi.voice_count ? issi.voice : dfsi.voice);
        carried.headers += issi.has_header || dfsi.header_parts == 1;
    }
    return carried;
}

static const char *key_of(char letter)
{
    return letter == 'E' || letter == 'e' ? "dispatch" : NULL;
}

/* A letter for each superframe: Encrypted or Clear, and in lower case with no header before it.
 * Zeros is clear with an empty encryption sync. */
static void talk(struct leg_bench *bench, enum side from, const char *script)
{
    struct air air = air_radio(bench, UNIT, OUR_GROUP, key_of(*script));
    if (from == SIDE_MCPTT)
        assert_int_equal(bench_begin(bench, &(struct talker){.unit = 9001}), VERDICT_GRANTED);
    for (; *script; script++) {
        struct p25_passed_frame passed = {.has_header = *script < 'a'};
        if (passed.has_header)
            air_use_key(&air, key_of(*script));
        passed.header = air.sync;
        if (passed.has_header && from == SIDE_LMR)
            air_header(&air);
        for (unsigned i = 0; i < P25_SUPERFRAME; i++, passed.has_header = false) {
            if (i == 1 && script[1] >= 'a' && !key_of(script[1]) != !air.key)
                air_use_key(&air, key_of(script[1]));
            passed.voice = air_next(&air, NULL);
            if (*script == 'z' && i >= P25_SYNC_FIRST)
                memset(passed.voice.piece, 0, P25_PIECE_SIZE);
            struct coded_frame frame;
            p25_passed_pack(&passed, &frame);
            if (from == SIDE_LMR)
                air_send(&air, &passed.voice);
            else
                assert_true(bench_send(bench, &frame));
            bench_advance(bench, P25_FRAME_TIME);
        }
    }
}

static void only_encrypted_p25_frames_cross(void **state)
{
    static const struct {
        const char *script;
        unsigned frames;
    } cases[] = {
        {"Eee", 54}, {"Ccc", 0},  {"ccc", 0},  {"zzz", 0},        {"Ecc", 16},
        {"ECc", 18}, {"eee", 36}, {"cee", 36}, {"Ecee", 16 + 36}, {"CEe", 36},
    };
    for (unsigned variant = 0; variant < 8; variant++) {
        const enum side from = variant & 1;
        for (unsigned i = 0; i < ARRAY_SIZE(cases); i++) {
            struct leg_bench *bench = air_bench_open(variant & 2 ? LMR_P25_DFSI : LMR_P25_ISSI,
                                                     LMR_HOME, CARRY_END_TO_END);
            if (variant & 4) { /* the gateway knows no key as the group's */
                bench->config.lmr.accept_any = true;
                bench->config.lmr.key[0] = '\0';
                bench->config.lmr.accept_clear = false;
            }
            talk(bench, from, cases[i].script);
            const struct carried carried = carried_by(bench);
            assert_int_equal(carried.clear, 0);
            assert_int_equal(carried.frames, cases[i].frames);
            assert_int_equal(carried.headers > 0, cases[i].frames > 0);
            if (from == SIDE_MCPTT)
                assert_int_equal(bench->counters.values[LMR_CLEAR_FRAMES_WITHHELD],
                                 strlen(cases[i].script) * P25_SUPERFRAME - cases[i].frames);
            lmr_bench_close(bench);
        }
    }
}

static void a_clear_group_carries_clear_frames(void **state)
{
    for (enum side from = 0; from < SIDE_COUNT; from++) {
        struct leg_bench *bench = air_bench_open(LMR_P25_ISSI, LMR_HOME, CARRY_END_TO_END);
        bench->config.lmr.key[0] = '\0';
        talk(bench, from, "cc");
        assert_int_equal(carried_by(bench).clear, 36);
        lmr_bench_close(bench);
    }
}

static void a_late_copy_of_the_header_leaves_it_on_the_first_frame(void **state)
{
    for (unsigned variant = 0; variant < 3; variant++) {
        for (unsigned late_by = 1; late_by < 10; late_by++) {
            struct leg_bench *bench =
                air_bench_open(variant ? LMR_P25_DFSI : LMR_P25_ISSI, LMR_HOME, CARRY_END_TO_END);
            struct air radio = air_radio(bench, UNIT, OUR_GROUP, "dispatch");
            radio.unnumbered = variant == 2;
            air_start(&radio);
            struct air copy = radio;
            air_header(&radio);
            air_talk(&radio, late_by);
            air_header(&copy);
            air_talk(&radio, P25_SUPERFRAME - late_by);
            assert_int_equal(bench->arrival_count, P25_SUPERFRAME);
            for (unsigned i = 0; i < P25_SUPERFRAME; i++) {
                struct p25_passed_frame passed;
                assert_true(p25_passed_unpack(&bench->arrivals[i].frame, &passed));
                assert_int_equal(passed.has_header, i == 0);
            }
            lmr_bench_close(bench);
        }
    }
}

/* Returns how many halves of speech crossed. The first half of slot `sync_slot` is stolen. */
static unsigned carry_tetra(enum side from, unsigned slots, unsigned sync_slot)
{
    struct call_config config = lmr_bench_config(LMR_TETRA, false);
    config.carriage = CARRY_END_TO_END;
    config.lmr.accept_clear = false;
    struct leg_bench *bench = lmr_bench_open(&config);
    bench->leg->passthrough = bench->leg->type->end_to_end;
    if (from == SIDE_MCPTT)
        bench_begin(bench, &(struct talker){0});
    for (unsigned slot = 0; slot < slots; slot++) {
        const uint8_t stealing = slot == sync_slot ? 2 << 3 : 0;
        const struct tetra_half pair[2] = {{.control = 0x80 | stealing}, {.control = stealing}};
        uint8_t packet[RTP_HEADER_SIZE + sizeof(pair)];
        const struct rtp_header header = {7, slot * 480, slot, config.lmr.payload_type, false};
        memcpy(rtp_write_header(packet, &header), pair, sizeof(pair));
        if (from == SIDE_LMR)
            bench_receive(bench, packet, sizeof(packet));
        for (unsigned i = 0; i < 2 && from == SIDE_MCPTT; i++) {
            struct coded_frame frame;
            passthrough_keep((const uint8_t *)&pair[i], sizeof(pair[i]), &frame);
            assert_true(bench_send(bench, &frame));
        }
        bench_advance(bench, 2 * TETRA_FRAME_TIME);
    }
    unsigned speech = 0;
    for (unsigned i = 0; i < bench->arrival_count + 2 * bench->packet_count; i++) {
        const uint8_t *half = from == SIDE_LMR ? bench->arrivals[i].frame.bits
                                               : bench->packets[i / 2].octets + RTP_HEADER_SIZE +
                                                     i % 2 * sizeof(struct tetra_half);
        speech += tetra_half_content((const struct tetra_half *)half) == TETRA_SPEECH;
    }
    lmr_bench_close(bench);
    return speech;
}

static void tetra_speech_crosses_only_after_a_synchronisation(void **state)
{
    for (enum side from = 0; from < SIDE_COUNT; from++) {
        assert_int_equal(carry_tetra(from, 20, 0), 39);
        assert_int_equal(carry_tetra(from, 20, 10), 19);
        assert_int_equal(carry_tetra(from, 20, 20), 0);
        assert_int_equal(carry_tetra(from, 200, 0), 170);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_encrypted_p25_frames_cross),
        cmocka_unit_test(a_clear_group_carries_clear_frames),
        cmocka_unit_test(a_late_copy_of_the_header_leaves_it_on_the_first_frame),
        cmocka_unit_test(tetra_speech_crosses_only_after_a_synchronisation),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
