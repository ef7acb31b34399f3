/* Whole calls through the real worker code: RTP, SRTP, payloads, floor control and the radio legs.
 * An input is an octet that chooses the call's settings, and then datagrams. Each has an octet for
 * its flow, one for its delay, and two for its size. */
#include "lib/control/gateway/calls.h"
#include "base/bytes.h"
#include "codecs/amrwb/amrwb.h"
#include "lib/lab/station.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/offline.h"
#include "tests/support/link_key.h"

enum variant {
    ENCRYPTED = 1,
    OTHER_FORM = 2, /* octet-aligned, a short MKI, the serving role and the ISI */
    FLOOR_SHIFT = 2,
    CARRIAGE_SHIFT = 4,
    CONTROLLED =
        64, /* the DFSI's control service; on the others, floor control on the voice port */
    OTHER_LINK = 128, /* an ISSI home with two serving RFSSs; TETRA under AES-CM */
};
enum { FLOWS = 4, RECORD_HEADER = 4, MAX_RECORDS = 64, SEED_MAX = 8192, SEED_FRAMES = 20 };

#define DELAY_UNIT (10 * MILLISECOND)
#define LONGEST (20 * SECOND) /* on the virtual clock */

static enum lmr_kind kind;
static struct gateway *gateway;
static nanos now = SECOND;

struct fuzz_script {
    uint8_t octets[SEED_MAX];
    size_t size;
    nanos time;
};

/* While a seed is recorded: what the stations sent, and what they were sent. */
static struct {
    struct lab_group group;
    struct station *stations[SIDE_COUNT];
    struct fuzz_script said, answered;
    struct inbox {
        struct station *station;
        uint8_t payload[FRAME_MAX];
        size_t size;
    } inbox[MAX_RECORDS];
    unsigned inbox_count;
} take;

static struct lab_group group_of(unsigned variant)
{
    const bool other = variant & OTHER_FORM;
    struct lab_group group = fuzz_group(kind == LMR_TETRA && other ? LMR_TETRA_ISI : kind,
                                        (variant >> FLOOR_SHIFT & 3) % 3);
    struct call_config *call = &group.call;
    if (!(variant & ENCRYPTED)) {
        call->mcptt.clear = true;
        *call->lmr.key = *call->floor.key = '\0';
    }
    call->mcptt.octet_aligned = call->floor.queueing = other;
    call->mcptt.mki_size = other ? 4 : 8;
    call->lmr.role = other ? LMR_SERVING : LMR_HOME;
    call->carriage = (variant >> CARRIAGE_SHIFT & 3) % 3;
    if (variant & CONTROLLED && kind == LMR_P25_DFSI) {
        call->lmr.control_local = (struct endpoint){call->lmr.local.ip, 7000};
        call->lmr.control_remote = (struct endpoint){call->lmr.remote.ip, 7000};
    } else if (variant & CONTROLLED && call->floor.role != FLOOR_NONE) {
        call->floor.local = call->mcptt.local;
        call->floor.remote = call->mcptt.remote;
    }
    if (variant & OTHER_LINK && kind == LMR_TETRA)
        group.srtp.suite = other ? SRTP_AES_CM_SHA1_32 : SRTP_AES_CM_SHA1_80;
    return group;
}

static struct endpoint second_rfss(const struct call_config *call)
{
    return (struct endpoint){call->lmr.remote.ip, call->lmr.remote.port + 2};
}

/* NULL if the gateway refuses those settings. */
static struct live_call *add_call(const struct lab_group *group, unsigned variant)
{
    const struct lmr_config *lmr = &group->call.lmr;
    if (kind == LMR_TETRA && *lmr->key) {
        struct link_key key = {.kind = KEY_SRTP, .srtp = group->srtp};
        memcpy(key.name, lmr->key, sizeof(key.name));
        REQUIRE(publish_link_key(gateway->context.keys, &key, &fuzz_error));
    }
    struct live_call *call = calls_prepare(gateway, &group->call, "fuzz", NULL, &fuzz_error);
    if (call && !calls_change(gateway, NULL, 0, &call, 1, &fuzz_error)) {
        calls_discard(gateway, call);
        return NULL;
    }
    if (call && variant & OTHER_LINK && kind == LMR_P25_ISSI && lmr->role == LMR_HOME) {
        const struct branch_peer peers[] = {{lmr->remote, lmr->payload_type},
                                            {second_rfss(&group->call), lmr->payload_type}};
        REQUIRE(plane_branch(gateway->plane, call->call, peers, ARRAY_SIZE(peers), &fuzz_error));
    }
    return call;
}

/* Towards the gateway. Its destination port is 0 if the call has no such flow. */
static struct frame_path path_of(const struct call_config *call, unsigned flow)
{
    const bool issi = kind == LMR_P25_ISSI;
    const struct endpoint ends[FLOWS][2] = {{call->mcptt.remote, call->mcptt.local},
                                            {call->floor.remote, call->floor.local},
                                            {call->lmr.remote, call->lmr.local},
                                            {issi ? second_rfss(call) : call->lmr.control_remote,
                                             issi ? call->lmr.local : call->lmr.control_local}};
    return (struct frame_path){.destination_mac = {{2, 0, 0, 0, 0, 1}},
                               .source_mac = {{2, 0, 0, 0, 0, 2}},
                               .source = ends[flow % FLOWS][0],
                               .destination = ends[flow % FLOWS][1]};
}

static void feed(const struct frame_path *path, const uint8_t *payload, size_t size)
{
    uint8_t octets[FRAME_MAX];
    struct ethernet_frame frame = {.size = frame_build_udp(octets, path, payload, size)};
    frame.octets = fuzz_copy(octets, frame.size);
    plane_feed(gateway->plane, &frame, 1, now);
    free(frame.octets);
}

/* Returns how many packets have been used. */
static uint64_t check_counters(void)
{
    struct counters total = {0};
    plane_read_counters(gateway->plane, &total);
    uint64_t ended = total.values[PACKETS_USED];
    for (enum counter counter = 0; counter < COUNTER_COUNT; counter++)
        ended += counter_is_drop(counter) ? total.values[counter] : 0;
    REQUIRE(ended == total.values[PACKETS_IN]);
    return total.values[PACKETS_USED];
}

static bool run(const uint8_t *input, size_t size)
{
    if (!size)
        return false;
    const struct lab_group group = group_of(input[0]);
    struct live_call *call = add_call(&group, input[0]);
    if (!call)
        return false;
    const uint64_t used_before = check_counters();
    const nanos end = now + LONGEST;
    for (size_t at = 1, n = 0; at + RECORD_HEADER <= size && n < MAX_RECORDS && now < end; n++) {
        struct frame_path path = path_of(&group.call, input[at]);
        now += input[at + 1] * DELAY_UNIT;
        const size_t claimed = bytes_get_be16(input + at + 2) % (FLOW_MAX_PAYLOAD + 1);
        at += RECORD_HEADER;
        const size_t length = MIN(claimed, size - at);
        if (path.destination.port)
            feed(&path, input + at, length);
        at += length;
    }
    plane_advance(gateway->plane, now += SECOND);
    calls_remove(gateway, call);
    REQUIRE(plane_spurts(gateway->plane) == 0);
    return check_counters() > used_before || failure(&fuzz_error, "no packet was used");
}

static void record(struct fuzz_script *script, const struct endpoint *local, const uint8_t *payload,
                   size_t size)
{
    unsigned flow = 0;
    while (flow < FLOWS && path_of(&take.group.call, flow).destination.port != local->port)
        flow++;
    if (script->size + RECORD_HEADER + size > SEED_MAX)
        return;
    uint8_t *out = script->octets + script->size;
    out[0] = (uint8_t)flow;
    out[1] = (uint8_t)((now - script->time) / DELAY_UNIT);
    bytes_put_be16(out + 2, (uint16_t)size);
    memcpy(out + RECORD_HEADER, payload, size);
    script->size += RECORD_HEADER + size;
    script->time = now;
}

static void from_station(void *context, const struct endpoint *source,
                         const struct endpoint *destination, const uint8_t *payload, size_t size,
                         nanos time)
{
    struct frame_path path = path_of(&take.group.call, 0);
    path.source = *source;
    path.destination = *destination;
    record(&take.said, destination, payload, size);
    feed(&path, payload, size);
}

static void from_gateway(void *context, const uint8_t *octets, size_t size, nanos time)
{
    struct frame frame;
    REQUIRE(frame_parse((uint8_t *)octets, size, CHECKSUMS_VERIFY, &frame) == PACKETS_USED);
    if (!take.stations[0])
        return;
    record(&take.answered, &frame.path.source, frame.payload, frame.size);
    for (enum side side = 0; side < SIDE_COUNT && take.inbox_count < MAX_RECORDS; side++)
        if (station_is_at(take.stations[side], &frame.path.source, &frame.path.destination)) {
            struct inbox *letter = &take.inbox[take.inbox_count++];
            *letter = (struct inbox){take.stations[side], .size = frame.size};
            memcpy(letter->payload, frame.payload, frame.size);
        }
}

static void ignore_speech(void *context, const struct heard_frame *heard, nanos time)
{
}

static void converse(enum side talker)
{
    const enum codec_format format = take.stations[talker]->type->format;
    const uint8_t sizes[FORMAT_COUNT] = {amrwb_frame_octets(0), IMBE_FRAME_SIZE, TETRA_FRAME_SIZE};
    struct coded_frame frames[SEED_FRAMES];
    for (unsigned i = 0; i < SEED_FRAMES; i++)
        frames[i] = (struct coded_frame){.bits = {i, 1, 2}, .size = sizes[format]};
    const struct frame_list speech = {frames, SEED_FRAMES, format};
    station_talk(take.stations[talker], &speech, now);
    for (const nanos end = now + SECOND; now < end; now += DELAY_UNIT) {
        plane_advance(gateway->plane, now);
        for (unsigned i = 0; i < take.inbox_count; i++)
            station_receive(take.inbox[i].station, take.inbox[i].payload, take.inbox[i].size, now);
        take.inbox_count = 0;
        for (enum side side = 0; side < SIDE_COUNT; side++)
            station_run(take.stations[side], now);
    }
}

/* What the lab's stations send in one spurt is a seed. In clear, so is what the gateway sends them,
 * which has forms that they lack. */
static void sow(unsigned variant, enum side talker)
{
    take.group = group_of(variant);
    take.said = take.answered = (struct fuzz_script){{variant}, 1, now};
    const struct station_ops ops = {from_station, ignore_speech, NULL};
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        const struct station_config config = {.uri = "sip:ann@mc.example", .unit = 4711};
        take.stations[side] = station_create(side, &take.group, &config, &ops, &fuzz_error);
        REQUIRE(take.stations[side]);
    }
    struct live_call *call = add_call(&take.group, variant);
    REQUIRE(call);
    converse(talker);
    calls_remove(gateway, call);
    for (enum side side = 0; side < SIDE_COUNT; side++)
        station_destroy(take.stations[side]);
    take.stations[0] = NULL;
    take.inbox_count = 0;
    fuzz_seed(take.said.octets, take.said.size);
    if (!(variant & ENCRYPTED) && run(take.answered.octets, take.answered.size))
        fuzz_seed(take.answered.octets, take.answered.size);
}

static void prepare(enum lmr_kind lmr, enum side talker)
{
    static const struct offline_ops ops = {
        .frame = from_gateway, .start = SECOND, .wall_offset = 1700000000 * SECOND};
    kind = lmr;
    gateway = fuzz_gateway(kind, &ops);
    for (unsigned form = 0; form <= (ENCRYPTED | OTHER_FORM); form++) {
        sow(form, talker);
        for (unsigned role = FLOOR_PARTICIPANT; talker == SIDE_MCPTT && role <= FLOOR_SERVER;
             role++)
            sow(form | role << FLOOR_SHIFT, role == FLOOR_SERVER ? SIDE_MCPTT : SIDE_LMR);
    }
    if (talker == SIDE_LMR) {
        sow(CARRY_PASSED << CARRIAGE_SHIFT, talker);
        sow(CARRY_END_TO_END << CARRIAGE_SHIFT, talker);
    }
    if (talker == SIDE_MCPTT)
        sow(CONTROLLED | FLOOR_SERVER << FLOOR_SHIFT, talker);
    for (unsigned form = 0; kind != LMR_P25_DFSI && form <= (ENCRYPTED | OTHER_FORM); form++)
        sow(OTHER_LINK | form, talker);
}

static void prepare_mcptt(void)
{
    prepare(LMR_P25_ISSI, SIDE_MCPTT);
}

static void prepare_issi(void)
{
    prepare(LMR_P25_ISSI, SIDE_LMR);
}

static void prepare_dfsi(void)
{
    prepare(LMR_P25_DFSI, SIDE_LMR);
    /* The station acknowledges a connection, and sends a heartbeat. */
    static const uint8_t control[] = {CONTROLLED, 3, 1,    0,    9, 2, 1, 0, 1, 0,
                                      0,          2, 0x9c, 0x40, 3, 1, 0, 2, 1, 1};
    fuzz_seed(control, sizeof(control));
}

static void prepare_tetra(void)
{
    prepare(LMR_TETRA, SIDE_LMR);
}

const struct fuzz_target mcptt_call_target = {run, prepare_mcptt};
const struct fuzz_target issi_call_target = {run, prepare_issi};
const struct fuzz_target dfsi_call_target = {run, prepare_dfsi};
const struct fuzz_target tetra_call_target = {run, prepare_tetra};
