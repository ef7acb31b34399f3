#include "lib/control/state/database.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/file.h"
#include "base/memory.h"
#include "base/util.h"

#define KEY_CHECK_LABEL "key check"

enum { BUSY_MILLISECONDS = 2000 }; /* a backup may be reading */

static const struct {
    const char *name, *sql;
} migrations[] = {
#define MIGRATION(name, sql) {name, sql},
#include "lib/control/state/migrations.def"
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

/* The key is on the disk before the database has anything in it, so one is never made for a
 * database that needs another. */
static bool claim_files(struct database *database, const char *key_path, struct error *error)
{
    const char *path = database->path;
    struct stat status;
    database->lock_fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (database->lock_fd < 0 || fstat(database->lock_fd, &status) != 0)
        return failure(error, "%s: cannot open it: %s", path, strerror(errno));
    if (flock(database->lock_fd, LOCK_EX | LOCK_NB) != 0)
        return failure(error, "%s: another process is using it", path);
    if (access(key_path, F_OK) != 0 && errno == ENOENT) {
        if (status.st_size)
            return failure(error, "%s: its key, %s, is missing; restore that, or remove both", path,
                           key_path);
        if (!seal_key_create(key_path, error))
            return false;
    }
    return file_check_private(path, error) && seal_key_read(key_path, &database->key, error);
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
                      unseal(&database->key, KEY_CHECK_LABEL, sqlite3_column_blob(statement, 0),
                             SEAL_OVERHEAD, &nothing);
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

static bool migrate(struct database *database, struct error *error)
{
    struct versions versions = {0};
    if (sqlite3_exec(database->handle, "SELECT name FROM migrations", note_version, &versions,
                     NULL) != SQLITE_OK)
        return database_failure(database, error);
    if (*versions.unknown.text)
        return failure(error, "%s: %s", database->path, versions.unknown.text);
    bool good = true;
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
    if (!claim_files(database, key_path, error))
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
           check_key(database, key_path, error) && migrate(database, error) &&
           database_run(database, "COMMIT", error);
}

void database_close(struct database *database)
{
    sqlite3_close(database->handle);
    if (database->lock_fd >= 0)
        close(database->lock_fd);
    free(database->path);
    explicit_bzero(database, sizeof(*database));
}
