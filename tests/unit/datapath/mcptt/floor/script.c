#include "tests/unit/datapath/mcptt/floor/script.h"

#include <stdlib.h>
#include <unistd.h>

#include "lib/datapath/lmr/issi/packet.h"
#include "tests/support/command.h"

static struct flight seen[1024];
static unsigned seen_count;

struct floor_message with(enum floor_type type, enum floor_field field, uint16_t value)
{
    struct floor_message message = {.type = type};
    floor_set(&message, field, value);
    return message;
}

struct floor_message naming(enum floor_type type, const char *uri)
{
    struct floor_message message = {.type = type};
    floor_set_uri(&message, uri);
    return message;
}

enum counter tell(struct floor_message message)
{
    uint8_t packet[FLOOR_MESSAGE_MAX];
    const enum counter fate =
        stage_deliver(&stage.group.call.floor.local, NULL, packet, floor_write(&message, packet));
    stage_pass(MOMENT);
    return fate;
}

enum counter tell_type(enum floor_type type)
{
    return tell((struct floor_message){.type = type});
}

struct floor_message expect_at(enum floor_type type, const char *file, int line)
{
    _assert_true(stage.read < stage.logged, "a floor message was sent", file, line);
    const struct flight *flight = &stage.log[stage.read++ % STAGE_LOG];
    struct floor_message message;
    assert_int_equal(
        floor_read(&(const uint8_t *){flight->octets}, flight->octets + flight->size, &message),
        READ_MESSAGE);
    _assert_int_equal(message.type, type, file, line);
    assert_true(seen_count < ARRAY_SIZE(seen));
    seen[seen_count++] = *flight;
    return message;
}

void radio_signals(unsigned issi_type, uint32_t unit)
{
    static uint16_t sequence;
    const struct lmr_config *lmr = &stage.group.call.lmr;
    const struct issi_packet packet = {
        .type = issi_type, .tsn = 40, .has_talker = issi_type != ISSI_END, .talker.unit = unit};
    const struct rtp_header header = {.sequence = sequence++, .payload_type = lmr->payload_type};
    uint8_t octets[FLOW_MAX_PAYLOAD];
    const size_t size = issi_write(&packet, rtp_write_header(octets, &header));
    stage_deliver(&lmr->local, NULL, octets, RTP_HEADER_SIZE + size);
    stage_pass(MOMENT);
}

void assert_dissected(const char *types)
{
    char path[] = "/tmp/crossband-floor-XXXXXX", expected[64];
    FILE *out = fdopen(mkstemp(path), "w");
    for (const struct flight *flight = seen; flight < seen + seen_count; flight++) {
        fputs("000000", out);
        for (size_t i = 0; i < flight->size; i++)
            fprintf(out, " %02x", flight->octets[i]);
        fputc('\n', out);
    }
    fclose(out);
    /* An expert note would show beside the type. */
    const char *dissected = run_command(
        "text2pcap -q -u 40002,50002 %s - 2>/dev/null | tshark -n -r - -d udp.port==50002,rtcp "
        "-T fields -e rtcp.app.subtype -e rtcp.app.name -e _ws.expert.message 2>/dev/null | "
        "sed 's/\\tMCPT\\t$//' > %s.out; wc -l < %s.out; sort -u %s.out | sort -n | xargs; rm "
        "%s.out",
        path, path, path, path, path);
    unlink(path);
    snprintf(expected, sizeof(expected), "%u\n%s\n", seen_count, types);
    assert_string_equal(dissected, expected);
}
