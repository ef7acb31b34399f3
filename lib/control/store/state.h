/* What the daemon remembers across restarts, in SQLite. A thread of its own does the writing, in
 * transactions, so that a crash at any moment leaves a state that opens.
 *
 * To add a table, append a line to migrations.def. Then:
 *
 *     state_write(state, "REPLACE INTO pets VALUES (?, ?)", STATE_TEXT(name),
 *                 STATE_SECRET(key, sizeof(key), name));
 *     state_read(state, "SELECT name, key FROM pets", take_pet, context, error);
 *
 * Any thread but a worker may use it. A NULL state forgets every write, and has no rows. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "base/error.h"
#include "base/util.h"

enum { STATE_QUEUE_LIMIT = 1 << 20 }; /* writes that wait while the disk is slow or full */

struct state;
struct state_row;

/* Makes both files if neither exists. Refused: a key file that is not private or not this
 * database's, a database that is gone or emptied while its key is still there, one of a later
 * version, and one that another process has open. */
struct state *state_open(const char *path, const char *key_path, struct error *error);
/* Writes what is waiting first. */
void state_close(struct state *state);

struct state_value {
    enum { STATE_IS_INTEGER, STATE_IS_TEXT, STATE_IS_OCTETS, STATE_IS_SECRET } type;
    int64_t integer;
    const void *octets; /* NULL stands for SQL's NULL */
    size_t size;
    const char *label;
};

#define STATE_INTEGER(value) ((struct state_value){STATE_IS_INTEGER, .integer = (int64_t)(value)})
#define STATE_TEXT(text) ((struct state_value){STATE_IS_TEXT, .octets = (text)})
#define STATE_OCTETS(start, count)                                                                 \
    ((struct state_value){STATE_IS_OCTETS, .octets = (start), .size = (count)})
/* Stored encrypted. It opens only under the same label, which thus ties it to its row. */
#define STATE_SECRET(start, count, text)                                                           \
    ((struct state_value){STATE_IS_SECRET, .octets = (start), .size = (count), .label = (text)})

/* Queues one statement, which must be a string constant, with copies of the values of its
 * parameters. It never waits for the disk. Statements take effect in order. */
void state_write_values(struct state *state, const char *sql, const struct state_value *values,
                        size_t count);
#define state_write(state, sql, ...)                                                               \
    state_write_values(state, sql, (const struct state_value[]){__VA_ARGS__},                      \
                       ARRAY_SIZE(((const struct state_value[]){__VA_ARGS__})))

/* Past STATE_QUEUE_LIMIT a lone write is dropped and counted. Whoever can refuse a change asks
 * this before making it. */
bool state_has_room(struct state *state, size_t writes, struct error *error);

/* The writes between these two are stored together or not at all, and are never dropped for want
 * of room. Pairs may nest. */
void state_begin(struct state *state);
void state_end(struct state *state);

/* Waits until all that was queued is on the disk, or has failed to get there once. It blocks, so
 * it is for slow-work threads. */
bool state_flush(struct state *state, struct error *error);

/* The same without blocking. A mark stands for all that has been queued so far. STATE_FAILED sets
 * the error, and turns into STATE_STORED if a later attempt succeeds. */
enum state_outcome { STATE_PENDING, STATE_STORED, STATE_FAILED };
uint64_t state_mark(struct state *state);
enum state_outcome state_outcome(struct state *state, uint64_t mark, struct error *error);
/* The writing thread calls this after each attempt. It must not use the state. */
void state_notify(struct state *state, void (*attempted)(void *context), void *context);

/* Flushes, and visits the rows of a query. On the control thread it is for start-up only. */
typedef void state_visitor(void *context, const struct state_row *row);
bool state_read(struct state *state, const char *sql, state_visitor *visit, void *context,
                struct error *error);

/* Columns count from 0. NULL reads as 0, "" and no octets. Text lasts for the visit. */
int64_t state_integer(const struct state_row *row, int column);
const char *state_text(const struct state_row *row, int column);
/* Both return the size, or -1 if it is more than `capacity` or, for a secret, does not open. */
ptrdiff_t state_octets(const struct state_row *row, int column, void *out, size_t capacity);
ptrdiff_t state_secret(const struct state_row *row, int column, const char *label, void *out,
                       size_t capacity);

struct state_health {
    uint64_t written, failures;
    size_t waiting;
    struct error problem; /* empty unless the last attempt to write failed */
};

void state_health(struct state *state, struct state_health *health);
