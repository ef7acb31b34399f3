/* Parsers of single packets, and of captures. */
#include "base/file.h"
#include "lib/control/config/config.h"
#include "lib/control/gateway/replay.h"
#include "lib/datapath/mcptt/floor/message.h"
#include "lib/datapath/net/discovery.h"
#include "lib/lab/capture.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/offline.h"

static struct port_config ours, theirs;

static bool run_frame(const uint8_t *input, size_t size)
{
    bool used = false;
    for (enum checksum_trust trust = 0; trust <= CHECKSUMS_VERIFIED; trust++) {
        uint8_t *octets = fuzz_copy(input, size), reply[FRAME_MAX];
        struct frame frame, answer;
        struct discovery found = {0};
        if (frame_parse(octets, size, trust, &frame) == PACKETS_USED) {
            REQUIRE(frame.payload >= octets && frame.payload + frame.size <= octets + size);
            used = true;
            if (frame.kind != FRAME_UDP)
                discovery_receive(&ours, &frame, reply, &found);
        }
        REQUIRE(found.reply_size <= FRAME_MAX);
        if (found.reply_size)
            frame_parse(reply, found.reply_size, CHECKSUMS_VERIFY, &answer);
        free(octets);
    }
    return used;
}

static struct port_config host(uint8_t number, const char *v4, const char *v6)
{
    struct port_config port = {.addresses = {{.prefix = 24}, {.prefix = 64}},
                               .address_count = 2,
                               .mac = {{2, 0, 0, 0, 0, number}}};
    REQUIRE(ip_from_text(v4, &port.addresses[0].ip) && ip_from_text(v6, &port.addresses[1].ip));
    return port;
}

/* UDP, ping and discovery, on both IP versions, with and without a VLAN. */
static struct capture sample_frames(void)
{
    ours = host(1, "198.18.0.1", "2001:db8::1");
    theirs = host(2, "198.18.0.2", "2001:db8::2");
    struct capture frames = {0};
    uint8_t out[FRAME_MAX];
    for (unsigned i = 0; i < 4; i++) {
        const struct frame_path path = {ours.mac, theirs.mac, .vlan = i / 2,
                                        .source = {theirs.addresses[i % 2].ip, 20000},
                                        .destination = {ours.addresses[i % 2].ip, 20000}};
        capture_add_udp(&frames, SECOND, &path, (const uint8_t *)"voice", 5);
        capture_add(&frames, SECOND, out, discovery_solicit(out, &theirs, &path.destination.ip));
        capture_add(&frames, SECOND, out, discovery_announce(out, &theirs, &path.source.ip));
    }
    const struct frame_path path = {ours.mac, theirs.mac, .source.ip = theirs.addresses[0].ip,
                                    .destination.ip = ours.addresses[0].ip};
    static const uint8_t ping[] = {8, 0, 0xf7, 0xff, 0, 0, 0, 0};
    uint8_t *body = frame_put_ip(out, &path, PROTOCOL_ICMP, sizeof(ping));
    memcpy(body, ping, sizeof(ping));
    capture_add(&frames, SECOND, out, (size_t)(body - out) + sizeof(ping));
    return frames;
}

static void prepare_frame(void)
{
    struct capture frames = sample_frames();
    for (size_t i = 0; i < frames.count; i++)
        fuzz_seed(frames.packets[i].octets, frames.packets[i].size);
    capture_free(&frames);
}

static char *config_file;

static bool run_capture(const uint8_t *input, size_t size)
{
    struct config *config = config_load(config_file, &fuzz_error);
    REQUIRE(config);
    json_t *counters;
    const bool good = replay_capture(config, fuzz_file("in.pcap", input, size), "/dev/null",
                                     &counters, &fuzz_error);
    json_decref(counters);
    return good;
}

static void prepare_capture(void)
{
    fuzz_file("keys.ini", "", 0);
    config_file = memory_text(fuzz_file("crossband.ini", FUZZ_NODE, strlen(FUZZ_NODE)));
    struct capture frames = sample_frames();
    const char *path = fuzz_file("seed.pcap", "", 0);
    REQUIRE(capture_write(&frames, path, &fuzz_error));
    size_t size;
    uint8_t *octets = file_read(path, 1 << 16, &size, &fuzz_error);
    fuzz_seed(octets, size);
    free(octets);
    capture_free(&frames);
}

/* Whatever is read can be written, and read again. */
static bool run_floor(const uint8_t *input, size_t size)
{
    enum floor_reading reading = READ_MALFORMED;
    for (const uint8_t *at = input; at < input + size;) {
        struct floor_message message, again;
        reading = floor_read(&at, input + size, &message);
        if (reading == READ_MALFORMED)
            break;
        if (reading != READ_MESSAGE)
            continue;
        uint8_t out[FLOOR_MESSAGE_MAX];
        const uint8_t *written = out, *end = out + floor_write(&message, out);
        REQUIRE(floor_read(&written, end, &again) == READ_MESSAGE && written == end);
        REQUIRE(again.type == message.type && !strcmp(again.uri, message.uri));
        REQUIRE(floor_same_track(&again.track, &message.track));
    }
    return reading == READ_MESSAGE;
}

static void prepare_floor(void)
{
    for (enum floor_type type = FLOOR_REQUEST; type <= FLOOR_REVOKE; type++) {
        struct floor_message message = {.type = type, .ssrc = 7};
        floor_set(&message, FIELD_PRIORITY, 1 << 8);
        floor_set(&message, FIELD_CAUSE, DENY_TAKEN);
        floor_set(&message, FIELD_INDICATOR, INDICATOR_NORMAL);
        floor_set_ssrc(&message, 9);
        message.track = (struct floor_track){10, {1, 4, 'u', 's', 'e', 'r', 0, 0, 0, 7}};
        floor_set_uri(&message, "sip:ann@mc.example");
        uint8_t out[FLOOR_MESSAGE_MAX];
        fuzz_seed(out, floor_write(&message, out));
    }
}

const struct fuzz_target frame_target = {run_frame, prepare_frame};
const struct fuzz_target capture_target = {run_capture, prepare_capture};
const struct fuzz_target floor_target = {run_floor, prepare_floor};
