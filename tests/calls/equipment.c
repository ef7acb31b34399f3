/* Captures of real equipment come out as speech on the other side. */
#include "lib/lab/phone.h"
#include "lib/lab/phone_payload.h"
#include "lib/lab/voice.h"
#include "tests/calls/support/packets.h"
#include "tests/calls/support/rig.h"

/* One direction of one call in a capture. It becomes a group of the rig's. */
struct captured_stream {
    struct endpoint source, destination;
    struct recording said;
    uint8_t tsn;
};

struct captured_streams {
    struct captured_stream items[RIG_MAX_GROUPS];
    size_t count;
};

static size_t stream_number(struct captured_streams *streams, struct rig *rig,
                            const struct frame_path *path)
{
    for (size_t i = 0; i < streams->count; i++)
        if (endpoint_equal(&streams->items[i].source, &path->source) &&
            endpoint_equal(&streams->items[i].destination, &path->destination))
            return i;
    rig_group(rig);
    streams->items[streams->count] =
        (struct captured_stream){path->source, .destination = path->destination};
    return streams->count++;
}

static void note_frame(struct captured_stream *stream, enum codec_format format,
                       const struct coded_frame *frame, bool opens)
{
    const struct recording *said = &stream->said;
    opens |= !said->spurts;
    const struct heard_frame heard = {
        .frame = *frame,
        .index = opens ? 0 : said->spurts[said->count - 1].speech.count,
        .opens = opens,
    };
    recording_add(&stream->said, format, &heard, 0);
}

static void note_issi(struct captured_stream *stream, struct lab_group *group,
                      const struct rtp_packet *rtp)
{
    struct issi_packet packet;
    assert_true(issi_parse(rtp->payload, rtp->payload_size, &packet));
    group->call.lmr.role = rtp->header.ssrc == ISSI_SSRC_HOME ? LMR_SERVING : LMR_HOME;
    for (unsigned i = 0; i < packet.voice_count; i++) {
        const struct p25_voice *voice = &packet.voice[i];
        struct coded_frame frame = {.size = IMBE_FRAME_SIZE, .errors = voice->errors};
        frame.condition = voice->muted ? FRAME_MUTED : voice->lost ? FRAME_LOST : FRAME_GOOD;
        memcpy(frame.bits, voice->bits, IMBE_FRAME_SIZE);
        note_frame(stream, FORMAT_IMBE, &frame, packet.tsn != stream->tsn);
        stream->tsn = packet.tsn;
    }
}

static void note_amrwb(struct captured_stream *stream, struct lab_group *group,
                       const struct rtp_packet *rtp)
{
    group->call.mcptt.clear = group->call.mcptt.octet_aligned = true;
    group->call.mcptt.payload_type = rtp->header.payload_type;
    struct coded_frame frames[STATION_MAX_BUNDLE];
    assert_int_equal(phone_payload_unpack(rtp->payload, rtp->payload_size, true, frames), 1);
    note_frame(stream, FORMAT_AMRWB, &frames[0], !stream->said.count);
}

/* Readdresses the capture's RTP, with its payloads and times as they are, and notes its speech. */
static void take_capture(struct rig *rig, const char *name, enum side from,
                         struct captured_streams *streams)
{
    struct capture capture = {0};
    MUST(capture_read(&capture, reference_path(name), &error));
    for (size_t i = 0; i < capture.count; i++) {
        const struct captured *packet = &capture.packets[i];
        struct frame frame;
        struct rtp_packet rtp;
        if (frame_parse(packet->octets, packet->size, CHECKSUMS_VERIFIED, &frame) != PACKETS_USED ||
            frame.kind != FRAME_UDP || rtp_parse(frame.payload, frame.size, &rtp) != PACKETS_USED)
            continue;
        const size_t number = stream_number(streams, rig, &frame.path);
        struct lab_group *group = &rig->groups[number];
        (from == SIDE_LMR ? note_issi : note_amrwb)(&streams->items[number], group, &rtp);
        const struct frame_path path = {
            .source = from == SIDE_LMR ? group->call.lmr.remote : group->call.mcptt.remote,
            .destination = from == SIDE_LMR ? group->call.lmr.local : group->call.mcptt.local,
        };
        capture_add_udp(rig_input(rig), SCENARIO_EPOCH + packet->time - capture.packets[0].time,
                        &path, frame.payload, frame.size);
    }
    capture_free(&capture);
}

/* `talk_group` is the one that the capture's INVITEs name. */
static void carry_issi_capture(struct rig *rig, const char *name, uint16_t talk_group,
                               size_t spurts, size_t frames)
{
    char path[128];
    snprintf(path, sizeof(path), "vectors/p25/wire/captured/%s.pcap", name);
    struct captured_streams streams = {0};
    take_capture(rig, path, SIDE_LMR, &streams);
    for (size_t i = 0; i < streams.count; i++)
        rig->groups[i].call.lmr.group = talk_group;
    rig_replay(rig);
    assert_int_equal(rig_counter(rig, SPURTS), spurts);
    assert_int_equal(rig_counter(rig, FRAMES_IN), frames);

    for (size_t i = 0; i < streams.count; i++) {
        struct recording *said = &streams.items[i].said;
        const struct recording *heard = &rig_hear(rig, SIDE_MCPTT, &rig->groups[i])->heard;
        assert_int_equal(heard->count, said->count);
        for (size_t n = 0; n < said->count; n++)
            assert_intelligible(&heard->spurts[n].speech, &said->spurts[n].speech, 0.85);
        recording_free(said);
    }
}

static void issi_subnet_test(void **state)
{
    carry_issi_capture(*state, "subnet_test", 0x333, 1, 117);
}

static void issi_vhf_uhf(void **state)
{
    carry_issi_capture(*state, "VHF_UHF_ISSI", 0x333, 1, 117);
}

static void issi_with_no_start_and_a_late_talker(void **state)
{
    carry_issi_capture(*state, "origination_25", 0x333, 1, 162);
}

static void issi_bundled_with_no_header_word(void **state)
{
    carry_issi_capture(*state, "azgate1", 0x70c, 2, 183);
}

static void issi_from_a_home_to_four_systems(void **state)
{
    carry_issi_capture(*state, "all_call_demo_successful", 1, 27, 5444);
}

static void dfsi_with_a_patched_group(void **state)
{
    struct rig *rig = *state;
    struct lab_group *group = rig_group_of(rig, LMR_P25_DFSI);
    group->call.lmr.group = 0x333;
    const struct frame_path path = {.source = group->call.lmr.remote,
                                    .destination = group->call.lmr.local};
    struct capture capture = {0};
    struct endpoint gateway;
    assert_true(endpoint_from_text("198.18.0.1:30000", &gateway));
    MUST(capture_read(&capture, reference_path("vectors/faults/field/dfsi-patched-group.pcap"),
                      &error));
    for (struct walk at = walk_to(&capture, &gateway); walk_next(&at);)
        capture_add_udp(rig_input(rig), SCENARIO_EPOCH + at.time - capture.packets[0].time, &path,
                        at.frame.payload, at.frame.size);
    capture_free(&capture);
    rig_replay(rig);
    assert_int_equal(rig_counter(rig, FRAMES_IN), 108);
    assert_int_equal(rig_hear_spurt(rig, SIDE_MCPTT, group)->talker,
                     phone_guk_id_of_unit(&group->gmk, 7162));
}

/* It is clipped, and two thirds of it is room noise, which STOI scores and a vocoder remakes. */
static void assert_loud_speech_survives(const struct frame_list *heard,
                                        const struct frame_list *said)
{
    struct clip source;
    MUST(voice_decode(&source, said, &error));
    const struct speech_quality quality = heard_quality(heard, &source);
    clip_free(&source);
    assert_true(quality.stoi > 0.6);
    assert_float_equal(quality.level_db, 0, 6);
}

static void a_softphone_call(void **state)
{
    struct rig *rig = *state;
    struct captured_streams streams = {0};
    take_capture(rig, "vectors/amrwb/rtp/softphone-oa-23k85.pcap", SIDE_MCPTT, &streams);
    rig_replay(rig);
    assert_int_equal(streams.count, 2);
    assert_int_equal(rig_counter(rig, FRAMES_IN), 717);
    for (size_t i = 0; i < streams.count; i++) {
        const struct frame_list *said = &streams.items[i].said.spurts[0].speech;
        const struct frame_list *heard = &rig_hear_spurt(rig, SIDE_LMR, &rig->groups[i])->speech;
        assert_true(heard->count >= said->count);
        if (streams.items[i].source.port == 5074) /* the other end is all but silent */
            assert_loud_speech_survives(heard, said);
        recording_free(&streams.items[i].said);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(issi_subnet_test),
        rig_test(issi_vhf_uhf),
        rig_test(issi_with_no_start_and_a_late_talker),
        rig_test(issi_bundled_with_no_header_word),
        rig_test(issi_from_a_home_to_four_systems),
        rig_test(dfsi_with_a_patched_group),
        rig_test(a_softphone_call),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
