/* The relay of LMR key management messages (TS 23.283 10.12): what its files share. All of it runs
 * on the control thread. See docs/key-relay.md. */
#pragma once

#include "lib/control/loop/work.h"
#include "lib/control/otar/queue.h"
#include "lib/control/sip/sip.h"

enum relay_refusal {
    REFUSAL_NONE,
    REFUSAL_MALFORMED,
    REFUSAL_TOO_LARGE,
    REFUSAL_UNKNOWN_TARGET,
    REFUSAL_FORBIDDEN,
    REFUSAL_FULL,
    REFUSAL_UNAVAILABLE,
    REFUSAL_COUNT
};

/* Sets the error, and is the reason. */
#define refuse_as(reason, error, ...) (error_set(error, __VA_ARGS__), (reason))

extern const char *const relay_direction_names[DIRECTION_COUNT];
extern const char *const relay_priority_names[RELAY_PRIORITY_COUNT];
extern const char *const relay_result_names[RESULT_COUNT];
extern const char *const relay_refusal_names[REFUSAL_COUNT];

struct relay_entity {
    struct relay *relay;
    struct section *section;
    const struct entity_config *config;
    struct relay_outlet outlet;
    struct watch udp;      /* of a KMF */
    uint32_t overruns;     /* of that socket's buffer, as last counted */
    struct request *taker; /* of any other: a `relay take` that waits */
    nanos taker_deadline;
};

struct relay_server {
    struct relay *relay;
    struct sip_peer *peer;
    struct relay_outlet outlet;
    char kms_uri[CALL_URI_MAX]; /* of its users, for the MIKEY-SAKKE carrier */
};

struct relay_counts {
    uint64_t accepted, retries, refused[REFUSAL_COUNT], results[RESULT_COUNT];
};

STAILQ_HEAD(disk_waits, disk_wait);

struct relay {
    struct daemon *daemon;
    struct section *section;
    const struct relay_config *config;
    struct sip_service *sip;
    struct sip_watcher watcher;
    struct relay_entity entities[RELAY_MAX_ENTITIES];
    struct relay_server servers[SIP_MAX_PEERS];
    size_t entity_count, server_count;
    struct work_queue *sakke; /* one thread, so that messages keep their order */

    struct relay_queue queue;
    struct relay_messages results; /* oldest first */
    size_t result_count;
    uint64_t last_id, last_result_number;
    struct relay_counts counts[DIRECTION_COUNT];
    nanos next_sweep, next_complaint;

    struct state *state;
    struct disk_waits flushing, unflushed; /* the first is empty unless a flush is under way */
    bool flushed;                          /* these two are that flush's thread's meanwhile */
    struct error flush_error;
};

/* ---- service.c. NULL if there is none. ---- */

struct relay_entity *relay_find_entity(struct relay *relay, const char *name);
struct relay_server *relay_server_for(struct relay *relay, const char *client);
struct relay_outlet *relay_outlet_for(struct relay *relay, const struct relay_message *message);
/* The client has shown that it is there. */
void relay_heard_from(struct relay *relay, const char *client);

/* ---- ledger.c: a message's life, from acceptance to result ---- */

/* Either the message is on the disk, or it is NULL and the error says why. */
typedef void relay_stored(void *context, const struct relay_message *message,
                          const struct error *error);

struct relay_offer {
    enum relay_direction direction;
    enum relay_priority priority;
    struct relay_entity *entity;
    const char *client;
    uint32_t unit;
    const uint8_t *body;
    size_t size;
    nanos lifetime;       /* 0 for the longest */
    relay_stored *stored; /* optional. It is called later, unless the offer is refused at once */
    void *context;
};

enum relay_refusal relay_accept(struct relay *relay, const struct relay_offer *offer,
                                struct error *error);
/* Counts, logs and publishes a refusal, whoever made it. `source` is a section's name. */
void relay_note_refusal(struct relay *relay, enum relay_direction direction,
                        enum relay_refusal reason, const char *source, const struct error *error);

/* The two ends of an attempt. The first also ends a message that waits. */
void relay_finish(struct relay *relay, struct relay_message *message, enum relay_result result,
                  const char *detail);
void relay_retry_later(struct relay *relay, struct relay_message *message, const char *detail);

bool relay_restore(struct relay *relay, struct error *error);
/* Waits for the disk, and frees every message. */
void relay_close_ledger(struct relay *relay);

/* Never with its body. */
json_t *relay_describe(const struct relay_message *message);

/* ---- from_mcptt.c and to_mcptt.c ---- */

sip_handler relay_take_sip;
void relay_send_to_server(struct relay_server *server);
void relay_abandon_server(struct relay_server *server);

/* ---- kmf.c ---- */

static inline bool entity_is_kmf(const struct relay_entity *entity)
{
    return entity->config->address.port;
}

bool kmf_open(struct relay_entity *kmf, struct error *error);
void kmf_close(struct relay_entity *kmf);
/* False if the unit lies outside its radio_network. */
bool kmf_knows_unit(const struct relay_entity *kmf, uint32_t unit);
void kmf_tick(struct relay_entity *kmf, nanos now);

/* ---- commands.c ---- */

extern const struct command relay_commands[];
/* For an entity on the socket. With NEVER, it answers a `relay take` that waits. */
void relay_serve_taker(struct relay_entity *entity, nanos now);
