#include "lib/control/daemon/json_lines.h"

#include <errno.h>
#include <fcntl.h>
#include <jansson.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/util.h"

enum { TAIL_MAX = 16384 }; /* several times the longest record */

/* A power cut can leave zeros in place of what was last written. */
static bool is_torn_object(const char *piece, size_t size)
{
    json_t *whole = json_loadb(piece, size, 0, NULL);
    json_decref(whole);
    return !whole && (*piece == '{' || !*piece);
}

/* How many octets of the file's end were read: 0 if it is empty, or we may only write it. */
static size_t read_tail(const char *path, const struct stat *status, char tail[TAIL_MAX])
{
    const int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0)
        return 0;
    struct stat again;
    const off_t size = MIN(status->st_size, (off_t)TAIL_MAX);
    const bool read = fstat(fd, &again) == 0 && again.st_ino == status->st_ino &&
                      pread(fd, tail, size, status->st_size - size) == size;
    close(fd);
    return read ? size : 0;
}

/* Anything but a piece of a record is somebody's text, and only gets the line end that it lacks. */
static bool mend_end(const struct json_lines *file, const char *path, bool *torn)
{
    struct stat status;
    char tail[TAIL_MAX];
    if (fstat(file->fd, &status) != 0)
        return false;
    const size_t size = read_tail(path, &status, tail);
    if (!size || tail[size - 1] == '\n')
        return true;
    const char *line_end = memrchr(tail, '\n', size), *piece = line_end ? line_end + 1 : tail;
    const off_t piece_size = tail + size - piece;
    const bool is_torn =
        (line_end || piece_size == status.st_size) && is_torn_object(piece, piece_size);
    const bool mended = (is_torn && ftruncate(file->fd, status.st_size - piece_size) == 0) ||
                        json_lines_append(file, "\n", 1);
    *torn = is_torn && mended;
    return mended;
}

bool json_lines_open(struct json_lines *file, const char *path, bool *torn)
{
    *torn = false;
    file->fd = open(path, O_WRONLY | O_APPEND | O_CREAT | O_NONBLOCK | O_NOCTTY | O_CLOEXEC, 0666);
    if (file->fd < 0)
        return false;
    struct stat status;
    file->regular = fstat(file->fd, &status) == 0 && S_ISREG(status.st_mode);
    /* So that another daemon's line in the making is not taken for a torn one. */
    if (file->regular)
        flock(file->fd, LOCK_EX);
    if (fcntl(file->fd, F_SETFL, O_APPEND) == 0 && (!file->regular || mend_end(file, path, torn)))
        return true;
    json_lines_close(file);
    return false;
}

void json_lines_close(struct json_lines *file)
{
    const int cause = errno;
    if (file->fd >= 0)
        close(file->fd);
    file->fd = -1;
    errno = cause;
}

/* If this fails too, the next json_lines_open finds the piece. */
static bool take_back(int fd, size_t size)
{
    const int cause = errno;
    const off_t end = lseek(fd, 0, SEEK_END);
    const bool taken = end >= (off_t)size && ftruncate(fd, end - (off_t)size) == 0;
    errno = cause;
    return taken;
}

bool json_lines_append(const struct json_lines *file, const char *line, size_t size)
{
    for (size_t done = 0; done < size;) {
        errno = ENOSPC; /* what writing nothing means */
        const ssize_t count = TEMP_FAILURE_RETRY(write(file->fd, line + done, size - done));
        if (count <= 0) {
            if (done && file->regular)
                take_back(file->fd, done);
            return false;
        }
        done += count;
    }
    return true;
}
