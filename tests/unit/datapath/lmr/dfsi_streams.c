/* What real stations send: private calls, other channels' traffic, and odd numbering and blocks. */
#include "tests/unit/datapath/lmr/air.h"

static struct leg_bench *open_host(void)
{
    return air_bench_open(LMR_P25_DFSI, LMR_HOME, CARRY_TRANSCODED);
}

static void no_frame_of_a_private_call_reaches_the_group(void **state)
{
    for (unsigned variant = 0; variant < 32 * P25_SUPERFRAME; variant++) {
        struct leg_bench *bench =
            air_bench_open(LMR_P25_DFSI, LMR_HOME, variant & 1 ? CARRY_END_TO_END : CARRY_PASSED);
        bench->config.lmr.accept_any = variant & 2;
        struct air radio = air_radio(bench, 1, variant & 4 ? OUR_GROUP : 0, "dispatch");
        radio.control.is_private = true;
        radio.control.target = 0x10000 + OUR_GROUP;
        radio.control_flags = variant & 8 ? 0x80 : 0; /* encrypted link control */
        air_start(&radio);
        if (variant & 16)
            air_header(&radio);
        for (; radio.frames < variant / 32; radio.rtp.sequence++)
            air_next(&radio, NULL);
        assert_int_equal(air_talk(&radio, 40), DROP_LMR_PRIVATE);
        air_end(&radio);
        assert_int_equal(bench->arrival_count + bench->requests, 0);
        lmr_bench_close(bench);
    }
}

static void a_private_call_does_not_pass_as_the_rest_of_a_stream_whose_end_was_lost(void **state)
{
    struct leg_bench *bench = open_host();
    struct air radio = air_radio(bench, 1, OUR_GROUP, NULL);
    air_talk(&radio, 36);
    radio.rtp.sequence++;
    radio.control = (struct p25_link_control){.source = 2, .target = 3, .is_private = true};
    air_start(&radio);
    air_talk(&radio, 36);
    assert_int_equal(bench->arrival_count, 36);
    lmr_bench_close(bench);
}

static void a_phones_private_call_is_addressed_to_its_radio(void **state)
{
    struct leg_bench *host = open_host(), *station = open_host();
    host->config.lmr.called_unit = 4711;
    bench_begin(host, &(struct talker){.unit = 9001});
    for (unsigned i = 0; i < P25_LDU; i++)
        assert_true(bench_send(host, &(struct coded_frame){.size = IMBE_FRAME_SIZE}));
    for (unsigned i = 0; i < host->packet_count; i++)
        bench_receive(station, host->packets[i].octets, host->packets[i].size);
    assert_int_equal(station->arrival_count, 0);
    assert_int_equal(station->counters.values[DROP_LMR_PRIVATE], 2);
    lmr_bench_close(host);
    lmr_bench_close(station);
}

static void a_group_call_waits_no_longer_than_it_must(void **state)
{
    static const struct {
        uint16_t group;
        uint8_t manufacturer;
        unsigned frames;
    } cases[] = {{OUR_GROUP, 0, 3}, {0, 0, 8}, {OUR_GROUP, 0xa4, 27}};
    for (unsigned i = 0; i < ARRAY_SIZE(cases); i++) {
        struct leg_bench *bench = open_host();
        struct air radio = air_radio(bench, 1, cases[i].group, "dispatch");
        radio.manufacturer = cases[i].manufacturer;
        air_header(&radio);
        air_talk(&radio, cases[i].frames - 1);
        assert_int_equal(bench->requests, 0);
        air_talk(&radio, 1);
        assert_int_equal(air_heard(&radio), cases[i].frames);
        lmr_bench_close(bench);
    }
}

static void a_start_that_is_repeated_amid_the_voice_breaks_nothing(void **state)
{
    struct leg_bench *bench = open_host();
    struct air radio = air_radio(bench, 1, OUR_GROUP, "dispatch");
    for (unsigned i = 0; i < 10; i++) {
        air_start(&radio);
        air_talk(&radio, 5);
    }
    assert_int_equal(air_heard(&radio), 50);
    assert_int_equal(bench->requests, 1);
    lmr_bench_close(bench);
}

static void another_nac_is_refused(void **state)
{
    static const struct {
        uint16_t wanted, sent;
        bool heard;
    } cases[] = {{0x293, 0x293, true},
                 {0x293, 0x294, false},
                 {0x293, 0xf7e, true},
                 {0xf7e, 0x294, true},
                 {0xf7f, 0x294, true}};
    for (unsigned i = 0; i < ARRAY_SIZE(cases); i++) {
        struct leg_bench *bench = open_host();
        bench->config.lmr.receive_nac = cases[i].wanted;
        struct air radio = air_radio(bench, 1, OUR_GROUP, NULL);
        radio.nac = cases[i].sent;
        air_start(&radio);
        assert_int_equal(air_talk(&radio, 36), cases[i].heard ? PACKETS_USED : DROP_LMR_OTHER_NAC);
        assert_int_equal(bench->arrival_count, cases[i].heard * 36);
        lmr_bench_close(bench);
    }
}

/* Each packet comes twice, and the network loses some frames, or stalls. */
static void a_quick_reply_is_whole_though_every_packet_is_number_32(void **state)
{
    for (unsigned lost = 0; lost < 16; lost++) {
        struct leg_bench *bench = open_host();
        for (unsigned unit = 1; unit <= 3; unit++) {
            struct air radio = air_radio(bench, unit, OUR_GROUP, "dispatch");
            radio.rtp = (struct rtp_header){.sequence = 32, .payload_type = 100};
            radio.unnumbered = true;
            air_start(&radio);
            air_header(&radio);
            for (unsigned i = 0; i < 54; i++) {
                const struct p25_voice voice = air_next(&radio, NULL);
                for (unsigned copy = 0; copy < 2 && (i < 20 || i >= 20 + lost); copy++)
                    air_send(&radio, &voice);
                bench_advance(bench, i == 40 ? 500 * MILLISECOND : P25_FRAME_TIME);
            }
            air_end(&radio);
            air_end(&radio);
            assert_false(bench->leg->inbound);
            assert_int_equal(bench->talker.unit, unit);
            assert_int_equal(bench->requests, unit);
            /* The call drops copies, but the leg holds just one of the first two frames. */
            assert_int_equal(air_heard(&radio), 2 * (54 - lost) - 2);
        }
        lmr_bench_close(bench);
    }
}

static void late_copies_do_no_harm_though_every_packet_is_number_32(void **state)
{
    for (unsigned late = 1; late <= 12; late++) {
        struct leg_bench *bench = open_host();
        struct air radio = air_radio(bench, 1, OUR_GROUP, "dispatch");
        radio.unnumbered = true;
        struct air copies = radio;
        air_start(&radio);
        air_header(&radio);
        for (unsigned i = 0; i < 54 + late; i++) {
            if (i < 54)
                air_talk(&radio, 1);
            else
                bench_advance(bench, P25_FRAME_TIME);
            if (i == 53)
                air_end(&radio);
            if (i == late)
                air_header(&copies);
            if (i >= late) {
                const struct p25_voice voice = air_next(&copies, NULL);
                air_send(&copies, &voice);
            }
        }
        assert_int_equal(bench->requests, 1);
        assert_int_equal(air_heard(&radio), bench->arrival_count);
        assert_true(bench->arrival_count >= 54);
        lmr_bench_close(bench);
    }
}

/* `layout` has a letter for each block: Unknown, Voice or Start. */
static enum counter send_blocks(struct air *radio, const char *layout, unsigned unknown_size,
                                uint64_t *seed)
{
    uint8_t payload[FLOW_MAX_PAYLOAD] = {0x40 | strlen(layout)};
    uint8_t *header = payload + 1, *block = header + strlen(layout);
    for (; *layout; layout++) {
        *header++ = *layout == 'U' ? 0x8c : *layout == 'V' ? 0x80 : 0x89;
        if (*layout == 'V') {
            const struct p25_voice voice = air_next(radio, NULL);
            block += p25_voice_write(&voice, P25_DFSI, block);
        }
        for (unsigned i = 0; i < (*layout == 'U' ? unknown_size : *layout == 'S' ? 3 : 0); i++)
            *block++ = seeded_random(seed);
    }
    return air_deliver(radio, payload, block - payload);
}

static void voice_behind_an_unknown_block_is_heard(void **state)
{
    static const char *const layouts[] = {"UV", "VU", "UUV", "UVS", "SUV", "UVV", "VUV", "UVU"};
    uint64_t seed = 1;
    for (unsigned i = 0; i < ARRAY_SIZE(layouts); i++) {
        unsigned sent = 0, heard = 0;
        for (unsigned size = 0; size < 12; size++) {
            struct leg_bench *bench = open_host();
            struct air radio = air_radio(bench, 1, OUR_GROUP, "dispatch");
            air_header(&radio);
            while (radio.frames < 90) {
                send_blocks(&radio, layouts[i], size, &seed);
                bench_advance(bench, P25_FRAME_TIME);
            }
            sent += radio.frames;
            heard += air_heard(&radio);
            lmr_bench_close(bench);
        }
        /* Between two unknown blocks only one octet marks the voice, and chance can match it. */
        assert_in_range(heard, strcmp(layouts[i], "UVU") ? sent : sent * 9 / 10, sent);
    }
}

static void a_talker_stays_named_and_a_patched_group_names_one(void **state)
{
    static const uint8_t manufacturers[] = {0, 1, 0x90};
    for (unsigned i = 0; i < ARRAY_SIZE(manufacturers); i++) {
        struct leg_bench *bench = open_host();
        struct air radio = air_radio(bench, 7162, OUR_GROUP, NULL);
        radio.manufacturer = manufacturers[i];
        radio.options = P25_EMERGENCY;
        air_talk(&radio, P25_SUPERFRAME);
        radio.control.source = radio.options = 0;
        air_talk(&radio, P25_SUPERFRAME);
        assert_int_equal(bench->talker.unit, 7162);
        assert_true(bench->talker.emergency);
        lmr_bench_close(bench);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_frame_of_a_private_call_reaches_the_group),
        cmocka_unit_test(a_private_call_does_not_pass_as_the_rest_of_a_stream_whose_end_was_lost),
        cmocka_unit_test(a_phones_private_call_is_addressed_to_its_radio),
        cmocka_unit_test(a_group_call_waits_no_longer_than_it_must),
        cmocka_unit_test(a_start_that_is_repeated_amid_the_voice_breaks_nothing),
        cmocka_unit_test(another_nac_is_refused),
        cmocka_unit_test(a_quick_reply_is_whole_though_every_packet_is_number_32),
        cmocka_unit_test(late_copies_do_no_harm_though_every_packet_is_number_32),
        cmocka_unit_test(voice_behind_an_unknown_block_is_heard),
        cmocka_unit_test(a_talker_stays_named_and_a_patched_group_names_one),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
