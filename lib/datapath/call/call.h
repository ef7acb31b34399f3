/* One call: its legs, the spurt that passes from one to the rest, and its codecs. */
#pragma once

#include "lib/datapath/leg/leg.h"

struct call;
struct directory;
struct key_table;

/* What all calls of a process have in common. It outlives them. */
struct call_context {
    struct key_table *keys;
    struct directory *directory;
    enum codec_engine engine;
    enum codec_isa isa;
    char identity[CALL_URI_MAX]; /* the gateway's own */
};

/* On the control thread. A call is destroyed before it is attached to a scheduler, or after it has
 * been detached. */
struct call *call_create(const struct call_config *config, const struct call_context *context,
                         struct error *error);
void call_destroy(struct call *call);

/* Any thread may ask, but only the call's worker may read what call_redirect changes. */
const struct call_config *call_configuration(const struct call *call);
uint64_t call_serial(const struct call *call); /* never reused in this process */
size_t call_memory(const struct call *call);
enum { CALL_MAX_FLOWS = SIDE_COUNT * LEG_MAX_FLOWS };
unsigned call_flows(struct call *call, struct flow *flows[CALL_MAX_FLOWS]);
const struct counters *call_counters(const struct call *call, enum side side);

/* On the call's worker. Takes the remote endpoints and `down` from
 * `config`, and the names of its keys, which must stand for the same keys as before. It disturbs
 * nothing else. */
void call_redirect(struct call *call, const struct call_config *config);

/* On the control thread, before scheduler_branch. False if its radio leg can have only one peer. */
bool call_prepare_branches(struct call *call);
/* On its worker: NULL, or LEG_MAX_BRANCHES more flows that send from the radio leg's port. */
struct flow *call_branches(const struct call *call);

enum call_state { CALL_IDLE, CALL_REQUESTING, CALL_TALKING };

struct call_status {
    enum call_state state;
    enum side from; /* of the current spurt, or else the last one; so are the next three */
    struct talker talker;
    nanos duration;
    float level_db;         /* of its speech, against full scale, before any gain */
    enum counter last_drop; /* the reason for a silent call; PACKETS_USED if none yet */
    enum side last_drop_side;
    nanos since_drop;
    nanos since_packet[SIDE_COUNT]; /* NEVER if none has come */
};

/* On the call's worker. */
void call_read_status(const struct call *call, nanos now, struct call_status *status);

enum call_event_kind {
    EVENT_SPURT_BEGAN,
    EVENT_TALKER_NAMED,
    EVENT_SPURT_ENDED,
    EVENT_SPURT_REFUSED,
    EVENT_DROPPING, /* at most one every few seconds for each side of a call */
};

/* From a worker to the control thread. The call may be gone by the time that it is read. */
struct call_event {
    enum call_event_kind kind;
    uint64_t call_serial;
    char call_name[CALL_NAME_MAX];
    char link_name[CALL_NAME_MAX]; /* empty unless `side` is one of its links */
    nanos wall_time;
    enum side side; /* of the talker, or of the dropped packet */
    struct talker talker;
    enum verdict verdict; /* why it was refused or cut off; VERDICT_GRANTED for a plain end */
    enum counter drop;
    struct endpoint source; /* of the dropped packet */
    nanos duration;         /* these four describe an ended spurt */
    uint32_t frames, concealed;
    float level_db;
};

extern const char *const side_names[SIDE_COUNT];
