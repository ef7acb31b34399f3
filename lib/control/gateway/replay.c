#include "lib/control/gateway/replay.h"

#include <errno.h>
#include <pcap/pcap.h>
#include <pcap/sll.h>
#include <stdio_ext.h>
#include <sys/stat.h>

#include "base/bytes.h"
#include "base/memory.h"
#include "lib/control/config/node.h"
#include "lib/proto/files/pcap_file.h"

enum {
    BURST = 32,
    PACKET_MAX = 65536,
    ARENA_SIZE = 3 * PACKET_MAX,
    READ_BUFFER = 256 << 10,
    GAP_MAX_STEPS = 10000000,
};

/* A worker takes together the packets that came while it was busy. */
#define BURST_WINDOW (100 * MICROSECOND)
#define DRAIN_MAX (60 * SECOND)
#define LATEST_SECOND UINT32_MAX /* that classic pcap can hold */

struct replay {
    const char *path;
    pcap_t *in;
    const struct link_layer *link;
    struct pcap_file *out;
    struct plane *plane;
    const struct plane_config *ports;
    uint64_t packet_number;

    struct ethernet_frame burst[BURST];
    size_t burst_count, arena_used;
    nanos burst_start, now;
    uint8_t arena[ARENA_SIZE];
    char read_buffer[READ_BUFFER];
};

static const struct link_layer {
    int type;
    unsigned header_size;
} link_layers[] = {
    {DLT_EN10MB, 0},
    {DLT_RAW, 0},
    {DLT_IPV4, 0},
    {DLT_IPV6, 0},
    {DLT_NULL, 4},
    {DLT_LOOP, 4},
    {DLT_LINUX_SLL, SLL_HDR_LEN},
    {DLT_LINUX_SLL2, SLL2_HDR_LEN},
};

static bool open_input(struct replay *replay, struct error *error)
{
    FILE *file = strcmp(replay->path, "-") ? fopen(replay->path, "rbe") : stdin;
    if (!file)
        return failure(error, "%s: %s", replay->path, strerror(errno));
    if (file != stdin)
        setvbuf(file, replay->read_buffer, _IOFBF, READ_BUFFER);
    __fsetlocking(file, FSETLOCKING_BYCALLER);
    char cause[PCAP_ERRBUF_SIZE];
    replay->in = pcap_fopen_offline_with_tstamp_precision(file, PCAP_TSTAMP_PRECISION_NANO, cause);
    if (!replay->in) {
        fclose(file);
        return failure(error, "%s: not a pcap or pcapng file: %s", replay->path, cause);
    }
    for (size_t i = 0; i < ARRAY_SIZE(link_layers); i++)
        if (link_layers[i].type == pcap_datalink(replay->in))
            replay->link = &link_layers[i];
    return replay->link ||
           failure(error, "%s: its link type is %s; replay reads Ethernet, raw IP and Linux cooked",
                   replay->path,
                   pcap_datalink_val_to_description_or_dlt(pcap_datalink(replay->in)));
}

/* The capture has lost the tag, so take that of the port that has the destination address. */
static uint16_t vlan_of(const struct replay *replay, const uint8_t *packet, size_t size, bool v6)
{
    enum { V4_DESTINATION = 16, V6_DESTINATION = 24 };
    if (size < (v6 ? IPV6_SIZE : IPV4_SIZE))
        return 0;
    struct ip_address destination = ip_from_v4(packet + V4_DESTINATION);
    if (v6)
        memcpy(destination.octets, packet + V6_DESTINATION, sizeof(destination.octets));
    for (unsigned i = 0; i < replay->ports->port_count; i++)
        if (replay->ports->ports[i].vlan &&
            port_has_address(&replay->ports->ports[i], &destination))
            return replay->ports->ports[i].vlan;
    return 0;
}

/* Returns the size of the Ethernet frame that it writes. */
static size_t to_ethernet(const struct replay *replay, const uint8_t *packet, size_t size,
                          uint8_t *out)
{
    uint8_t *body = out;
    if (replay->link->type != DLT_EN10MB) {
        const uint8_t *header = packet;
        const size_t header_size = MIN(replay->link->header_size, size);
        packet += header_size;
        size -= header_size;
        const bool v6 = size && packet[0] >> 4 == 6;
        uint16_t type = v6 ? ETHER_IPV6 : ETHER_IPV4;
        if (header_size >= SLL_HDR_LEN)
            type = bytes_get_be16(replay->link->type == DLT_LINUX_SLL ? packet - 2 : header);
        const struct frame_path path = {
            .destination_mac = {{2, 0, 0, 0, 0, 1}},
            .source_mac = {{2, 0, 0, 0, 0, 2}},
            .vlan = type == ETHER_VLAN ? 0 : vlan_of(replay, packet, size, v6),
        };
        body = frame_put_ethernet(out, &path, type);
    }
    memcpy(body, packet, size);
    return (size_t)(body - out) + size;
}

static nanos feed_burst(struct replay *replay)
{
    const nanos next = plane_feed(replay->plane, replay->burst, replay->burst_count, replay->now);
    replay->burst_count = replay->arena_used = 0;
    return next;
}

/* Heartbeats would fill a leap of years in the capture's clock for as long as the disk lasted. */
static bool cross_gap(struct replay *replay, nanos next, nanos until, struct error *error)
{
    for (unsigned steps = 0; next < until; next = plane_advance(replay->plane, next))
        if (++steps == GAP_MAX_STEPS)
            return failure(error,
                           "%s: packet %llu comes %lld s after the one before, which is "
                           "too long a gap to replay",
                           replay->path, (unsigned long long)replay->packet_number,
                           (long long)((until - replay->now) / SECOND));
    return true;
}

static nanos time_of(const struct pcap_pkthdr *header)
{
    return (nanos)MIN((uint64_t)header->ts.tv_sec, LATEST_SECOND) * SECOND + header->ts.tv_usec;
}

static bool take_packet(struct replay *replay, const struct pcap_pkthdr *header,
                        const uint8_t *packet, struct error *error)
{
    const nanos time = MAX(time_of(header), replay->now);
    if (replay->burst_count == BURST || replay->arena_used > PACKET_MAX ||
        time - replay->burst_start > BURST_WINDOW) {
        const nanos next = feed_burst(replay);
        if (time - replay->now > SECOND && !cross_gap(replay, next, time, error))
            return false;
        replay->burst_start = time;
    }
    replay->now = time;
    struct ethernet_frame *frame = &replay->burst[replay->burst_count++];
    frame->octets = replay->arena + replay->arena_used;
    frame->size = to_ethernet(replay, packet, MIN(header->caplen, PACKET_MAX), frame->octets);
    replay->arena_used += ROUND_UP(frame->size, CACHE_LINE);
    return true;
}

static void drain(struct replay *replay)
{
    nanos next = feed_burst(replay);
    while (plane_spurts(replay->plane) && next <= replay->now + DRAIN_MAX)
        next = plane_advance(replay->plane, next);
}

static void write_frame(void *context, const uint8_t *frame, size_t size, nanos now)
{
    const struct replay *replay = context;
    if (replay->out)
        pcap_file_write(replay->out, frame, size, now);
}

static bool run(struct replay *replay, struct config *config, json_t **counters,
                struct error *error)
{
    struct pcap_pkthdr *header;
    const uint8_t *packet;
    int status = pcap_next_ex(replay->in, &header, &packet);
    replay->now = replay->burst_start = status == 1 ? time_of(header) : 0;
    replay->ports = &config_node(config)->plane;
    const struct offline_ops ops = {.frame = write_frame, .context = replay, .start = replay->now};
    struct gateway *gateway = gateway_open(config, &ops, error);
    if (!gateway)
        return false;
    replay->plane = gateway->plane;

    bool good = true;
    for (; good && status == 1; status = pcap_next_ex(replay->in, &header, &packet)) {
        replay->packet_number++;
        good = take_packet(replay, header, packet, error);
    }
    if (good && status == PCAP_ERROR)
        good = failure(error, "%s: packet %llu: %s", replay->path,
                       (unsigned long long)replay->packet_number + 1, pcap_geterr(replay->in));
    drain(replay);

    struct counters total = {0};
    plane_read_counters(gateway->plane, &total);
    *counters = gateway_counters_to_json(&total, true);
    struct pcap_file *out = replay->out;
    replay->out = NULL; /* the capture's story does not include a shutdown */
    gateway_close(gateway);
    replay->out = out;
    return good;
}

static bool check_distinct(const char *in_path, const char *out_path, struct error *error)
{
    struct stat in, out;
    if (stat(in_path, &in) == 0 && stat(out_path, &out) == 0 && in.st_dev == out.st_dev &&
        in.st_ino == out.st_ino)
        return failure(error, "%s: the output would overwrite the input", out_path);
    return strcmp(out_path, "-") != 0 ||
           failure(error, "standard output is for the counters: name a file for the packets");
}

bool replay_capture(struct config *config, const char *in_path, const char *out_path,
                    json_t **counters, struct error *error)
{
    struct replay *replay = memory_zeroed(sizeof(*replay));
    replay->path = in_path;
    *counters = NULL;
    if (check_distinct(in_path, out_path, error) && open_input(replay, error))
        replay->out = pcap_file_create(out_path, error);
    bool good = false;
    if (replay->out) {
        good = run(replay, config, counters, error);
        good = pcap_file_close(replay->out, error) && good;
    } else {
        config_free(config);
    }
    if (replay->in)
        pcap_close(replay->in);
    free(replay);
    return good;
}
