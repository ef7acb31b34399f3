#include "lib/control/store/state.h"

#include <pthread.h>
#include <sys/queue.h>

#include "base/condition.h"
#include "base/memory.h"
#include "lib/control/store/database.h"

#define RETRY_DELAY (2 * SECOND)

struct write {
    STAILQ_ENTRY(write) link;
    const char *sql;
    size_t count;
    struct state_value values[]; /* their octets are copies, and secrets are already sealed */
};

STAILQ_HEAD(writes, write);

struct state {
    pthread_mutex_t database_lock;
    struct database database;
    pthread_t writer;

    pthread_mutex_t lock; /* of the rest; never held while the disk is used */
    pthread_cond_t changed;
    struct writes queue;
    unsigned open_groups;
    uint64_t queued, tried; /* how many writes ever were; health.written are on the disk */
    void (*attempted)(void *context);
    void *attempted_context;
    bool closing;
    struct state_health health;
};

struct state_row {
    sqlite3_stmt *statement;
    const struct seal_key *key;
};

static struct state_value copy_value(const struct state *state, struct state_value value)
{
    if (value.type == STATE_IS_INTEGER || !value.octets)
        return value;
    if (value.type == STATE_IS_TEXT)
        value.size = strlen(value.octets);
    uint8_t *copy = memory_zeroed(value.size + SEAL_OVERHEAD);
    if (value.type == STATE_IS_SECRET) {
        seal(&state->database.key, value.label, value.octets, value.size, copy);
        value.size += SEAL_OVERHEAD;
    } else {
        memcpy(copy, value.octets, value.size);
    }
    value.octets = copy;
    return value;
}

static void free_write(struct write *write)
{
    for (size_t i = 0; i < write->count; i++)
        free((void *)write->values[i].octets);
    free(write);
}

static void free_writes(struct writes *writes)
{
    for (struct write *write = STAILQ_FIRST(writes), *next; write; write = next) {
        next = STAILQ_NEXT(write, link);
        free_write(write);
    }
    STAILQ_INIT(writes);
}

void state_write_values(struct state *state, const char *sql, const struct state_value *values,
                        size_t count)
{
    if (!state)
        return;
    struct write *write = memory_zeroed(sizeof(*write) + count * sizeof(*values));
    write->sql = sql;
    write->count = count;
    for (size_t i = 0; i < count; i++)
        write->values[i] = copy_value(state, values[i]);
    pthread_mutex_lock(&state->lock);
    if (state->health.waiting < STATE_QUEUE_LIMIT || state->open_groups) {
        STAILQ_INSERT_TAIL(&state->queue, write, link);
        state->queued++;
        state->health.waiting++;
        if (!state->open_groups)
            pthread_cond_broadcast(&state->changed);
    } else {
        state->health.failures++;
        free_write(write);
    }
    pthread_mutex_unlock(&state->lock);
}

bool state_has_room(struct state *state, size_t writes, struct error *error)
{
    struct state_health health;
    state_health(state, &health);
    return health.waiting + writes <= STATE_QUEUE_LIMIT ||
           failure(error, "%zu changes are waiting for the disk already", health.waiting);
}

static void count_groups(struct state *state, int change)
{
    if (!state)
        return;
    pthread_mutex_lock(&state->lock);
    state->open_groups += change;
    if (!state->open_groups && !STAILQ_EMPTY(&state->queue))
        pthread_cond_broadcast(&state->changed);
    pthread_mutex_unlock(&state->lock);
}

void state_begin(struct state *state)
{
    count_groups(state, 1);
}

void state_end(struct state *state)
{
    count_groups(state, -1);
}

static int execute(sqlite3_stmt *statement, const struct write *write)
{
    for (int i = 0; i < (int)write->count; i++) {
        const struct state_value *value = &write->values[i];
        if (value->type == STATE_IS_INTEGER)
            sqlite3_bind_int64(statement, i + 1, value->integer);
        else if (value->type == STATE_IS_TEXT)
            sqlite3_bind_text(statement, i + 1, value->octets, (int)value->size, SQLITE_STATIC);
        else
            sqlite3_bind_blob(statement, i + 1, value->octets, (int)value->size, SQLITE_STATIC);
    }
    sqlite3_step(statement);
    return sqlite3_reset(statement);
}

/* A row that can never go in is left out, so that it does not hold up the others. A table that has
 * gone fails the batch, like a disk that has. */
static bool store(struct database *database, const struct writes *batch, struct error *error)
{
    bool good = database_run(database, "BEGIN IMMEDIATE", error);
    sqlite3_stmt *statement = NULL;
    const char *prepared = NULL;
    for (const struct write *write = STAILQ_FIRST(batch); good && write;
         write = STAILQ_NEXT(write, link)) {
        int result = SQLITE_OK;
        if (write->sql != prepared) {
            sqlite3_finalize(statement);
            prepared = write->sql;
            result = sqlite3_prepare_v2(database->handle, prepared, -1, &statement, NULL);
        }
        if (result == SQLITE_OK)
            result = execute(statement, write);
        if (result == SQLITE_CONSTRAINT || result == SQLITE_MISMATCH)
            log_error("%s: %s, in: %s", database->path, sqlite3_errmsg(database->handle),
                      write->sql);
        else
            good = result == SQLITE_OK || database_failure(database, error);
    }
    sqlite3_finalize(statement);
    if (good && database_run(database, "COMMIT", error))
        return true;
    sqlite3_exec(database->handle, "ROLLBACK", NULL, NULL, NULL);
    return false;
}

/* Called with the lock, which it lets go of meanwhile. A batch that fails is kept. */
static bool store_queue(struct state *state)
{
    struct writes batch = STAILQ_HEAD_INITIALIZER(batch);
    STAILQ_CONCAT(&batch, &state->queue);
    const uint64_t last = state->queued;
    const size_t count = state->health.waiting;
    const bool was_failing = *state->health.problem.text;
    pthread_mutex_unlock(&state->lock);

    struct error problem = {""};
    pthread_mutex_lock(&state->database_lock);
    const bool stored = store(&state->database, &batch, &problem);
    pthread_mutex_unlock(&state->database_lock);
    if (stored)
        free_writes(&batch);
    if (!stored && !was_failing)
        log_error("%s; changes wait in memory until it can be written", problem.text);
    if (stored && was_failing)
        log_info("%s: it can be written again", state->database.path);

    pthread_mutex_lock(&state->lock);
    STAILQ_CONCAT(&batch, &state->queue);
    STAILQ_CONCAT(&state->queue, &batch);
    state->tried = last;
    state->health.problem = problem;
    state->health.failures += !stored;
    state->health.written += stored ? count : 0;
    state->health.waiting -= stored ? count : 0;
    pthread_cond_broadcast(&state->changed);
    if (state->attempted)
        state->attempted(state->attempted_context);
    return stored;
}

static void *write_until_closed(void *context)
{
    struct state *state = context;
    pthread_mutex_lock(&state->lock);
    while (!state->closing) {
        if (STAILQ_EMPTY(&state->queue) || state->open_groups)
            pthread_cond_wait(&state->changed, &state->lock);
        else if (!store_queue(state))
            condition_wait_for(&state->changed, &state->lock, &state->closing, RETRY_DELAY);
    }
    if (!STAILQ_EMPTY(&state->queue) && !store_queue(state))
        log_error("%s: %zu changes are lost", state->database.path, state->health.waiting);
    pthread_mutex_unlock(&state->lock);
    return NULL;
}

/* Called with the lock. */
static enum state_outcome outcome_of(const struct state *state, uint64_t mark, struct error *error)
{
    if (state->health.written >= mark)
        return STATE_STORED;
    if (state->tried < mark)
        return STATE_PENDING;
    *error = state->health.problem;
    return STATE_FAILED;
}

bool state_flush(struct state *state, struct error *error)
{
    if (!state)
        return true;
    pthread_mutex_lock(&state->lock);
    const uint64_t mark = state->queued;
    enum state_outcome outcome;
    while ((outcome = outcome_of(state, mark, error)) == STATE_PENDING)
        pthread_cond_wait(&state->changed, &state->lock);
    pthread_mutex_unlock(&state->lock);
    return outcome == STATE_STORED;
}

uint64_t state_mark(struct state *state)
{
    struct state_health health;
    state_health(state, &health);
    return health.written + health.waiting;
}

enum state_outcome state_outcome(struct state *state, uint64_t mark, struct error *error)
{
    if (!state)
        return STATE_STORED;
    pthread_mutex_lock(&state->lock);
    const enum state_outcome outcome = outcome_of(state, mark, error);
    pthread_mutex_unlock(&state->lock);
    return outcome;
}

void state_notify(struct state *state, void (*attempted)(void *context), void *context)
{
    if (!state)
        return;
    pthread_mutex_lock(&state->lock);
    state->attempted = attempted;
    state->attempted_context = context;
    pthread_mutex_unlock(&state->lock);
}

bool state_read(struct state *state, const char *sql, state_visitor *visit, void *context,
                struct error *error)
{
    if (!state)
        return true;
    if (!state_flush(state, error))
        return false;
    struct state_row row = {.key = &state->database.key};
    pthread_mutex_lock(&state->database_lock);
    int result = sqlite3_prepare_v2(state->database.handle, sql, -1, &row.statement, NULL);
    if (result == SQLITE_OK)
        while ((result = sqlite3_step(row.statement)) == SQLITE_ROW)
            visit(context, &row);
    const bool read = result == SQLITE_DONE || database_failure(&state->database, error);
    sqlite3_finalize(row.statement);
    pthread_mutex_unlock(&state->database_lock);
    return read;
}

int64_t state_integer(const struct state_row *row, int column)
{
    return sqlite3_column_int64(row->statement, column);
}

const char *state_text(const struct state_row *row, int column)
{
    const char *text = (const char *)sqlite3_column_text(row->statement, column);
    return text ? text : "";
}

ptrdiff_t state_octets(const struct state_row *row, int column, void *out, size_t capacity)
{
    const void *octets = sqlite3_column_blob(row->statement, column);
    const size_t size = sqlite3_column_bytes(row->statement, column);
    if (size > capacity)
        return -1;
    if (size)
        memcpy(out, octets, size);
    return (ptrdiff_t)size;
}

ptrdiff_t state_secret(const struct state_row *row, int column, const char *label, void *out,
                       size_t capacity)
{
    const uint8_t *sealed = sqlite3_column_blob(row->statement, column);
    const size_t size = sqlite3_column_bytes(row->statement, column);
    if (!size)
        return 0;
    return size <= capacity + SEAL_OVERHEAD && seal_open_record(row->key, label, sealed, size, out)
               ? (ptrdiff_t)size - SEAL_OVERHEAD
               : -1;
}

void state_health(struct state *state, struct state_health *health)
{
    *health = (struct state_health){0};
    if (!state)
        return;
    pthread_mutex_lock(&state->lock);
    *health = state->health;
    pthread_mutex_unlock(&state->lock);
}

static void discard(struct state *state)
{
    free_writes(&state->queue);
    database_close(&state->database);
    free(state);
}

struct state *state_open(const char *path, const char *key_path, struct error *error)
{
    struct state *state = memory_zeroed(sizeof(*state));
    pthread_mutex_init(&state->database_lock, NULL);
    pthread_mutex_init(&state->lock, NULL);
    pthread_cond_init(&state->changed, NULL);
    STAILQ_INIT(&state->queue);
    if (database_open(&state->database, path, key_path, error) &&
        (pthread_create(&state->writer, NULL, write_until_closed, state) == 0 ||
         failure(error, "%s: cannot start the thread that writes it", path)))
        return state;
    discard(state);
    return NULL;
}

void state_close(struct state *state)
{
    if (!state)
        return;
    pthread_mutex_lock(&state->lock);
    state->closing = true;
    pthread_cond_broadcast(&state->changed);
    pthread_mutex_unlock(&state->lock);
    pthread_join(state->writer, NULL);
    discard(state);
}
