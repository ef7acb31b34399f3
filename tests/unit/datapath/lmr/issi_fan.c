/* A home with several serving RFSSs. */
#include "tests/unit/datapath/lmr/lmr_bench.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/bytes.h"

enum { A, B, C, RFSSS };

struct fan_bench {
    struct leg_bench *bench;
    struct flow *branches;
    struct branch_peer peers[RFSSS];
    uint16_t sequences[RFSSS];
    uint8_t last[FLOW_MAX_PAYLOAD]; /* that an RFSS sent */
    size_t last_size;
};

static void connect_first(struct fan_bench *fan, unsigned count)
{
    struct leg *leg = fan->bench->leg;
    leg->branches = fan->branches;
    leg->type->branch(leg, fan->peers, count, fan->bench->now);
}

/* A is the peer that the leg was opened with. */
static struct fan_bench open_home(uint8_t algorithm)
{
    struct fan_bench fan = {.bench = issi_bench_open(LMR_HOME, algorithm, 1)};
    fan.branches = calloc(1, fan.bench->leg->type->branches_size);
    for (unsigned i = 0; i < RFSSS; i++) {
        fan.peers[i] = (struct branch_peer){fan.bench->config.lmr.remote, 100 + (i == C)};
        fan.peers[i].remote.port += 2 * i;
    }
    return fan;
}

static void close_home(struct fan_bench *fan)
{
    lmr_bench_close(fan->bench);
    free(fan->branches);
}

static enum counter deliver(struct fan_bench *fan, unsigned rfss, struct issi_packet packet)
{
    const struct rtp_header rtp = {.payload_type = fan->peers[rfss].payload_type,
                                   .sequence = rfss * 20000 + fan->sequences[rfss]++};
    packet.has_talker = packet.type != ISSI_END;
    packet.talker = (struct issi_talker){0xbee07, 200 + rfss, 0xad5, 4};
    fan->last_size = RTP_HEADER_SIZE + issi_write(&packet, rtp_write_header(fan->last, &rtp));
    return bench_receive_from(fan->bench, fan->bench->leg->flows[0], fan->peers[rfss].remote,
                              fan->last, fan->last_size);
}

#define DELIVER(fan, rfss, ...) deliver(fan, rfss, (struct issi_packet){__VA_ARGS__})

/* All that an RFSS has been sent about spurts, a letter a packet and in lower case if muted. It
 * must be numbered without a gap, and our TSNs must be odd. */
static const char *sent_to(const struct fan_bench *fan, unsigned rfss, uint8_t *last_tsn)
{
    static char text[BENCH_LOG_SIZE];
    size_t length = 0;
    int next = -1;
    for (unsigned i = 0; i < fan->bench->packet_count; i++) {
        const struct bench_packet *sent = &fan->bench->packets[i];
        if (!endpoint_equal(&sent->flow->remote, &fan->peers[rfss].remote))
            continue;
        assert_int_equal(sent->octets[1] & 0x7f, fan->peers[rfss].payload_type);
        assert_true(next < 0 || next == bytes_get_be16(sent->octets + 2));
        next = (uint16_t)(bytes_get_be16(sent->octets + 2) + 1);
        const struct issi_packet packet = issi_sent(fan->bench, i);
        if (!packet.tsn)
            continue;
        text[length++] = "RGPESMUWDHQ"[packet.type] | (packet.muted ? 0x20 : 0);
        assert_true(packet.type != ISSI_PROGRESS || packet.tsn % 2);
        if (last_tsn)
            *last_tsn = packet.tsn;
    }
    text[length] = '\0';
    return text;
}

static void send_frames(struct leg_bench *bench, unsigned count)
{
    while (count--)
        assert_true(bench_send(bench, &(struct coded_frame){.size = IMBE_FRAME_SIZE}));
}

static void our_spurt_reaches_those_who_join_it_late(void **state)
{
    struct fan_bench fan = open_home(P25_CLEAR);
    bench_begin(fan.bench, &(struct talker){.unit = 9001});
    send_frames(fan.bench, 1);
    uint8_t before = 0, after = 1;
    sent_to(&fan, A, &before);
    connect_first(&fan, 2);
    send_frames(fan.bench, 2);
    connect_first(&fan, 3);
    send_frames(fan.bench, 1);
    bench_end(fan.bench);
    bench_advance(fan.bench, SECOND);
    assert_string_equal(sent_to(&fan, A, &after), "SPPPPPEEEE");
    assert_int_equal(before, after);
    assert_string_equal(sent_to(&fan, B, NULL), "SPPPEEEE");
    assert_string_equal(sent_to(&fan, C, NULL), "SPEEEE");
    close_home(&fan);
}

static void a_talker_is_passed_on_unchanged_and_a_rival_is_denied(void **state)
{
    struct fan_bench fan = open_home(P25_CLEAR);
    connect_first(&fan, 3);
    DELIVER(&fan, B, .type = ISSI_REQUEST, .tsn = 2);
    DELIVER(&fan, C, .type = ISSI_REQUEST, .tsn = 2);
    DELIVER(&fan, B, .type = ISSI_PROGRESS, .tsn = 2, .has_header = true,
            .header.sync.algorithm = P25_CLEAR);
    DELIVER(&fan, C, .type = ISSI_END, .tsn = 2);
    DELIVER(&fan, B, .type = ISSI_PROGRESS, .tsn = 2, .voice_count = 1);
    assert_int_equal(fan.bench->arrival_count, 1);
    const struct bench_packet *copy = bench_last_packet(fan.bench);
    const size_t after_tsn = RTP_HEADER_SIZE + 1 + 3 * 4 + 3;
    assert_int_equal(copy->size, fan.last_size);
    assert_memory_equal(copy->octets + after_tsn, fan.last + after_tsn, copy->size - after_tsn);
    DELIVER(&fan, B, .type = ISSI_END, .tsn = 2);
    bench_advance(fan.bench, SECOND);
    assert_string_equal(sent_to(&fan, A, NULL), "SPPEEEE");
    assert_string_equal(sent_to(&fan, B, NULL), "G");
    assert_string_equal(sent_to(&fan, C, NULL), "SDPPEEEE");
    close_home(&fan);
}

static void an_encrypted_group_passes_on_no_clear_voice(void **state)
{
    struct fan_bench fan = open_home(P25_AES_256);
    connect_first(&fan, 2);
    static const uint8_t algorithms[] = {P25_CLEAR, P25_AES_256};
    for (unsigned i = 0; i < 2; i++) {
        DELIVER(&fan, B, .type = ISSI_PROGRESS, .tsn = 2 + 2 * i, .has_header = true,
                .header.sync = {.algorithm = algorithms[i], .key_id = 7, .mi = i});
        DELIVER(&fan, B, .type = ISSI_PROGRESS, .tsn = 2 + 2 * i, .voice_count = 1);
        DELIVER(&fan, B, .type = ISSI_END, .tsn = 2 + 2 * i);
    }
    assert_string_equal(sent_to(&fan, A, NULL), "SPEEEESPPE");
    assert_int_equal(fan.bench->counters.values[LMR_NOT_PASSED_ON], 1);
    close_home(&fan);
}

static void an_end_to_end_call_passes_on_no_clear_voice(void **state)
{
    struct fan_bench fan = open_home(P25_AES_256);
    fan.bench->config.carriage = CARRY_END_TO_END;
    fan.bench->leg->passthrough = fan.bench->leg->type->end_to_end;
    connect_first(&fan, 2);
    DELIVER(&fan, B, .type = ISSI_PROGRESS, .tsn = 2, .has_header = true,
            .header.sync = {.algorithm = P25_AES_256, .key_id = 9, .mi = 1});
    DELIVER(&fan, B, .type = ISSI_PROGRESS, .tsn = 2, .voice_count = 1);
    DELIVER(&fan, B, .type = ISSI_PROGRESS, .tsn = 2, .has_header = true,
            .header.sync.algorithm = P25_CLEAR);
    DELIVER(&fan, B, .type = ISSI_PROGRESS, .tsn = 2, .voice_count = 1, .voice[0].position = 1);
    assert_string_equal(sent_to(&fan, A, NULL), "SPPP");
    assert_int_equal(fan.bench->counters.values[LMR_NOT_PASSED_ON], 1);
    close_home(&fan);
}

static void another_groups_spurt_is_not_passed_on(void **state)
{
    struct fan_bench fan = open_home(P25_CLEAR);
    connect_first(&fan, 2);
    DELIVER(&fan, B, .type = ISSI_REQUEST, .tsn = 2);
    DELIVER(&fan, B, .type = ISSI_PROGRESS, .tsn = 2, .has_header = true,
            .header = {.sync.algorithm = P25_CLEAR, .group = 0x444});
    assert_int_equal(DELIVER(&fan, B, .type = ISSI_PROGRESS, .tsn = 2, .voice_count = 1),
                     DROP_LMR_OTHER_GROUP);
    DELIVER(&fan, B, .type = ISSI_REQUEST, .tsn = 4, .has_header = true,
            .header = {.sync.algorithm = P25_CLEAR, .group = 0x444});
    assert_string_equal(sent_to(&fan, A, NULL), "SE");
    assert_string_equal(sent_to(&fan, B, NULL), "GD");
    close_home(&fan);
}

static void one_listener_can_mute_a_spurt_for_itself(void **state)
{
    struct fan_bench fan = open_home(P25_CLEAR);
    connect_first(&fan, 2);
    bench_begin(fan.bench, &(struct talker){.unit = 9001});
    uint8_t tsn;
    sent_to(&fan, B, &tsn);
    assert_int_equal(DELIVER(&fan, B, .type = ISSI_MUTE, .tsn = tsn), PACKETS_USED);
    send_frames(fan.bench, 26);
    DELIVER(&fan, B, .type = ISSI_UNMUTE, .tsn = tsn);
    send_frames(fan.bench, 1);
    assert_string_equal(sent_to(&fan, B, NULL), "ShhHP");
    assert_int_equal(strlen(sent_to(&fan, A, NULL)), 1 + 1 + 27);
    close_home(&fan);
}

static void a_talker_whose_rfss_leaves_frees_the_floor(void **state)
{
    struct fan_bench fan = open_home(P25_CLEAR);
    connect_first(&fan, 3);
    DELIVER(&fan, C, .type = ISSI_REQUEST, .tsn = 2);
    connect_first(&fan, 2);
    assert_false(fan.bench->leg->inbound);
    bench_advance(fan.bench, SECOND);
    assert_string_equal(sent_to(&fan, A, NULL), "SEEEE");
    assert_int_equal(DELIVER(&fan, C, .type = ISSI_REQUEST, .tsn = 4), DROP_WRONG_SOURCE);
    close_home(&fan);
}

static void each_link_has_its_own_heartbeats(void **state)
{
    struct fan_bench fan = open_home(P25_CLEAR);
    connect_first(&fan, 2);
    DELIVER(&fan, B, .type = ISSI_QUERY, .interval = 2);
    bench_advance(fan.bench, 9 * SECOND);
    unsigned counts[2] = {0};
    for (unsigned i = 0; i < fan.bench->packet_count; i++) {
        const bool to_b = fan.bench->packets[i].flow == &fan.branches[B];
        assert_int_equal(issi_sent(fan.bench, i).type, to_b ? ISSI_HEARTBEAT : ISSI_QUERY);
        counts[to_b]++;
    }
    assert_int_equal(counts[A], 1);
    assert_int_equal(counts[B], 6);
    close_home(&fan);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(our_spurt_reaches_those_who_join_it_late),
        cmocka_unit_test(a_talker_is_passed_on_unchanged_and_a_rival_is_denied),
        cmocka_unit_test(an_encrypted_group_passes_on_no_clear_voice),
        cmocka_unit_test(an_end_to_end_call_passes_on_no_clear_voice),
        cmocka_unit_test(another_groups_spurt_is_not_passed_on),
        cmocka_unit_test(one_listener_can_mute_a_spurt_for_itself),
        cmocka_unit_test(a_talker_whose_rfss_leaves_frees_the_floor),
        cmocka_unit_test(each_link_has_its_own_heartbeats),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
