/* Each kind of bad packet is dropped under its own name, and no call hears it. */
#include "tests/calls/support/packets.h"
#include "tests/calls/support/rig.h"

enum { IP = ETHERNET_SIZE, UDP = IP + IPV4_SIZE, PAYLOAD = UDP + UDP_SIZE };
enum { MKI_FROM_END = 12, ROC_FROM_END = 4, EVERY = 15, COPIES = UTTERANCE_FRAMES / EVERY - 1 };

/* A change to a copy of a good packet. Offsets below zero count from the end. */
static const struct damage {
    enum counter reason;
    enum side side;
    int flip_at; /* in the UDP payload, or with `outside` in the finished frame */
    uint8_t flip;
    bool outside;
    size_t size;                                         /* likewise; 0 keeps it */
    int source_host, destination_host, destination_port; /* added to them */
} damages[] = {
    {DROP_TRUNCATED, SIDE_MCPTT, .outside = true, .size = PAYLOAD + 20},
    {DROP_TRUNCATED, SIDE_LMR, .outside = true, .size = 9},
    {DROP_OVERSIZED, SIDE_MCPTT, .size = 1460},
    {DROP_OVERSIZED, SIDE_LMR, .size = 9000},
    {DROP_CHECKSUM, SIDE_LMR, .outside = true, .flip_at = -4, .flip = 0x10},
    {DROP_CHECKSUM, SIDE_MCPTT, .outside = true, .flip_at = IP + 8, .flip = 1},
    {DROP_IP_MALFORMED, SIDE_MCPTT, .outside = true, .flip_at = IP, .flip = 0x10},
    {DROP_PROTOCOL, SIDE_MCPTT, .outside = true, .flip_at = IP - 2, .flip = 0x80},
    {DROP_OTHER_HOST, SIDE_MCPTT, .destination_host = 50},
    {DROP_UNKNOWN_PORT, SIDE_MCPTT, .destination_port = 1000},
    {DROP_RTP_MALFORMED, SIDE_MCPTT, .flip = 0xc0},
    {DROP_RTP_MALFORMED, SIDE_LMR, .size = 7},
    {DROP_RTCP, SIDE_MCPTT, .flip_at = 1, .flip = 97 ^ 200},
    {DROP_RTP_PAYLOAD_TYPE, SIDE_LMR, .flip_at = 1, .flip = 1},
    {DROP_SRTP_TRUNCATED, SIDE_MCPTT, .size = 20},
    {DROP_SRTP_UNKNOWN_KEY, SIDE_MCPTT, .flip_at = -MKI_FROM_END + 1, .flip = 0x55},
    {DROP_SRTP_AUTH, SIDE_MCPTT, .flip_at = RTP_HEADER_SIZE + 5, .flip = 1},
    {DROP_SRTP_AUTH, SIDE_MCPTT, .flip_at = -MKI_FROM_END - 1, .flip = 1},
    {DROP_SRTP_AUTH, SIDE_MCPTT, .flip_at = 2, .flip = 0x40},              /* sequence number */
    {DROP_SRTP_AUTH, SIDE_MCPTT, .flip_at = 8, .flip = 0x40},              /* SSRC */
    {DROP_SRTP_AUTH, SIDE_MCPTT, .flip_at = -ROC_FROM_END - 1, .flip = 1}, /* GUK-ID */
    {DROP_SRTP_AUTH, SIDE_MCPTT, .flip_at = -ROC_FROM_END + 2, .flip = 1},
    {DROP_WRONG_SOURCE, SIDE_LMR, .source_host = 50},
    {DROP_LMR_MALFORMED, SIDE_LMR, .size = RTP_HEADER_SIZE + 20},
    {DROP_LMR_MALFORMED, SIDE_LMR, .flip_at = RTP_HEADER_SIZE, .flip = 0x3c},
};

static void apply(const struct damage *damage, uint8_t *octets, size_t *size)
{
    octets[damage->flip_at < 0 ? *size + damage->flip_at : (size_t)damage->flip_at] ^= damage->flip;
    if (damage->size)
        *size = damage->size;
}

/* It comes just before the good one, which must still be taken. */
static void add_damaged(struct capture *capture, const struct walk *good,
                        const struct damage *damage)
{
    uint8_t payload[9000] = {0};
    size_t size = good->frame.size;
    memcpy(payload, good->frame.payload, size);
    struct frame_path path = good->frame.path;
    path.source.ip.octets[15] += damage->source_host;
    path.destination.ip.octets[15] += damage->destination_host;
    path.destination.port += damage->destination_port;
    if (!damage->outside)
        apply(damage, payload, &size);
    struct captured *added =
        capture_add_udp(capture, good->time - MILLISECOND, &path, payload, size);
    if (damage->outside)
        apply(damage, added->octets, &added->size);
}

/* Group N is a call from side N. Two more groups carry the same speech. */
static void add_calls(struct rig *rig)
{
    for (unsigned i = 0; i < 2 * SIDE_COUNT; i++)
        rig_talk(rig, i % SIDE_COUNT, rig_group(rig), NULL, utterance(i % SIDE_COUNT, 0));
}

static void hear_calls(struct rig *rig, const struct heard_spurt *heard[2 * SIDE_COUNT])
{
    rig_replay(rig);
    for (unsigned i = 0; i < 2 * SIDE_COUNT; i++)
        heard[i] = rig_hear_spurt(rig, !(i % SIDE_COUNT), &rig->groups[i]);
}

static struct walk walk_talker(struct rig *rig, enum side side)
{
    return walk_to(rig_input(rig), &rig->scenario.actors[side].station->gateway);
}

static void replay_with(struct rig *rig, struct capture *more)
{
    capture_merge(rig_input(rig), more);
    capture_free(more);
    rig_replay(rig);
}

static void each_is_counted_by_its_reason(void **state)
{
    struct rig *rig = *state;
    const struct heard_spurt *clean[2 * SIDE_COUNT];
    add_calls(rig);
    hear_calls(rig, clean);

    struct capture bad = {0};
    uint64_t expected[COUNTER_COUNT] = {0};
    for (const struct damage *damage = damages; damage < damages + ARRAY_SIZE(damages); damage++) {
        struct walk at = walk_talker(rig, damage->side);
        for (unsigned n = 1; n <= COPIES * EVERY && walk_next(&at); n++)
            if (n % EVERY == 0)
                add_damaged(&bad, &at, damage);
        expected[damage->reason] += COPIES;
    }
    replay_with(rig, &bad);

    for (enum counter reason = 0; reason < COUNTER_COUNT; reason++)
        if (counter_is_drop(reason) && rig_counter(rig, reason) != expected[reason])
            fail_msg("%s is %llu, not %llu", counter_name(reason),
                     (unsigned long long)rig_counter(rig, reason),
                     (unsigned long long)expected[reason]);
    for (unsigned i = 0; i < 2 * SIDE_COUNT; i++)
        assert_same_speech(rig_hear_spurt(rig, !(i % SIDE_COUNT), &rig->groups[i]), clean[i]);
}

static void a_recorded_spurt_cannot_be_played_again(void **state)
{
    struct rig *rig = *state;
    const struct lab_group *group = rig_group(rig);
    rig_talk(rig, SIDE_MCPTT, group, NULL, utterance(SIDE_MCPTT, 0));
    struct capture again = {0};
    for (struct walk at = walk_talker(rig, SIDE_MCPTT); walk_next(&at);)
        capture_add_udp(&again, at.time + 600 * SECOND, &at.frame.path, at.frame.payload,
                        at.frame.size);
    replay_with(rig, &again);
    assert_int_equal(rig_counter(rig, DROP_SRTP_REPLAYED) + rig_counter(rig, DROP_SRTP_TOO_OLD),
                     UTTERANCE_FRAMES);
    rig_hear_spurt(rig, SIDE_LMR, group);
}

static void a_peer_with_other_settings_is_named_for_them(void **state)
{
    struct rig *rig = *state;
    struct lab_group peers[4];
    for (size_t i = 0; i < ARRAY_SIZE(peers); i++)
        peers[i] = *rig_group(rig);
    peers[0].call.mcptt.octet_aligned = true;
    peers[1].call.mcptt.clear = true;
    peers[2].call.mcptt.mki_size = 4;
    peers[3].call.mcptt.payload_type = 98;
    for (size_t i = 0; i < ARRAY_SIZE(peers); i++)
        rig_talk(rig, SIDE_MCPTT, &peers[i], NULL, utterance(SIDE_MCPTT, 0));
    rig_replay(rig);
    assert_int_equal(rig_counter(rig, DROP_AMRWB_PACKING), UTTERANCE_FRAMES);
    assert_int_equal(rig_counter(rig, DROP_MCPTT_CLEAR), UTTERANCE_FRAMES);
    assert_int_equal(rig_counter(rig, DROP_SRTP_UNKNOWN_TALKER), UTTERANCE_FRAMES);
    assert_int_equal(rig_counter(rig, DROP_RTP_PAYLOAD_TYPE), UTTERANCE_FRAMES);
    assert_int_equal(rig_counter(rig, FRAMES_OUT), 0);
}

/* The replay itself checks that each is either used or counted under a reason. */
static void random_damage_disturbs_no_other_call(void **state)
{
    struct rig *rig = *state;
    const struct heard_spurt *clean[2 * SIDE_COUNT];
    add_calls(rig);
    hear_calls(rig, clean);

    struct capture bad = {0};
    uint64_t seed = 1;
    for (unsigned round = 0; round < 40; round++)
        for (struct walk at = walk_talker(rig, round % SIDE_COUNT); walk_next(&at);) {
            const struct damage damage = {
                .flip_at = (int)(seeded_random(&seed) % at.frame.size),
                .flip = (uint8_t)seeded_random(&seed),
                .outside = seeded_random(&seed) % 4 == 0,
                .size = seeded_random(&seed) % 4 ? 0 : seeded_random(&seed) % at.frame.size,
            };
            add_damaged(&bad, &at, &damage);
        }
    const size_t count = bad.count;
    replay_with(rig, &bad);
    assert_true(rig_drops(rig) > count / 2);
    for (enum side from = 0; from < SIDE_COUNT; from++)
        assert_same_speech(rig_hear_spurt(rig, !from, &rig->groups[SIDE_COUNT + from]),
                           clean[SIDE_COUNT + from]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(each_is_counted_by_its_reason),
        rig_test(a_recorded_spurt_cannot_be_played_again),
        rig_test(a_peer_with_other_settings_is_named_for_them),
        rig_test(random_damage_disturbs_no_other_call),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
