/* One P25 radio's transmission, delivered to a leg packet by packet on either interface. */
#pragma once

#include "lib/datapath/lmr/dfsi/packet.h"
#include "tests/unit/datapath/lmr/lmr_bench.h"

enum { OUR_GROUP = 0x333, OTHER_GROUP = 0x444, OWN_ID = 7, OTHER_ID = 8 };

/* A test may change any of this between packets. */
struct air {
    struct leg_bench *bench;
    struct rtp_header rtp;
    uint16_t source_port;
    bool unnumbered; /* the sequence number stands still */
    uint8_t tsn, options, errors;
    uint16_t nac, group;             /* the second is the header's */
    struct p25_link_control control; /* its source is the talker on the ISSI too */
    uint8_t control_flags, manufacturer;
    const char *key;      /* the name, in the leg's table, of the key that the radio has */
    struct p25_sync sync; /* that the next superframe will have */
    unsigned frames;      /* so far */
    uint8_t keystream[P25_KEYSTREAM_SIZE];
};

/* A leg of OUR_GROUP. Its key is "dispatch", with OWN_ID; the table has "police" too. */
struct leg_bench *air_bench_open(enum lmr_kind kind, enum lmr_role role, enum carriage carriage);
void air_put_key(struct leg_bench *bench, const char *name, uint16_t id, uint16_t sln,
                 uint8_t keyset);

/* With a NULL key it is clear. Radios of different units have different numbers in all else. */
struct air air_radio(struct leg_bench *bench, uint32_t unit, uint16_t group, const char *key);
/* From the next header or encryption sync on. */
void air_use_key(struct air *air, const char *key);

/* Each returns the fate of its last packet. */
enum counter air_deliver(struct air *air, const uint8_t *payload, size_t size);
enum counter air_start(struct air *air); /* on the ISSI, a Request to a home */
enum counter air_header(struct air *air);
enum counter air_end(struct air *air);
enum counter air_send(struct air *air, const struct p25_voice *voice);
/* So many frames, 20 ms apart. */
enum counter air_talk(struct air *air, unsigned frames);

/* The next frame, which is not delivered. With NULL `bits`, every octet is the unit's low one. */
struct p25_voice air_next(struct air *air, const uint8_t *bits);

/* How many frames of that radio's the leg has passed on in clear. */
unsigned air_heard(const struct air *air);
