/* Over-the-air rekeying (OTAR): stores and forwards LMR key management messages (TS 23.283 10.12).
 * All of it runs on the control thread. To the operator it is the key relay: docs/key-relay.md. */
#pragma once

#include "lib/control/loop/work.h"
#include "lib/control/otar/queue.h"
#include "lib/control/sip/sip.h"

enum otar_refusal {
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

extern const char *const otar_direction_names[DIRECTION_COUNT];
extern const char *const otar_priority_names[OTAR_PRIORITY_COUNT];
extern const char *const otar_result_names[RESULT_COUNT];
extern const char *const otar_refusal_names[REFUSAL_COUNT];

struct otar_entity {
    struct otar *otar;
    struct section *section;
    const struct entity_config *config;
    struct otar_destination destination;
    struct watch udp;      /* of a KMF */
    uint32_t overruns;     /* of that socket's buffer, as last counted */
    struct request *taker; /* of any other: a `relay take` that waits */
    nanos taker_deadline;
};

struct otar_server {
    struct otar *otar;
    struct sip_peer *peer;
    struct otar_destination destination;
    char kms_uri[CALL_URI_MAX]; /* of its users, for the MIKEY-SAKKE carrier */
};

struct otar_counts {
    uint64_t accepted, retries, refused[REFUSAL_COUNT], results[RESULT_COUNT];
};

STAILQ_HEAD(disk_waits, disk_wait);

struct otar {
    struct daemon *daemon;
    struct section *section;
    const struct otar_config *config;
    struct sip_service *sip;
    struct sip_watcher watcher;
    struct otar_entity entities[OTAR_MAX_ENTITIES];
    struct otar_server servers[SIP_MAX_PEERS];
    size_t entity_count, server_count;
    struct work_queue *sakke; /* one thread, so that messages keep their order */

    struct otar_queue queue;
    struct otar_messages results; /* oldest first */
    size_t result_count;
    uint64_t last_id, last_result_number;
    struct otar_counts counts[DIRECTION_COUNT];
    nanos next_sweep, next_complaint;

    struct state *state;
    struct disk_waits flushing, unflushed; /* the first is empty unless a flush is under way */
    bool flushed;                          /* these two are that flush's thread's meanwhile */
    struct error flush_error;
};

/* ---- service.c. NULL if there is none. ---- */

struct otar_entity *otar_find_entity(struct otar *otar, const char *name);
struct otar_server *otar_server_for(struct otar *otar, const char *client);
struct otar_destination *otar_destination_for(struct otar *otar,
                                              const struct otar_message *message);
/* The client has shown that it is there. */
void otar_heard_from(struct otar *otar, const char *client);

/* ---- lifecycle.c: a message's life, from acceptance to result ---- */

/* Either the message is on the disk, or it is NULL and the error says why. */
typedef void otar_stored(void *context, const struct otar_message *message,
                         const struct error *error);

struct otar_offer {
    enum otar_direction direction;
    enum otar_priority priority;
    struct otar_entity *entity;
    const char *client;
    uint32_t unit;
    const uint8_t *body;
    size_t size;
    nanos lifetime;      /* 0 for the longest */
    otar_stored *stored; /* optional. It is called later, unless the offer is refused at once */
    void *context;
};

enum otar_refusal otar_accept(struct otar *otar, const struct otar_offer *offer,
                              struct error *error);
/* Counts, logs and publishes a refusal, whoever made it. `source` is a section's name. */
void otar_note_refusal(struct otar *otar, enum otar_direction direction, enum otar_refusal reason,
                       const char *source, const struct error *error);

/* The two ends of an attempt. The first also ends a message that waits. */
void otar_finish(struct otar *otar, struct otar_message *message, enum otar_result result,
                 const char *detail);
void otar_retry_later(struct otar *otar, struct otar_message *message, const char *detail);

bool otar_restore(struct otar *otar, struct error *error);
/* Waits for the disk, and frees every message. */
void otar_lifecycle_close(struct otar *otar);

/* Never with its body. */
json_t *otar_describe(const struct otar_message *message);

/* ---- from_mcptt.c and to_mcptt.c ---- */

sip_handler otar_take_sip;
void otar_send_to_server(struct otar_server *server);
void otar_abandon_server(struct otar_server *server);

/* ---- kmf.c ---- */

static inline bool otar_entity_is_kmf(const struct otar_entity *entity)
{
    return entity->config->address.port;
}

bool kmf_open(struct otar_entity *kmf, struct error *error);
void kmf_close(struct otar_entity *kmf);
/* False if the unit lies outside its radio_network. */
bool kmf_knows_unit(const struct otar_entity *kmf, uint32_t unit);
void kmf_tick(struct otar_entity *kmf, nanos now);

/* ---- commands.c ---- */

extern const struct command otar_commands[];
/* For an entity on the socket. With NEVER, it answers a `relay take` that waits. */
void otar_serve_taker(struct otar_entity *entity, nanos now);
