#include "lib/lab/capture.h"

#include <pcap/pcap.h>

#include "base/memory.h"
#include "lib/proto/files/pcap_file.h"

struct captured *capture_add(struct capture *capture, nanos time, const uint8_t *octets,
                             size_t size)
{
    capture->packets = memory_extend(capture->packets, capture->count, sizeof(*capture->packets));
    struct captured *place = &capture->packets[capture->count++];
    for (; place > capture->packets && place[-1].time > time; place--)
        *place = place[-1];
    *place = (struct captured){time, size, memcpy(memory_zeroed(size), octets, size)};
    return place;
}

struct captured *capture_add_udp(struct capture *capture, nanos time, const struct frame_path *path,
                                 const uint8_t *payload, size_t size)
{
    uint8_t *frame = memory_zeroed(FRAME_MAX + size);
    struct captured *added =
        capture_add(capture, time, frame, frame_build_udp(frame, path, payload, size));
    free(frame);
    return added;
}

void capture_merge(struct capture *capture, const struct capture *more)
{
    for (size_t i = 0; i < more->count; i++)
        capture_add(capture, more->packets[i].time, more->packets[i].octets, more->packets[i].size);
}

void capture_free(struct capture *capture)
{
    for (size_t i = 0; i < capture->count; i++)
        free(capture->packets[i].octets);
    free(capture->packets);
    *capture = (struct capture){0};
}

bool capture_udp(const struct captured *packet, struct frame *frame)
{
    return frame_parse(packet->octets, packet->size, CHECKSUMS_VERIFY, frame) == PACKETS_USED &&
           frame->kind == FRAME_UDP;
}

bool capture_read(struct capture *capture, const char *path, struct error *error)
{
    char cause[PCAP_ERRBUF_SIZE];
    pcap_t *file = pcap_open_offline(path, cause);
    if (!file)
        return failure(error, "%s: %s", path, cause);
    struct pcap_pkthdr *header;
    const uint8_t *octets;
    int status;
    while ((status = pcap_next_ex(file, &header, &octets)) == 1)
        capture_add(capture, header->ts.tv_sec * SECOND + header->ts.tv_usec * MICROSECOND, octets,
                    header->caplen);
    const bool whole = status != PCAP_ERROR || failure(error, "%s: %s", path, pcap_geterr(file));
    pcap_close(file);
    return whole;
}

bool capture_write(const struct capture *capture, const char *path, struct error *error)
{
    struct pcap_file *file = pcap_file_create(path, error);
    if (!file)
        return false;
    for (size_t i = 0; i < capture->count; i++) {
        const struct captured *packet = &capture->packets[i];
        pcap_file_write(file, packet->octets, packet->size, packet->time);
    }
    return pcap_file_close(file, error);
}
