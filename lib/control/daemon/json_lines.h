/* Appending to a file that has one JSON object a line, so that it only ever holds whole lines. All
 * of this may block. A failure leaves its cause in errno. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct json_lines {
    int fd;       /* -1 while it is closed */
    bool regular; /* and not a pipe or a device */
};

/* Makes the file if need be. If a crash left it ending in mid-line, that piece is cut off, and
 * `*torn` is set. A pipe that nobody reads fails with ENXIO. */
bool json_lines_open(struct json_lines *file, const char *path, bool *torn);
void json_lines_close(struct json_lines *file);

/* `line` includes its line end. A regular file gets all of it or none, and so does a pipe up to
 * PIPE_BUF octets. */
bool json_lines_append(const struct json_lines *file, const char *line, size_t size);
