#include "lib/proto/files/pcap_file.h"

#include <errno.h>
#include <fcntl.h>
#include <pcap/pcap.h>
#include <stdio_ext.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/file.h"
#include "base/memory.h"

enum { SNAP_LENGTH = 65535, WRITE_BUFFER = 256 << 10, FRAME_HEADER_SIZE = 16 };

struct pcap_file {
    const char *path;
    pcap_t *format;
    pcap_dumper_t *dumper;
    off_t whole; /* the size after the last flush that succeeded */
    int write_errno;
    char buffer[WRITE_BUFFER];
};

/* Without a stream, errno says why. */
static struct pcap_file *begin(FILE *stream, const char *path, struct error *error)
{
    if (!stream) {
        error_set(error, "%s: %s", path, strerror(errno));
        return NULL;
    }
    struct pcap_file *file = memory_zeroed(sizeof(*file));
    setvbuf(stream, file->buffer, _IOFBF, WRITE_BUFFER);
    __fsetlocking(stream, FSETLOCKING_BYCALLER);
    file->path = path;
    file->format = memory_checked(pcap_open_dead(DLT_EN10MB, SNAP_LENGTH));
    /* This only puts the header into the buffer, so it cannot fail. */
    file->dumper = memory_checked(pcap_dump_fopen(file->format, stream));
    return file;
}

struct pcap_file *pcap_file_create(const char *path, struct error *error)
{
    return begin(strcmp(path, "-") ? fopen(path, "wbe") : fdopen(dup(STDOUT_FILENO), "wb"), path,
                 error);
}

/* `place` is where the path leads, and is free. */
static struct pcap_file *create_anew(const char *path, const char *place, mode_t mode,
                                     struct error *error)
{
    const int fd = open(place, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode);
    struct pcap_file *file = begin(fd < 0 ? NULL : fdopen(fd, "wb"), path, error);
    if (!file || pcap_file_flush(file, error))
        return file;
    pcap_file_close(file, error);
    unlink(place);
    return NULL;
}

struct pcap_file *pcap_file_create_keeping(const char *path, struct error *error)
{
    struct stat earlier;
    if (strcmp(path, "-") != 0 && lstat(path, &earlier) != 0)
        return create_anew(path, path, 0666, error);
    /* A pipe, a device or an empty file has nothing to lose. */
    if (!strcmp(path, "-") || stat(path, &earlier) != 0 || !S_ISREG(earlier.st_mode) ||
        !earlier.st_size)
        return pcap_file_create(path, error);
    char place[PATH_MAX], aside[PATH_MAX];
    if (!realpath(path, place))
        return begin(NULL, path, error);
    if (!file_set_aside(place, aside, error))
        return NULL;
    struct pcap_file *file = create_anew(path, place, earlier.st_mode & 0666, error);
    if (file || access(place, F_OK) == 0 || rename(aside, place) != 0)
        log_info("the earlier %s is now %s", path, aside);
    return file;
}

static void flush(struct pcap_file *file)
{
    if (file->write_errno)
        return;
    if (pcap_dump_flush(file->dumper) == 0 && !ferror(pcap_dump_file(file->dumper)))
        file->whole = pcap_dump_ftell64(file->dumper);
    else
        file->write_errno = errno ? errno : EIO;
}

void pcap_file_write(struct pcap_file *file, const uint8_t *frame, size_t size, nanos wall_time)
{
    /* Left to itself, the stream would flush in mid-frame. */
    if (__fpending(pcap_dump_file(file->dumper)) + FRAME_HEADER_SIZE + size >= WRITE_BUFFER)
        flush(file);
    if (file->write_errno)
        return;
    const struct pcap_pkthdr header = {
        .ts = {wall_time / SECOND, wall_time % SECOND / MICROSECOND},
        .caplen = size,
        .len = size,
    };
    pcap_dump((uint8_t *)file->dumper, &header, frame);
}

bool pcap_file_flush(struct pcap_file *file, struct error *error)
{
    flush(file);
    return !file->write_errno ||
           failure(error, "%s: cannot write it: %s", file->path, strerror(file->write_errno));
}

bool pcap_file_close(struct pcap_file *file, struct error *error)
{
    const bool written = pcap_file_flush(file, error);
    FILE *stream = pcap_dump_file(file->dumper);
    if (!written && strcmp(file->path, "-") != 0) {
        __fpurge(stream);
        if (ftruncate(fileno(stream), file->whole) != 0 && errno != EINVAL)
            log_warning("%s: its last frame may be cut short", file->path);
    }
    pcap_dump_close(file->dumper);
    pcap_close(file->format);
    free(file);
    return written;
}
