/* The RTP header, the AMR-WB payload and its parameters. */
#include <stdlib.h>

#include "lib/datapath/rtp/amrwb_fmtp.h"
#include "lib/datapath/rtp/amrwb_payload.h"
#include "lib/datapath/rtp/rtp.h"
#include "tests/support/testing.h"

static void headers_are_read_or_refused(void **state)
{
    static const struct {
        const char *hex;
        enum counter fate;
        size_t offset, size;
    } cases[] = {
        {"80e1 0102 03040506 0708090a aabb", PACKETS_USED, 12, 2},
        {"82e1 0102 03040506 0708090a 11111111 22222222 aa", PACKETS_USED, 20, 1},
        {"90e1 0102 03040506 0708090a bede0000 aa", PACKETS_USED, 16, 1},
        {"b1e1 0102 03040506 0708090a 11111111 bede0001 33333333 aa000003", PACKETS_USED, 24, 1},
        {"40e1 0102 03040506 0708090a aa", DROP_RTP_MALFORMED, 0, 0},
        {"80e1 0102 03040506 070809", DROP_RTP_MALFORMED, 0, 0},
        {"81e1 0102 03040506 0708090a 1111", DROP_RTP_MALFORMED, 0, 0},
        {"90e1 0102 03040506 0708090a bedeffff aa", DROP_RTP_MALFORMED, 0, 0},
        {"a0e1 0102 03040506 0708090a aa03", DROP_RTP_MALFORMED, 0, 0},
        {"a0e1 0102 03040506 0708090a aa00", DROP_RTP_MALFORMED, 0, 0},
        {"80c9 0001 0708090a", DROP_RTCP, 0, 0},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        uint8_t octets[64], written[RTP_HEADER_SIZE];
        struct rtp_packet packet = {0};
        const size_t size = hex_octets(cases[i].hex, octets, sizeof(octets));
        assert_int_equal(rtp_parse(octets, size, &packet), cases[i].fate);
        if (cases[i].fate != PACKETS_USED)
            continue;
        assert_ptr_equal(packet.payload, octets + cases[i].offset);
        assert_int_equal(packet.payload_size, cases[i].size);
        assert_true(packet.header.marker && packet.header.payload_type == 97);
        assert_true(packet.header.sequence == 0x0102 && packet.header.ssrc == 0x0708090a);
        rtp_write_header(written, &packet.header);
        assert_memory_equal(written + 1, octets + 1, RTP_HEADER_SIZE - 1);
    }
}

static void both_packings_hold_the_same_frames(void **state)
{
    static const char *const pairs[][2] = {
        {"f7c0", "f07c"},
        {"f4e6b607a63480", "f04c9ad81e98d2"},
        {"f06e14f577da92c9f7a77dbf856e447f2020", "f004b853d5df6a4b27de9df6fe15b911fc8080"},
        {"f87f4ee14f577da92c9f7a77dbf856e447f20226b607a63480",
         "f084fc4cb853d5df6a4b27de9df6fe15b911fc80809ad81e98d2"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(pairs); i++) {
        struct coded_frame frames[2][3] = {0};
        for (unsigned aligned = 0; aligned < 2; aligned++) {
            uint8_t octets[64], written[AMRWB_ONE_FRAME_PAYLOAD_MAX];
            const size_t size = hex_octets(pairs[i][aligned], octets, sizeof(octets));
            struct amrwb_payload payload;
            assert_false(amrwb_payload_parse(&payload, octets, size - 1, aligned));
            assert_false(amrwb_payload_parse(&payload, octets, size + 1, aligned));
            assert_true(amrwb_payload_parse(&payload, octets, size, aligned));
            assert_int_equal(payload.frame_count, i == 3 ? 3 : 1);
            for (unsigned k = 0; k < payload.frame_count; k++)
                amrwb_payload_next(&payload, &frames[aligned][k]);
            if (payload.frame_count > 1)
                continue;
            assert_int_equal(amrwb_payload_write(written, aligned, 15, frames[aligned]), size);
            assert_memory_equal(written, octets, size);
        }
        assert_memory_equal(frames[0], frames[1], sizeof(frames[0]));
    }
}

struct bit_writer {
    uint8_t octets[1024];
    unsigned count;
    bool aligned;
    uint64_t *seed;
};

static void put_bits(struct bit_writer *writer, unsigned value, unsigned width)
{
    for (; width--; writer->count++)
        writer->octets[writer->count / 8] |= (value >> width & 1) << (7 - writer->count % 8);
}

/* With noise, which a receiver must ignore. */
static void fill_octet(struct bit_writer *writer, bool always)
{
    if (writer->aligned || always)
        put_bits(writer, seeded_random(writer->seed), -writer->count % 8);
}

/* RFC 4867 4.3 and 4.4, one bit at a time. */
static void pack_slowly(struct bit_writer *writer, struct coded_frame *frames, unsigned count)
{
    static const uint8_t types[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 14, 15};
    put_bits(writer, 3, 4);
    fill_octet(writer, false);
    for (unsigned k = 0; k < count; k++) {
        const unsigned type = types[seeded_random(writer->seed) % sizeof(types)];
        const bool good = type > AMRWB_SID || seeded_random(writer->seed) % 4;
        frames[k] = (struct coded_frame){.type = type, .size = amrwb_frame_octets(type)};
        frames[k].condition = type == 14 ? FRAME_LOST : good ? FRAME_GOOD : FRAME_DAMAGED;
        put_bits(writer, (k + 1 < count) << 5 | type << 1 | good, 6);
        fill_octet(writer, false);
    }
    for (unsigned k = 0; k < count; k++) {
        for (unsigned bit = 0; bit < amrwb_frame_bits(frames[k].type); bit++) {
            const unsigned value = seeded_random(writer->seed) & 1;
            frames[k].bits[bit / 8] |= value << (7 - bit % 8);
            put_bits(writer, value, 1);
        }
        fill_octet(writer, false);
    }
    fill_octet(writer, true);
}

static void assert_reads_as(const uint8_t *octets, size_t size, bool aligned,
                            const struct coded_frame *frames, unsigned count)
{
    uint8_t *exact = memcpy(malloc(size), octets, size);
    struct amrwb_payload payload;
    assert_true(amrwb_payload_parse(&payload, exact, size, aligned));
    assert_true(payload.request == 3 && payload.frame_count == count);
    for (unsigned k = 0; k < count; k++) {
        struct coded_frame frame;
        amrwb_payload_next(&payload, &frame);
        assert_memory_equal(&frame, &frames[k], sizeof(frame));
    }
    free(exact);
}

static void any_mix_of_frames_survives(void **state)
{
    uint64_t seed = 4867;
    for (unsigned round = 0; round < 1000; round++) {
        struct bit_writer writer = {.aligned = round % 2, .seed = &seed};
        struct coded_frame frames[12];
        const unsigned count = 1 + seeded_random(&seed) % ARRAY_SIZE(frames);
        pack_slowly(&writer, frames, count);
        assert_reads_as(writer.octets, writer.count / 8, writer.aligned, frames, count);
        uint8_t single[AMRWB_ONE_FRAME_PAYLOAD_MAX];
        const size_t size = amrwb_payload_write(single, writer.aligned, 3, frames);
        assert_reads_as(single, size, writer.aligned, frames, 1);
    }
}

static void bad_tables_are_refused(void **state)
{
    struct amrwb_payload payload;
    uint8_t octets[2 + AMRWB_PAYLOAD_MAX_FRAMES];
    memset(octets, 0xfc, sizeof(octets));
    assert_false(amrwb_payload_parse(&payload, octets, 0, false));
    assert_false(amrwb_payload_parse(&payload, octets, 10, true));
    octets[sizeof(octets) - 1] = 0x7c;
    assert_false(amrwb_payload_parse(&payload, octets, sizeof(octets), true));
    assert_true(amrwb_payload_parse(&payload, octets + 1, sizeof(octets) - 1, true));
    for (unsigned type = 10; type < 14; type++)
        assert_false(amrwb_payload_parse(&payload, (uint8_t[]){0xf0, type << 3}, 2, true));
}

static void format_parameters_are_read_or_refused(void **state)
{
    struct amrwb_fmtp fmtp;
    struct error error;
    assert_true(amrwb_fmtp_parse("", &fmtp, &error));
    assert_true(!fmtp.octet_aligned && fmtp.mode_set == 0x1ff);
    assert_true(
        amrwb_fmtp_parse(" Mode-Set = 0, 2,8; OCTET-ALIGN=1;crc=0;max-red=0;", &fmtp, &error));
    assert_true(fmtp.octet_aligned && fmtp.mode_set == 0x105);

    static const char *const refused[][2] = {
        {"mode-set=9", "not \"9\""},     {"mode-set=", "modes 0 to 8"},
        {"mode-set", "list of modes"},   {"octet-align=yes", "0 or 1"},
        {"crc=1", "crc=1 is not"},       {"robust-sorting=1", "robust-sorting"},
        {"interleaving=4", "interleav"}, {"channels=2", "channels"},
        {"97 octet-align=1", "alone"},   {"a=fmtp:97 octet-align=1", "alone"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(refused); i++) {
        assert_false(amrwb_fmtp_parse(refused[i][0], &fmtp, &error));
        assert_contains(error.text, refused[i][1]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(headers_are_read_or_refused),
        cmocka_unit_test(both_packings_hold_the_same_frames),
        cmocka_unit_test(any_mix_of_frames_survives),
        cmocka_unit_test(bad_tables_are_refused),
        cmocka_unit_test(format_parameters_are_read_or_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
