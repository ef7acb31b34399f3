#include "lib/control/store/database.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/file.h"
#include "base/memory.h"
#include "base/util.h"

#define KEY_CHECK_LABEL "key check"
/* A file of this name exists from before the key is made until the database has its tables. Without
 * it, a key beside an empty database means that the database has been lost. */
#define FIRST_START_SUFFIX ".first-start"

enum { BUSY_MILLISECONDS = 2000 }; /* a backup may be reading */

static const struct {
    const char *name, *sql;
} migrations[] = {
#define MIGRATION(name, sql) {name, sql},
#include "lib/control/store/migrations.def"
#undef MIGRATION
};

bool database_failure(const struct database *database, struct error *error)
{
    return failure(error, "%s: %s", database->path, sqlite3_errmsg(database->handle));
}

bool database_run(struct database *database, const char *sql, struct error *error)
{
    return sqlite3_exec(database->handle, sql, NULL, NULL, NULL) == SQLITE_OK ||
           database_failure(database, error);
}

struct database_opening {
    const char *key_path;
    char marker_path[PATH_MAX + sizeof(FIRST_START_SUFFIX)];
    bool may_be_empty;
};

static bool is_missing(const char *path)
{
    return access(path, F_OK) != 0 && errno == ENOENT;
}

static bool failure_as_lost(const struct database *database, const struct database_opening *opening,
                            const char *how, struct error *error)
{
    return failure(
        error,
        "%s: it is %s, but its key is still there, so revoked keys could return; restore "
        "it, or to begin with no revocations create the file %s",
        database->path, how, opening->marker_path);
}

/* A key that [node] state_key puts elsewhere may have been provided for a first start, which cannot
 * be told from a lost database. The one beside the database is the daemon's own. */
static bool begin_under_given_key(const struct database *database, struct database_opening *opening,
                                  struct error *error)
{
    const size_t length = strlen(database->path);
    if (!strncmp(opening->key_path, database->path, length) &&
        !strcmp(opening->key_path + length, ".key"))
        return failure_as_lost(database, opening, "missing", error);
    log_error("%s: it is missing, so a new one is made. Unless this is the first start, every "
              "revocation is forgotten: restore it, or revoke those keys again",
              database->path);
    opening->may_be_empty = true;
    return file_create_private(opening->marker_path, "", 0, error);
}

/* The key is on the disk before the database has anything in it, so one is never made for a
 * database that needs another. */
static bool claim_files(struct database *database, struct database_opening *opening,
                        struct error *error)
{
    const char *path = database->path, *key_path = opening->key_path;
    struct stat status;
    opening->may_be_empty = access(opening->marker_path, F_OK) == 0;
    if (!opening->may_be_empty && access(key_path, F_OK) == 0 && is_missing(path) &&
        !begin_under_given_key(database, opening, error))
        return false;
    database->lock_fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (database->lock_fd < 0 || fstat(database->lock_fd, &status) != 0)
        return failure(error, "%s: cannot open it: %s", path, strerror(errno));
    if (flock(database->lock_fd, LOCK_EX | LOCK_NB) != 0)
        return failure(error, "%s: another process is using it", path);
    if (is_missing(key_path)) {
        if (status.st_size)
            return failure(error, "%s: its key, %s, is missing; restore that, or remove both", path,
                           key_path);
        opening->may_be_empty = true;
        if (!file_create_private(opening->marker_path, "", 0, error) ||
            !seal_key_create(key_path, error))
            return false;
    }
    if (!opening->may_be_empty && !status.st_size)
        return failure_as_lost(database, opening, "empty", error);
    return file_check_private(path, error) && seal_key_read(key_path, &database->key, error);
}

static int note_row(void *found, int count, char **values, char **names)
{
    *(bool *)found = true;
    return 0;
}

static bool has_rows(struct database *database, const char *query)
{
    bool found = false;
    sqlite3_exec(database->handle, query, note_row, &found, NULL);
    return found;
}

/* Every version has written these two in its first transaction. */
static bool check_not_emptied(struct database *database, const struct database_opening *opening,
                              struct error *error)
{
    if (has_rows(database, "SELECT * FROM key_check, migrations LIMIT 1"))
        return true;
    if (!opening->may_be_empty)
        return failure_as_lost(database, opening, "emptied", error);
    log_info("%s: it is new, and holds no revocation yet", database->path);
    return true;
}

static bool check_key(struct database *database, const char *key_path, struct error *error)
{
    uint8_t sealed[SEAL_OVERHEAD], nothing;
    seal(&database->key, KEY_CHECK_LABEL, "", 0, sealed);
    sqlite3_stmt *statement;
    sqlite3_prepare_v2(database->handle,
                       "INSERT INTO key_check SELECT ? WHERE NOT EXISTS (SELECT * FROM key_check)",
                       -1, &statement, NULL);
    sqlite3_bind_blob(statement, 1, sealed, sizeof(sealed), SQLITE_STATIC);
    sqlite3_step(statement);
    if (sqlite3_finalize(statement) != SQLITE_OK)
        return database_failure(database, error);
    sqlite3_prepare_v2(database->handle, "SELECT sealed FROM key_check", -1, &statement, NULL);
    const bool fits = sqlite3_step(statement) == SQLITE_ROW &&
                      sqlite3_column_bytes(statement, 0) == SEAL_OVERHEAD &&
                      seal_open_record(&database->key, KEY_CHECK_LABEL,
                                       sqlite3_column_blob(statement, 0), SEAL_OVERHEAD, &nothing);
    sqlite3_finalize(statement);
    return fits || failure(error, "%s: %s is not its key", database->path, key_path);
}

struct versions {
    bool applied[ARRAY_SIZE(migrations)];
    struct error unknown;
};

static int note_version(void *context, int count, char **values, char **names)
{
    struct versions *versions = context;
    for (size_t i = 0; values[0] && i < ARRAY_SIZE(migrations); i++)
        if (!strcmp(values[0], migrations[i].name)) {
            versions->applied[i] = true;
            return 0;
        }
    error_set(&versions->unknown, "a later version of Crossband wrote it (it has \"%.64s\")",
              values[0] ? values[0] : "");
    return 0;
}

struct table_search {
    struct database *database;
    struct error *error;
};

static int require_table(void *context, int count, char **values, char **names)
{
    const struct table_search *search = context;
    if (sqlite3_table_column_metadata(search->database->handle, NULL, values[0], NULL, NULL, NULL,
                                      NULL, NULL, NULL) == SQLITE_OK)
        return 0;
    error_set(search->error, "%s: its table %s is gone; restore it, or remove it and its key",
              search->database->path, values[0]);
    return 1;
}

/* The same migrations, run in memory, show which tables it must have. */
static bool check_tables(struct database *database, const struct versions *versions,
                         struct error *error)
{
    sqlite3 *model;
    int result = sqlite3_open(":memory:", &model);
    for (size_t i = 0; result == SQLITE_OK && i < ARRAY_SIZE(migrations); i++)
        if (versions->applied[i])
            result = sqlite3_exec(model, migrations[i].sql, NULL, NULL, NULL);
    if (result == SQLITE_OK)
        result = sqlite3_exec(model, "SELECT name FROM sqlite_schema WHERE type = 'table'",
                              require_table, &(struct table_search){database, error}, NULL);
    if (result != SQLITE_OK && result != SQLITE_ABORT)
        error_set(error, "%s: cannot check its tables: %s", database->path, sqlite3_errstr(result));
    sqlite3_close(model);
    return result == SQLITE_OK;
}

static bool migrate(struct database *database, struct error *error)
{
    struct versions versions = {0};
    if (sqlite3_exec(database->handle, "SELECT name FROM migrations", note_version, &versions,
                     NULL) != SQLITE_OK)
        return database_failure(database, error);
    if (*versions.unknown.text)
        return failure(error, "%s: %s", database->path, versions.unknown.text);
    bool good = check_tables(database, &versions, error);
    for (size_t i = 0; good && i < ARRAY_SIZE(migrations); i++) {
        if (versions.applied[i])
            continue;
        char *sql = memory_checked(sqlite3_mprintf("%s; INSERT INTO migrations VALUES (%Q)",
                                                   migrations[i].sql, migrations[i].name));
        good = database_run(database, sql, error);
        sqlite3_free(sql);
    }
    return good;
}

bool database_open(struct database *database, const char *path, const char *key_path,
                   struct error *error)
{
    *database = (struct database){.path = memory_text(path), .lock_fd = -1};
    struct database_opening opening = {.key_path = key_path};
    snprintf(opening.marker_path, sizeof(opening.marker_path), "%s" FIRST_START_SUFFIX, path);
    if (!claim_files(database, &opening, error))
        return false;
    if (sqlite3_open_v2(path, &database->handle, SQLITE_OPEN_READWRITE, NULL) != SQLITE_OK)
        return database_failure(database, error);
    sqlite3_busy_timeout(database->handle, BUSY_MILLISECONDS);
    /* With a rollback journal, unlike a write-ahead log, a deleted row stays in no file. */
    return database_run(database,
                        "PRAGMA synchronous = EXTRA; PRAGMA secure_delete = ON; BEGIN IMMEDIATE;"
                        "CREATE TABLE IF NOT EXISTS migrations (name TEXT PRIMARY KEY);"
                        "CREATE TABLE IF NOT EXISTS key_check (sealed BLOB)",
                        error) &&
           check_not_emptied(database, &opening, error) && check_key(database, key_path, error) &&
           migrate(database, error) && database_run(database, "COMMIT", error) &&
           (!opening.may_be_empty || file_remove(opening.marker_path, error));
}

void database_close(struct database *database)
{
    sqlite3_close(database->handle);
    if (database->lock_fd >= 0)
        close(database->lock_fd);
    free(database->path);
    explicit_bzero(database, sizeof(*database));
}
