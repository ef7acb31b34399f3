#include "tests/unit/datapath/lmr/lmr_bench.h"

#include "lib/datapath/lmr/dfsi/packet.h"

static const struct talker phone = {.unit = 9001, .emergency = true};

static struct leg_bench *open_host(uint8_t algorithm, bool managed)
{
    struct call_config config = lmr_bench_config(LMR_P25_DFSI, algorithm != P25_CLEAR);
    if (managed) {
        assert_true(endpoint_from_text("198.18.0.1:50006", &config.lmr.control_local));
        assert_true(endpoint_from_text("198.18.0.3:50006", &config.lmr.control_remote));
        config.lmr.channel = 3;
    }
    struct leg_bench *bench = lmr_bench_open(&config);
    if (algorithm != P25_CLEAR)
        put_p25_key(bench->table, "dispatch", algorithm, 7, TEST_KEY);
    return bench;
}

static struct dfsi_packet sent(const struct leg_bench *bench, unsigned index)
{
    const struct bench_packet *packet = &bench->packets[index];
    struct dfsi_packet parsed;
    assert_true(
        dfsi_parse(packet->octets + RTP_HEADER_SIZE, packet->size - RTP_HEADER_SIZE, &parsed));
    return parsed;
}

/* Our header and link control for the same facts must be the station's, symbol for symbol. */
static void check_words(const json_t *stream, const struct dfsi_packet *packet, uint8_t *header)
{
    uint8_t word[P25_WORD_SIZE], mi[9];
    dfsi_link_control_write(
        &(struct p25_link_control){
            .source = json_number_of(stream, "source"),
            .target = json_number_of(stream, "destination"),
            .options = P25_DEFAULT_PRIORITY | json_number_of(stream, "emergency") * P25_EMERGENCY |
                       (json_number_of(stream, "algid") != P25_CLEAR) * P25_PROTECTED,
            .is_private = json_number_of(stream, "lco") == 3},
        word);
    const unsigned piece = packet->voice[0].position - P25_LINK_CONTROL_FIRST;
    if (packet->voice_count && piece < P25_WORD_PIECES)
        assert_memory_equal(packet->voice[0].piece, word + 3 * piece, P25_PIECE_SIZE);
    json_octets(json_array_get(json_object_get(stream, "superframes"), 0), "mi", mi, sizeof(mi));
    dfsi_header_write(&(struct p25_sync){.mi = bytes_get_be64(mi),
                                         .key_id = json_number_of(stream, "kid"),
                                         .algorithm = json_number_of(stream, "algid")},
                      json_number_of(stream, "destination"), header);
    if (packet->header_parts) {
        const size_t offset = (packet->header_parts - 1) * DFSI_PART_SYMBOLS;
        assert_memory_equal(packet->header + offset, header + offset, DFSI_PART_SYMBOLS);
    }
}

static void check_stream(const json_t *stream, bool without_header)
{
    struct leg_bench *bench = open_host(json_number_of(stream, "algid"), false);
    put_vector_key(bench, stream);
    bench->config.lmr.group = json_number_of(stream, "destination");
    if (json_number_of(stream, "lco") == 3)
        bench->config.lmr.called_unit = json_number_of(stream, "source");
    size_t i;
    const json_t *payload;
    json_array_foreach (json_object_get(stream, "payloads"), i, payload) {
        uint8_t octets[300], ours[300];
        uint8_t *body = rtp_write_header(octets, &(struct rtp_header){1, 0, i, 100, false});
        const size_t size = json_octets(payload, "hex", body, 200);
        struct dfsi_packet packet;
        assert_true(dfsi_parse(body, size, &packet));
        assert_int_equal(dfsi_write(&packet, ours), size);
        assert_memory_equal(ours, body, size);
        check_words(stream, &packet, ours);
        if (!without_header || !packet.header_parts)
            assert_int_equal(bench_receive(bench, octets, RTP_HEADER_SIZE + size), PACKETS_USED);
        bench_advance(bench, P25_FRAME_TIME);
    }
    assert_heard_vector(bench, stream, 0);
    assert_int_equal(bench->talker.unit, json_number_of(stream, "source"));
    assert_int_equal(bench->talker.emergency, json_number_of(stream, "emergency"));
    assert_true(sent(bench, 0).acknowledge);
    lmr_bench_close(bench);
}

static void dvmhosts_streams_decode_exactly(void **state)
{
    json_t *root = reference_json("vectors/p25/wire/dfsi-streams.json"), *stream;
    size_t i;
    json_array_foreach (json_object_get(root, "streams"), i, stream) {
        check_stream(stream, false);
        check_stream(stream, true);
    }
    assert_int_equal(i, 3);
    json_decref(root);
}

static void a_stream_is_announced_until_acknowledged_and_ends_four_times(void **state)
{
    struct leg_bench *host = open_host(P25_AES_256, false),
                     *station = open_host(P25_AES_256, false);
    assert_int_equal(bench_begin(host, &phone), VERDICT_GRANTED);
    const struct coded_frame frame = {.bits = "clear voice", .size = IMBE_FRAME_SIZE};
    for (unsigned i = 0; i < 12 || !host->leg->type->may_end(host->leg); i++) {
        assert_true(bench_send(host, &frame));
        assert_int_equal(sent(host, host->packet_count - 1).start, i == 0);
        assert_memory_not_equal(sent(host, host->packet_count - 1).voice[0].bits, frame.bits, 11);
        if (i == 0) {
            bench_receive(station, host->packets[0].octets, host->packets[0].size);
            bench_receive(host, station->packets[0].octets, station->packets[0].size);
        }
    }
    bench_end(host);
    bench_advance(host, SECOND);
    assert_int_equal(host->packet_count, 3 + 18 + 4);
    for (unsigned i = 1; i < host->packet_count; i++)
        assert_int_equal(bench_receive(station, host->packets[i].octets, host->packets[i].size),
                         PACKETS_USED);
    assert_int_equal(station->arrival_count, 18);
    assert_memory_equal(bench_last_arrival(station)->frame.bits, frame.bits, IMBE_FRAME_SIZE);
    assert_int_equal(station->talker.unit, 9001);
    assert_true(station->talker.emergency);
    assert_false(station->leg->inbound);
    lmr_bench_close(host);
    lmr_bench_close(station);
}

static void the_talker_is_named_however_frames_are_bundled(void **state)
{
    uint8_t word[P25_WORD_SIZE], octets[FLOW_MAX_PAYLOAD];
    dfsi_link_control_write(&(struct p25_link_control){.source = 4711, .options = P25_EMERGENCY},
                            word);
    for (unsigned bundle = 1; bundle <= DFSI_MAX_VOICE; bundle++) {
        struct leg_bench *bench = open_host(P25_CLEAR, false);
        struct rtp_header rtp = {.payload_type = bench->config.lmr.payload_type};
        for (unsigned position = 0; position < P25_LDU; rtp.sequence++) {
            struct dfsi_packet packet = {0};
            for (; packet.voice_count < bundle; position++) {
                struct p25_voice *voice = &packet.voice[packet.voice_count++];
                const unsigned piece = position - P25_LINK_CONTROL_FIRST;
                voice->position = position;
                if (piece < P25_WORD_PIECES)
                    memcpy(voice->piece, word + piece * P25_PIECE_SIZE, P25_PIECE_SIZE);
            }
            const size_t size = dfsi_write(&packet, rtp_write_header(octets, &rtp));
            assert_int_equal(bench_receive(bench, octets, RTP_HEADER_SIZE + size), PACKETS_USED);
        }
        assert_int_equal(bench->talker.unit, 4711);
        assert_true(bench->talker.emergency);
        lmr_bench_close(bench);
    }
}

static enum counter station_says(struct leg_bench *bench, const char *hex, int tag_at)
{
    uint8_t message[20];
    const size_t size = hex_octets(hex, message, sizeof(message));
    if (tag_at)
        message[tag_at] = bench_last_packet(bench)->octets[2];
    struct flow *control = bench->leg->flows[1];
    return bench_receive_from(bench, control, control->remote, message, size);
}

static void the_host_connects_selects_and_reconnects(void **state)
{
    struct leg_bench *bench = open_host(P25_CLEAR, true);
    bench_advance(bench, 2 * SECOND);
    assert_int_equal(bench->packet_count, 3);
    assert_int_equal(bench_begin(bench, &phone), VERDICT_UNANSWERED);
    bench_advance(bench, 4700 * MILLISECOND);
    assert_int_equal(bench_last_packet(bench)->size, 11);
    assert_int_equal(bytes_get_be16(bench_last_packet(bench)->octets + 3), 30000);
    assert_int_equal(station_says(bench, "02010001000003", 4), DROP_LMR_MALFORMED);
    assert_int_equal(station_says(bench, "0201000100000301e9e4", 4), PACKETS_USED);
    assert_int_equal(bench->leg->flows[0]->remote.port, 59876);
    bench_advance(bench, MILLISECOND);
    assert_memory_equal(bench_last_packet(bench)->octets, "\5\1", 2);
    assert_int_equal(bench_last_packet(bench)->octets[3], 3);
    station_says(bench, "02010501000000", 4);
    for (unsigned i = 0; i < 6; i++) {
        bench_advance(bench, 5 * SECOND);
        assert_int_equal(station_says(bench, "010100", 0), PACKETS_USED);
        assert_int_equal(bench_last_packet(bench)->size, 2);
    }
    assert_int_equal(bench_begin(bench, &phone), VERDICT_GRANTED);
    bench_advance(bench, 15100 * MILLISECOND);
    assert_int_equal(bench->answer, VERDICT_UNANSWERED);
    assert_int_equal(bench->counters.values[DFSI_CONNECTIONS], 1);
    assert_int_equal(bench->counters.values[DFSI_CONNECTION_FAILURES], 2);
    lmr_bench_close(bench);
}

static void malformed_and_analogue_packets_open_no_stream(void **state)
{
    struct leg_bench *bench = open_host(P25_CLEAR, false);
    uint8_t octets[200] = {0};
    uint8_t *body = rtp_write_header(octets, &(struct rtp_header){.payload_type = 100});
    const size_t size = hex_octets("4280896470f17cdd0370b0de400669000503004400a54500", body, 99);
    for (size_t cut = 0; cut < size; cut++)
        assert_int_equal(bench_receive(bench, octets, RTP_HEADER_SIZE + cut), DROP_LMR_MALFORMED);
    hex_octets("4100", body, 2);
    assert_int_equal(bench_receive(bench, octets, RTP_HEADER_SIZE + 162), DROP_LMR_UNSUPPORTED);
    assert_int_equal(bench->requests, 0);
    lmr_bench_close(bench);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(dvmhosts_streams_decode_exactly),
        cmocka_unit_test(a_stream_is_announced_until_acknowledged_and_ends_four_times),
        cmocka_unit_test(the_talker_is_named_however_frames_are_bundled),
        cmocka_unit_test(the_host_connects_selects_and_reconnects),
        cmocka_unit_test(malformed_and_analogue_packets_open_no_stream),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
