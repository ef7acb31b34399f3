/* Whole files of bounded size. Errors name the file. */
#pragma once

#include <limits.h>
#include <stddef.h>
#include <stdint.h>

#include "base/error.h"

/* The file's octets and a terminator, or NULL. Free a key file's with secret_free. */
uint8_t *file_read(const char *path, size_t limit, size_t *size, struct error *error);

/* The file as UTF-8 with \n line ends, however it was saved: with or without a byte order mark,
 * as UTF-16 or UTF-32 of either order, with CRLF or CR. NULL if it is not text. */
char *file_read_text(const char *path, size_t limit, size_t *size, struct error *error);

/* The same conversion, for octets that are already in memory. */
char *file_text_from_saved(const uint8_t *saved, size_t saved_size, size_t *size,
                           struct error *error);

/* Refuses a file of secrets that its group may write or that others may read or write. */
bool file_check_private(const char *path, struct error *error);

/* Writes a file for its owner alone, whole or not at all. One that exists is left as it is. */
bool file_create_private(const char *path, const void *octets, size_t size, struct error *error);

/* Removes a file so that a power cut does not bring it back. It need not exist. */
bool file_remove(const char *path, struct error *error);

/* Renames NAME.EXT to NAME.1.EXT, or to the first such name that is free, and puts that in `aside`.
 * It never replaces a file. */
bool file_set_aside(const char *path, char aside[PATH_MAX], struct error *error);
