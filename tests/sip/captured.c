/* The SIP of real RFSSs. The gateway takes each side of every captured exchange in turn, and so
 * receives all 51 messages. Only what names one of its own transactions or tags is changed. */
#include "lib/datapath/lmr/issi/packet.h"
#include "lib/datapath/rtp/rtp.h"
#include "tests/sip/support/raw_peer.h"

enum { MESSAGES = 51 };

#define CAPTURED "vectors/p25/wire/captured/"
#define CAPTURED_GROUP(sgid, address, role)                                                        \
    "[group " sgid "]\nmcptt_id = sip:" sgid "@mc.example\nlmr_group = " address "\n"              \
    "lmr_key = clear\nmcptt_clear = yes\nmcptt_affiliate = no\njitter_wait = 500ms\n" role "\n"
#define CAPTURED_GROUPS(role)                                                                      \
    CAPTURED_GROUP("abcde0020001", "abcde.002.0001", role)                                         \
    CAPTURED_GROUP("bee08534070c", "bee08.534.070c", role)                                         \
    CAPTURED_GROUP("bee07ad50333", "bee07.ad5.0333", role)
#define CLEAR_SDP PHONE_HEAD "m=audio 7000 RTP/AVP 97\r\na=rtpmap:97 AMR-WB/16000\r\n" PHONE_FLOOR

static json_t *messages[MESSAGES];
static bool received[MESSAGES];

/* One Call-ID of the capture. */
struct captured_call {
    struct site *site;
    struct raw_peer raw;
    bool home;
    char sgid[16];
    const char *request;   /* the gateway's latest */
    const char *answer;    /* its latest response */
    const char *to_server; /* its INVITE, if the RFSS called */
};

static const char *member(unsigned index, const char *name)
{
    return json_string_value(json_object_get(messages[index], name));
}

static bool begins(const char *text, const char *start)
{
    return !strncmp(text, start, strlen(start));
}

static void load_messages(void)
{
    FILE *in = fopen(reference_path(CAPTURED "sip.jsonl"), "r");
    assert_non_null(in);
    for (unsigned i = 0; i < MESSAGES; i++) {
        json_decref(messages[i]);
        assert_non_null(messages[i] = json_loadf(in, JSON_DISABLE_EOF_CHECK, NULL));
    }
    fclose(in);
}

static const char *with_header(struct captured_call *replay, const char *text, const char *name,
                               const char *source)
{
    const char *line = strstr(text, far_keep(replay->raw.far, "\n%s: ", name));
    return far_keep(replay->raw.far, "%.*s\n%s: %s%s", (int)(line - text), text, name,
                    header_of(source, name), line + strcspn(line, "\r"));
}

/* Sends what the caller's address sent as RTP in the capture, at its pace but for long pauses. */
static struct frame_list play_voice(struct captured_call *replay, unsigned index,
                                    const struct lmr_config *lmr)
{
    struct scenario *scenario = &replay->site->rig->scenario;
    struct capture capture = {0};
    const char *name = far_keep(replay->raw.far, CAPTURED "%s.pcap", member(index, "capture"));
    MUST(capture_read(&capture, reference_path(name), &error));
    struct frame_list said;
    MUST(frame_list_create(&said, FORMAT_IMBE, capture.count * ISSI_MAX_VOICE, &error));
    said.count = 0;
    nanos last = capture.packets[0].time, due = scenario->now;
    for (const struct captured *at = capture.packets; at < capture.packets + capture.count; at++) {
        struct frame frame;
        struct rtp_packet rtp;
        struct issi_packet packet;
        if (frame_parse(at->octets, at->size, CHECKSUMS_VERIFIED, &frame) != PACKETS_USED ||
            !endpoint_equal(&frame.path.source, &lmr->remote) ||
            rtp_parse(frame.payload, frame.size, &rtp) != PACKETS_USED)
            continue;
        assert_true(issi_parse(rtp.payload, rtp.payload_size, &packet));
        for (unsigned i = 0; i < packet.voice_count; i++) {
            struct coded_frame voice = {.size = IMBE_FRAME_SIZE};
            memcpy(voice.bits, packet.voice[i].bits, IMBE_FRAME_SIZE);
            said.frames[said.count++] = voice;
        }
        due += MIN(at->time - last, 200 * MILLISECOND);
        last = at->time;
        scenario_play(scenario, MAX(due - scenario->now, 0));
        const struct frame_path path = {.destination_mac = scenario->gateway_mac,
                                        .source_mac = scenario_mac,
                                        .source = lmr->remote,
                                        .destination = lmr->local};
        uint8_t octets[FRAME_MAX];
        scenario->link->send(scenario->link, octets,
                             frame_build_udp(octets, &path, frame.payload, frame.size));
    }
    capture_free(&capture);
    return said;
}

static void hear_call(struct captured_call *replay, unsigned invite)
{
    struct rig *rig = replay->site->rig;
    struct lab_group group = *replay->site->group;
    group.call.mcptt.clear = true;
    offers_connect(&group, SIDE_MCPTT, CLEAR_SDP, replay->to_server);
    offers_connect(&group, SIDE_LMR, member(invite, "text"), replay->answer);
    const struct actor *phone = rig_actor(rig, SIDE_MCPTT, &group, NULL);
    struct frame_list said = play_voice(replay, invite, &group.call.lmr);
    rig_settle(rig);
    assert_true(said.count >= 117);
    assert_heard_live(&phone->heard, &said);
    frame_list_free(&said);
}

static const char *call_group(struct captured_call *replay)
{
    return far_keep(
        replay->raw.far,
        CALL_BODY(CLEAR_SDP, TYPE("prearranged") ID("calling-group-id", "sip:%s@mc.example")),
        replay->sgid);
}

/* The other end began it. A home that is a gateway takes an INVITE without a REGISTER. */
static void answer_exchange(struct captured_call *replay, const unsigned *steps, unsigned count)
{
    const char *call_id =
        far_keep(replay->raw.far, "%s", header_of(member(*steps, "text"), "Call-ID"));
    bool over = begins(member(*steps, "text"), "REGISTER");
    for (const unsigned *step = steps; step < steps + count; step++) {
        const char *text = member(*step, "text");
        if (begins(text, "SIP/2.0"))
            continue;
        received[*step] = true;
        raw_peer_send(&replay->raw,
                      step == steps ? text : with_header(replay, text, "To", replay->answer));
        if (!begins(text, "ACK"))
            replay->answer = raw_peer_await(
                &replay->raw, "SIP/2.0 200",
                far_keep(replay->raw.far, "%s\r\nCSeq: %s", call_id, header_of(text, "CSeq")));
        if (begins(text, "INVITE"))
            replay->to_server = far_await(&replay->site->server, "INVITE ");
        if (begins(text, "ACK") && !strcmp(member(*step, "capture"), "subnet_test"))
            hear_call(replay, *steps);
        over |= begins(text, "BYE");
    }
    if (!over) {
        struct far_dialog dialog = far_dialog_answered(replay->to_server);
        far_hang_up(&replay->site->server, &dialog);
        raw_peer_respond(&replay->raw, raw_peer_await(&replay->raw, "BYE ", call_id), 200, NULL);
    }
}

static void send_response(struct captured_call *replay, unsigned index,
                          const char *captured_request)
{
    const char *text = member(index, "text");
    const bool right_sequence =
        !strcmp(header_of(text, "CSeq"), header_of(captured_request, "CSeq"));
    static const char *const ours[] = {"Via", "From", "Call-ID", "CSeq"};
    for (unsigned i = 0; i < ARRAY_SIZE(ours) - !right_sequence; i++)
        text = with_header(replay, text, ours[i], replay->request);
    if (!right_sequence) /* the captured number, 1, happens to be ours */
        text = with_header(replay, text, "CSeq", "\nCSeq: 1002 INVITE");
    received[index] = true;
    raw_peer_send(&replay->raw, text);
}

/* The gateway begins it: it registers by itself, and calls for the MCPTT server. */
static void begin_exchange(struct captured_call *replay, const unsigned *steps, unsigned count)
{
    struct far *server = &replay->site->server;
    struct far_dialog dialog = server_dialog();
    const char *captured_request = "", *outcome = "";
    bool up = false;
    for (const unsigned *step = steps; step < steps + count; step++) {
        const char *text = member(*step, "text");
        if (begins(text, "SIP/2.0")) {
            send_response(replay, *step, captured_request);
            outcome = text;
            continue;
        }
        captured_request = text;
        if (begins(text, "INVITE"))
            far_begin(
                server, &dialog,
                &(struct far_request){"INVITE", .type = MULTIPART, .body = call_group(replay)});
        if (begins(text, "BYE"))
            far_hang_up(server, &dialog);
        replay->request =
            raw_peer_await(&replay->raw, far_keep(server, "%.3s", text), replay->sgid);
        up = begins(text, "ACK") && begins(outcome, "SIP/2.0 200");
        if (begins(text, "ACK"))
            assert_memory_equal(far_finish(server, &dialog), outcome, strlen("SIP/2.0 200"));
    }
    if (up) {
        far_hang_up(server, &dialog);
        raw_peer_respond(&replay->raw, raw_peer_await(&replay->raw, "BYE ", replay->sgid), 200,
                         NULL);
    }
}

static void register_group(struct captured_call *replay)
{
    const char *sgid = replay->sgid;
    const unsigned number = arc4random();
    raw_peer_send(&replay->raw,
                  far_keep(replay->raw.far,
                           "REGISTER sip:p25dr SIP/2.0\r\nVia: SIP/2.0/UDP " NORTH
                           ";branch=z9hG4bK%u\r\n"
                           "From: <sip:%s@p25dr>;tag=1\r\nTo: <sip:%s@p25dr>\r\nCall-ID: %u\r\n"
                           "CSeq: 1 REGISTER\r\n\r\n",
                           number, sgid, sgid, number));
    raw_peer_await(&replay->raw, "SIP/2.0 200", "REGISTER");
}

/* Only a home's INVITE names an RFSS in its Request-URI. */
static void replay_exchange(struct captured_call *replay, unsigned first)
{
    const char *text = member(first, "text");
    const char *call_id = far_keep(replay->raw.far, "%s", header_of(text, "Call-ID"));
    unsigned steps[MESSAGES] = {0}, count = 0;
    for (unsigned i = first; i < MESSAGES && !(count == 2 && begins(text, "REGISTER")); i++)
        if (!strcmp(header_of(member(i, "text"), "Call-ID"), call_id))
            steps[count++] = i;
    snprintf(replay->sgid, sizeof(replay->sgid), "%.12s", header_of(text, "To") + strlen("<sip:"));
    const bool from_home = begins(text, "INVITE") && !begins(strchr(text, '@'), "@p25dr");
    if (from_home && replay->home)
        register_group(replay);
    (from_home == replay->home ? begin_exchange : answer_exchange)(replay, steps, count);
    site_await_rest(replay->site);
}

static void replay_all(struct site *site, bool home)
{
    load_messages();
    struct captured_call replay = {site, raw_peer_open(site, &site->north), .home = home};
    site->rig->setup.port_settings = "address = 198.18.0.1/24\ngateway = 198.18.0.3";
    far_listen(&site->server, &(struct far_manner){.sdp = CLEAR_SDP});
    site_start(site, .deaf_north = true, .home = true, .rfss = "register_expires = 2s",
               .sections =
                   home ? CAPTURED_GROUPS("lmr_role = home") : CAPTURED_GROUPS("lmr_home = north"));
    for (unsigned i = 0; i < MESSAGES; i++)
        if (begins(member(i, "text"), "INVITE") || begins(member(i, "text"), "REGISTER"))
            replay_exchange(&replay, i);
    raw_peer_close(&replay.raw);
    rig_stop(site->rig);
}

static void as_the_home(void **state)
{
    replay_all(*state, true);
}

static void as_a_serving_rfss(void **state)
{
    replay_all(*state, false);
}

static void between_them_they_received_every_message(void **state)
{
    reference_path(CAPTURED "sip.jsonl");
    for (unsigned i = 0; i < MESSAGES; i++) {
        assert_true(received[i]);
        json_decref(messages[i]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        site_test(as_the_home),
        site_test(as_a_serving_rfss),
        cmocka_unit_test(between_them_they_received_every_message),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
