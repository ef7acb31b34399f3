/* Opening the database: its key, its lock and its versions. For state.c alone. */
#pragma once

#include <sqlite3.h>

#include "lib/control/store/seal.h"

struct database {
    sqlite3 *handle;
    char *path;
    int lock_fd;
    struct seal_key key;
};

/* Close it whatever the result. */
bool database_open(struct database *database, const char *path, const char *key_path,
                   struct error *error);
void database_close(struct database *database);

bool database_run(struct database *database, const char *sql, struct error *error);

/* Names the file and SQLite's last error. Like `failure`, it is false. */
bool database_failure(const struct database *database, struct error *error);
