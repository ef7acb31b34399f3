/* Calls that are not transcoded, with and without end-to-end encryption. */
#include "tests/calls/support/packets.h"
#include "tests/calls/support/rig.h"

static struct lab_group *relayed_group(struct rig *rig, enum lmr_kind kind, enum carriage carriage)
{
    struct lab_group *group = rig_group_of(rig, kind);
    group->call.carriage = carriage;
    return group;
}

static void carry_both_ways(struct rig *rig, enum carriage carriage)
{
    const struct frame_list *speech = utterance(SIDE_LMR, 0);
    for (unsigned i = 0; i < 4; i++) {
        struct lab_group *group = relayed_group(rig, i / 2 ? LMR_P25_DFSI : LMR_P25_ISSI, carriage);
        rig_talk(rig, i % 2, group, &(struct station_config){.frames_per_packet = i ? 1 : 3},
                 speech);
    }
    rig_replay(rig);
    assert_int_equal(rig_drops(rig), 0);
    for (unsigned i = 0; i < 4; i++) {
        const struct heard_spurt *heard = rig_hear_spurt(rig, !(i % 2), &rig->groups[i]);
        assert_same_frames(&heard->speech, speech, speech->count);
        if (carriage == CARRY_END_TO_END)
            assert_int_equal(heard->speech.count, speech->count);
    }
}

static void frames_pass_bit_for_bit(void **state)
{
    carry_both_ways(*state, CARRY_PASSED);
}

static void end_to_end_calls_decrypt_bit_for_bit_with_no_key_in_the_gateway(void **state)
{
    struct rig *rig = *state;
    carry_both_ways(rig, CARRY_END_TO_END);
    size_t size;
    char *keys = (char *)read_whole_file(lab_gateway_file(&rig->gateway, "keys.ini").text, &size);
    assert_contains(keys, "[gmk");
    assert_null(strstr(keys, "[p25"));
    free(keys);
}

/* The lab's listeners guess no MI, so whatever they play shows that the sync crossed whole. */
static void reordering_is_undone_and_no_frame_is_made_up(void **state)
{
    struct rig *rig = *state;
    const struct frame_list *speech = utterance(SIDE_LMR, 1);
    for (enum side from = 0; from < SIDE_COUNT; from++)
        rig_talk(rig, from, relayed_group(rig, LMR_P25_ISSI, CARRY_END_TO_END), NULL, speech);
    const struct bad_network network = {.loss_percent = 3, .jitter = 45 * MILLISECOND, .seed = 4};
    const unsigned lost = impair(rig_input(rig), &rig->groups[0].call.mcptt.local, network) +
                          impair(rig_input(rig), &rig->groups[1].call.lmr.local, network);
    rig_replay(rig);
    assert_true(lost > 0);
    assert_in_range(rig_counter(rig, FRAMES_OUT), 2 * speech->count - lost, 2 * speech->count - 1);
    for (enum side from = 0; from < SIDE_COUNT; from++) {
        const struct heard_spurt *heard = rig_hear(rig, !from, &rig->groups[from])->heard.spurts;
        assert_int_equal(heard->misplaced, 0);
        assert_true(heard->speech.count - heard->missing > speech->count / 2);
        for (size_t n = 0; n < heard->speech.count; n++)
            if (heard->speech.frames[n].condition == FRAME_GOOD)
                assert_memory_equal(heard->speech.frames[n].bits, speech->frames[n].bits,
                                    IMBE_FRAME_SIZE);
    }
}

static void a_phone_that_keys_up_again_at_once_begins_a_new_transmission(void **state)
{
    struct rig *rig = *state;
    const struct frame_list *speech = utterance(SIDE_LMR, 0);
    for (unsigned i = 0; i < 2; i++) {
        struct lab_group *group =
            relayed_group(rig, i ? LMR_P25_DFSI : LMR_P25_ISSI, CARRY_END_TO_END);
        struct actor *phone = rig_talk(rig, SIDE_MCPTT, group, NULL, speech);
        rig_cue(rig, phone, speech, (nanos)(speech->count + 5) * 20 * MILLISECOND);
    }
    rig_replay(rig);
    for (unsigned i = 0; i < 2; i++) {
        const struct recording *heard = &rig_hear(rig, SIDE_LMR, &rig->groups[i])->heard;
        assert_int_equal(heard->count, 2);
        assert_same_frames(&heard->spurts[1].speech, speech, speech->count);
    }
}

static void a_phone_with_the_wrong_payload_is_not_heard(void **state)
{
    struct rig *rig = *state;
    struct lab_group *group = relayed_group(rig, LMR_P25_ISSI, CARRY_END_TO_END);
    rig_talk(rig, SIDE_MCPTT, group, NULL, utterance(SIDE_LMR, 0));
    group->call.carriage = CARRY_PASSED;
    rig_replay(rig);
    assert_int_equal(rig_counter(rig, DROP_LMR_MALFORMED), UTTERANCE_FRAMES);
    assert_int_equal(rig_counter(rig, FRAMES_OUT), 0);
}

static void a_clear_talker_is_not_carried_end_to_end_on_an_encrypted_group(void **state)
{
    struct rig *rig = *state;
    for (unsigned i = 0; i < 4; i++) {
        struct lab_group *group =
            relayed_group(rig, i / 2 ? LMR_P25_DFSI : LMR_P25_ISSI, CARRY_END_TO_END);
        group->settings = "lmr_accept_clear = no";
        group->call.lmr.key[0] = '\0';
        rig_talk(rig, i % 2, group, NULL, utterance(SIDE_LMR, 0));
    }
    rig_replay(rig);
    assert_int_equal(rig_counter(rig, LMR_CLEAR_FRAMES_WITHHELD), 2 * UTTERANCE_FRAMES);
    for (unsigned i = 0; i < 4; i++)
        assert_int_equal(rig_hear(rig, !(i % 2), &rig->groups[i])->heard.count, 0);
}

/* One slot after another: crypto sync and speech, speech twice, and sync twice. */
static size_t tetra_payload(enum lmr_kind kind, unsigned slot, uint8_t *out)
{
    static const uint8_t contents[] = {1, 0, 2}, stealing[] = {2, 0, 6};
    static const uint8_t sizes[][2] = {{16, 18}, {18, 18}, {16, 16}};
    uint8_t *at = out;
    if (kind == LMR_TETRA_ISI) {
        *at++ = 0x80 | (1 + slot) << 2;
        *at++ = contents[slot % 3];
    }
    for (unsigned half = 0; half < 2; half++) {
        if (kind == LMR_TETRA) {
            *at++ = (half ? 0 : 0x80) | stealing[slot % 3] << 3;
            *at++ = slot << 3;
        }
        const size_t size = kind == LMR_TETRA ? TETRA_FRAME_SIZE : sizes[slot % 3][half];
        memset(at, (int)(0xa0 + 2 * slot + half), size);
        at += size;
    }
    return at - out;
}

enum { SLOTS = 12 };

static void send_slots(struct rig *rig, const struct lmr_config *lmr)
{
    const struct frame_path path = {.source = lmr->remote, .destination = lmr->local};
    for (unsigned slot = 0; slot < SLOTS; slot++) {
        uint8_t packet[100];
        const struct rtp_header header = {7, slot * 480, slot, lmr->payload_type, false};
        const size_t size = tetra_payload(lmr->kind, slot, rtp_write_header(packet, &header));
        capture_add_udp(&rig->scenario.sent, SCENARIO_EPOCH + slot * (60 * MILLISECOND), &path,
                        packet, RTP_HEADER_SIZE + size);
    }
}

/* What one group sends its phones is played into another, as if a phone had sent it. */
static void tetra_slots_come_back_unchanged(void **state)
{
    struct rig *rig = *state;
    for (unsigned i = 0; i < 4; i++) {
        struct lab_group *group =
            relayed_group(rig, i % 2 ? LMR_TETRA_ISI : LMR_TETRA, CARRY_END_TO_END);
        group->call.mcptt.clear = true;
        group->call.lmr.key[0] = '\0';
        if (i < 2)
            send_slots(rig, &group->call.lmr);
    }
    rig_replay(rig);
    capture_free(&rig->scenario.sent);
    for (unsigned i = 0; i < 2; i++) {
        const struct mcptt_config *next = &rig->groups[i + 2].call.mcptt;
        const struct frame_path path = {.source = next->remote, .destination = next->local};
        for (struct walk at = walk_to(&rig->output, &rig->groups[i].call.mcptt.remote);
             walk_next(&at);)
            capture_add_udp(&rig->scenario.sent, at.time, &path, at.frame.payload, at.frame.size);
    }
    rig_replay(rig);
    for (unsigned i = 2; i < 4; i++) {
        const struct lmr_config *lmr = &rig->groups[i].call.lmr;
        unsigned slot = 0;
        for (struct walk at = walk_to(&rig->output, &lmr->remote); walk_next(&at); slot++) {
            uint8_t expected[100];
            const struct rtp_packet packet = walk_rtp(&at);
            assert_int_equal(packet.payload_size, tetra_payload(lmr->kind, slot, expected));
            assert_memory_equal(packet.payload, expected, packet.payload_size);
        }
        assert_int_equal(slot, SLOTS);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(frames_pass_bit_for_bit),
        rig_test(end_to_end_calls_decrypt_bit_for_bit_with_no_key_in_the_gateway),
        rig_test(reordering_is_undone_and_no_frame_is_made_up),
        rig_test(a_phone_that_keys_up_again_at_once_begins_a_new_transmission),
        rig_test(a_phone_with_the_wrong_payload_is_not_heard),
        rig_test(a_clear_talker_is_not_carried_end_to_end_on_an_encrypted_group),
        rig_test(tetra_slots_come_back_unchanged),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
