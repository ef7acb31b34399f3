/* Whole files of bounded size. Errors name the file. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "base/error.h"

/* The file's octets and a terminator, or NULL. Free a key file's with secret_free. */
uint8_t *file_read(const char *path, size_t limit, size_t *size, struct error *error);

/* The file as UTF-8 with \n line ends, however it was saved: with or without a byte order mark,
 * as UTF-16 or UTF-32 of either order, with CRLF or CR. NULL if it is not text. */
char *file_read_text(const char *path, size_t limit, size_t *size, struct error *error);

/* The same conversion, for octets that are already in memory. */
char *text_from_saved(const uint8_t *saved, size_t saved_size, size_t *size, struct error *error);

/* Refuses a file of secrets that its group may write or that others may read or write. */
bool file_check_private(const char *path, struct error *error);

/* Writes a file for its owner alone, whole or not at all. One that exists is left as it is. */
bool file_create_private(const char *path, const void *octets, size_t size, struct error *error);
