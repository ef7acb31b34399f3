#include "base/file.h"

#include <errno.h>
#include <fcntl.h>
#include <iconv.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/secret.h"
#include "base/util.h"

enum { ASIDE_MAX = 100000 }; /* earlier files of one name */

/* Grows by copying, because realloc would leave a key file's content in freed memory. */
static uint8_t *grow(uint8_t *old, size_t used, size_t capacity)
{
    uint8_t *larger = malloc(capacity);
    if (larger && used)
        memcpy(larger, old, used);
    secret_free(old, used);
    return larger;
}

/* Stops one octet past the limit. Pipes work too, so the size is not asked beforehand. */
static uint8_t *read_up_to(int fd, size_t limit, size_t *size)
{
    uint8_t *octets = NULL;
    size_t capacity = 0;
    *size = 0;
    for (;;) {
        if (*size == capacity) {
            capacity = MIN(MAX(4 * capacity, (size_t)65536), limit + 1);
            octets = grow(octets, *size, capacity + 1);
            if (!octets)
                return NULL;
        }
        const ssize_t count = read(fd, octets + *size, capacity - *size);
        if (count < 0 && errno != EINTR) {
            secret_free(octets, *size);
            return NULL;
        }
        *size += count > 0 ? (size_t)count : 0;
        if (count == 0 || *size > limit) {
            octets[*size] = 0;
            return octets;
        }
    }
}

uint8_t *file_read(const char *path, size_t limit, size_t *size, struct error *error)
{
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    uint8_t *octets = fd < 0 ? NULL : read_up_to(fd, limit, size);
    if (!octets)
        error_set(error, "%s: %s", path, strerror(errno));
    if (fd >= 0)
        close(fd);
    if (octets && *size > limit) {
        secret_free(octets, *size);
        error_set(error, "%s: larger than the limit of %zu bytes", path, limit);
        return NULL;
    }
    return octets;
}

/* Without a mark, wide text shows by the zeros around its first character. */
static const char *wide_encoding(const uint8_t *saved, size_t size)
{
    if (size >= 4 && (!memcmp(saved, "\xff\xfe\0\0", 4) || !memcmp(saved + 1, "\0\0\0", 3)))
        return "UTF-32LE";
    if (size >= 4 && !saved[0] && !saved[1])
        return "UTF-32BE";
    if (size >= 2 && (!memcmp(saved, "\xff\xfe", 2) || !saved[1]))
        return "UTF-16LE";
    if (size >= 2 && (!memcmp(saved, "\xfe\xff", 2) || !saved[0]))
        return "UTF-16BE";
    return NULL;
}

static bool convert_to_utf8(const char *encoding, const uint8_t *saved, size_t saved_size,
                            char *text, size_t *size)
{
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return false;
    char *in = (char *)saved, *out = text;
    size_t room = 2 * saved_size;
    const bool converted = iconv(converter, &in, &saved_size, &out, &room) != (size_t)-1;
    iconv_close(converter);
    *size = (size_t)(out - text);
    return converted;
}

static size_t unify_line_ends(char *text, size_t size)
{
    size_t kept = 0;
    for (size_t at = size >= 3 && !memcmp(text, "\xef\xbb\xbf", 3) ? 3 : 0; at < size; at++) {
        if (text[at] != '\r')
            text[kept++] = text[at];
        else if (at + 1 == size || text[at + 1] != '\n')
            text[kept++] = '\n';
    }
    memset(text + kept, 0, size - kept + 1);
    return kept;
}

char *file_text_from_saved(const uint8_t *saved, size_t saved_size, size_t *size,
                           struct error *error)
{
    const size_t capacity = 2 * saved_size + 1;
    char *text = calloc(1, capacity);
    if (!text) {
        error_set(error, "out of memory");
        return NULL;
    }
    const char *encoding = wide_encoding(saved, saved_size);
    *size = saved_size;
    if (!encoding)
        memcpy(text, saved, saved_size);
    if ((encoding && !convert_to_utf8(encoding, saved, saved_size, text, size)) ||
        memchr(text, 0, *size)) {
        secret_free(text, capacity);
        error_set(error, "not a text file in UTF-8, UTF-16 or UTF-32");
        return NULL;
    }
    *size = unify_line_ends(text, *size);
    return text;
}

char *file_read_text(const char *path, size_t limit, size_t *size, struct error *error)
{
    size_t saved_size;
    uint8_t *saved = file_read(path, limit, &saved_size, error);
    if (!saved)
        return NULL;
    char *text = file_text_from_saved(saved, saved_size, size, error);
    secret_free(saved, saved_size);
    if (!text)
        error_prefix(error, "%s", path);
    return text;
}

bool file_check_private(const char *path, struct error *error)
{
    struct stat status;
    if (stat(path, &status) != 0)
        return failure(error, "%s: %s", path, strerror(errno));
    if (status.st_mode & (S_IROTH | S_IWOTH | S_IWGRP))
        return failure(error, "%s: others can read or change it (mode %04o); run chmod 600 on it",
                       path, status.st_mode & 07777);
    return true;
}

static void sync_folder_of(char *path)
{
    const int folder = open(dirname(path), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (folder >= 0) {
        fsync(folder);
        close(folder);
    }
}

/* link() never replaces, so of two processes that start at once, both load the winner's file. */
bool file_create_private(const char *path, const void *octets, size_t size, struct error *error)
{
    char draft[PATH_MAX + sizeof(".XXXXXX")];
    snprintf(draft, sizeof(draft), "%.*s.XXXXXX", PATH_MAX - 1, path);
    const int fd = mkostemp(draft, O_CLOEXEC);
    if (fd < 0)
        return failure(error, "%s: cannot create it: %s", path, strerror(errno));
    errno = ENOSPC; /* what a short write means */
    const bool written = write(fd, octets, size) == (ssize_t)size && fsync(fd) == 0 &&
                         (link(draft, path) == 0 || errno == EEXIST);
    if (!written)
        error_set(error, "%s: cannot write it: %s", path, strerror(errno));
    close(fd);
    unlink(draft);
    sync_folder_of(draft);
    return written;
}

bool file_remove(const char *path, struct error *error)
{
    if (unlink(path) != 0 && errno != ENOENT)
        return failure(error, "%s: cannot remove it: %s", path, strerror(errno));
    char copy[PATH_MAX];
    snprintf(copy, sizeof(copy), "%s", path);
    sync_folder_of(copy);
    return true;
}

/* NFS, for one, lacks RENAME_NOREPLACE. */
static bool rename_to_free_name(const char *from, const char *to)
{
    return renameat2(AT_FDCWD, from, AT_FDCWD, to, RENAME_NOREPLACE) == 0 ||
           (errno == EINVAL && link(from, to) == 0 && unlink(from) == 0);
}

bool file_set_aside(const char *path, char aside[PATH_MAX], struct error *error)
{
    const char *slash = strrchr(path, '/'), *name = slash ? slash + 1 : path;
    const char *dot = strrchr(name, '.'), *extension = dot && dot != name ? dot : strchr(name, 0);
    errno = EEXIST;
    for (unsigned number = 1; number <= ASIDE_MAX && errno == EEXIST; number++) {
        if (snprintf(aside, PATH_MAX, "%.*s.%u%s", (int)(extension - path), path, number,
                     extension) >= PATH_MAX)
            errno = ENAMETOOLONG;
        else if (rename_to_free_name(path, aside))
            return true;
    }
    return failure(error, "%s: it exists, and cannot be kept under another name: %s", path,
                   strerror(errno));
}
