#include "tests/calls/support/packets.h"

#include "base/memory.h"
#include "tests/support/testing.h"

enum { SPARED_PACKETS = 6, MKI_AND_ROC_SIZE = 12 };

struct walk walk_to(const struct capture *capture, const struct endpoint *destination)
{
    return (struct walk){.capture = capture, .destination = *destination};
}

/* Port 0 stands for any. */
static bool is_for(const struct captured *packet, const struct endpoint *destination,
                   struct frame *frame)
{
    return capture_udp(packet, frame) && ip_equal(&frame->path.destination.ip, &destination->ip) &&
           (!destination->port || frame->path.destination.port == destination->port);
}

bool walk_next(struct walk *walk)
{
    while (walk->next < walk->capture->count) {
        const struct captured *packet = &walk->capture->packets[walk->next++];
        walk->time = packet->time;
        if (is_for(packet, &walk->destination, &walk->frame))
            return true;
    }
    return false;
}

struct rtp_packet walk_rtp(const struct walk *walk)
{
    struct rtp_packet packet = {0};
    assert_int_equal(rtp_parse(walk->frame.payload, walk->frame.size, &packet), PACKETS_USED);
    return packet;
}

struct issi_packet walk_issi(const struct walk *walk)
{
    const struct rtp_packet rtp = walk_rtp(walk);
    struct issi_packet packet;
    assert_true(issi_parse(rtp.payload, rtp.payload_size, &packet));
    return packet;
}

size_t packets_to(const struct capture *capture, const struct endpoint *destination)
{
    size_t count = 0;
    for (struct walk at = walk_to(capture, destination); walk_next(&at);)
        count++;
    return count;
}

size_t issi_packets_to(const struct capture *capture, const struct endpoint *destination,
                       enum issi_type type)
{
    size_t count = 0;
    for (struct walk at = walk_to(capture, destination); walk_next(&at);)
        count += walk_issi(&at).type == type;
    return count;
}

unsigned impair(struct capture *capture, const struct endpoint *destination,
                struct bad_network impairment)
{
    const size_t total = packets_to(capture, destination);
    struct capture impaired = {0};
    unsigned lost = 0;
    for (size_t i = 0, seen = 0; i < capture->count; i++) {
        const struct captured *packet = &capture->packets[i];
        struct frame frame;
        const bool exposed = is_for(packet, destination, &frame) && ++seen > SPARED_PACKETS &&
                             seen + SPARED_PACKETS <= total;
        unsigned copies = 1;
        if (exposed && seeded_random(&impairment.seed) % 100 < impairment.loss_percent)
            copies = 0;
        else if (exposed && seeded_random(&impairment.seed) % 100 < impairment.repeat_percent)
            copies = 2;
        lost += !copies;
        while (copies--) {
            const nanos late =
                exposed ? seeded_random(&impairment.seed) % (impairment.jitter + 1) : 0;
            capture_add(&impaired, packet->time + late, packet->octets, packet->size);
        }
    }
    capture_free(capture);
    *capture = impaired;
    return lost;
}

struct nonce {
    uint8_t octets[MKI_AND_ROC_SIZE + 6];
};

struct nonces {
    struct nonce *items;
    size_t count;
};

static uint8_t *add_nonce(struct nonces *nonces)
{
    nonces->items = memory_extend(nonces->items, nonces->count, sizeof(struct nonce));
    return memset(&nonces->items[nonces->count++], 0, sizeof(struct nonce));
}

static size_t assert_all_differ(struct nonces nonces)
{
    size_t repeats = 0;
    for (size_t i = 0; i < nonces.count; i++)
        for (size_t j = 0; j < i; j++)
            repeats += !memcmp(&nonces.items[i], &nonces.items[j], sizeof(struct nonce));
    free(nonces.items);
    assert_int_equal(repeats, 0);
    return nonces.count;
}

size_t assert_srtp_indexes_differ(const struct capture *output, const struct ip_address *phones)
{
    struct nonces nonces = {0};
    for (struct walk at = walk_to(output, &(struct endpoint){.ip = *phones}); walk_next(&at);) {
        const struct rtp_header header = walk_rtp(&at).header;
        uint8_t *nonce = add_nonce(&nonces);
        bytes_put_be32(nonce, header.ssrc);
        bytes_put_be16(nonce + 4, header.sequence);
        memcpy(nonce + 6, at.frame.payload + at.frame.size - MKI_AND_ROC_SIZE, MKI_AND_ROC_SIZE);
    }
    return assert_all_differ(nonces);
}

size_t assert_p25_mis_differ(const struct capture *output, const struct ip_address *radios)
{
    struct nonces nonces = {0};
    uint8_t words[UINT8_MAX + 1][P25_WORD_SIZE] = {0}; /* by the low octet of the port */
    for (struct walk at = walk_to(output, &(struct endpoint){.ip = *radios}); walk_next(&at);) {
        const struct issi_packet packet = walk_issi(&at);
        uint8_t *word = words[(uint8_t)at.frame.path.destination.port];
        if (packet.has_header)
            bytes_put_be64(add_nonce(&nonces), packet.header.sync.mi);
        for (unsigned i = 0; i < packet.voice_count; i++) {
            const unsigned piece = packet.voice[i].position - P25_SYNC_FIRST;
            if (piece < P25_WORD_PIECES)
                memcpy(word + piece * P25_PIECE_SIZE, packet.voice[i].piece, P25_PIECE_SIZE);
            if (piece == P25_WORD_PIECES - 1)
                memcpy(add_nonce(&nonces), word, sizeof(uint64_t));
        }
    }
    return assert_all_differ(nonces);
}
