/* Looking into captures, and altering them. */
#pragma once

#include "lib/datapath/lmr/issi/packet.h"
#include "lib/datapath/rtp/rtp.h"
#include "lib/lab/capture.h"

/* Walks the datagrams that a capture has for one destination:
 *     for (struct walk at = walk_to(capture, &destination); walk_next(&at);) */
struct walk {
    const struct capture *capture;
    struct endpoint destination;
    size_t next;
    nanos time;
    struct frame frame;
};

struct walk walk_to(const struct capture *capture, const struct endpoint *destination);
bool walk_next(struct walk *walk);

/* Of the walk's datagram, which must parse. */
struct rtp_packet walk_rtp(const struct walk *walk);
struct issi_packet walk_issi(const struct walk *walk);

size_t packets_to(const struct capture *capture, const struct endpoint *destination);
size_t issi_packets_to(const struct capture *capture, const struct endpoint *destination,
                       enum issi_type type);

/* A bad network on the way to one destination. It spares the first and the last few packets, so
 * that a spurt begins and ends where it would have. */
struct bad_network {
    unsigned loss_percent, repeat_percent;
    nanos jitter; /* each packet is up to so late, which reorders them */
    uint64_t seed;
};

/* Returns how many packets it lost. */
unsigned impair(struct capture *capture, const struct endpoint *destination,
                struct bad_network impairment);

/* Neither in the gateway's output nor across several may two SRTP packets share a key, an SSRC and
 * an index, or two P25 superframes an MI. Each returns how many it compared. */
size_t assert_srtp_indexes_differ(const struct capture *output, const struct ip_address *phones);
size_t assert_p25_mis_differ(const struct capture *output, const struct ip_address *radios);
