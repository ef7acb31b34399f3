#include "lib/control/pcap_file.h"

#include <errno.h>
#include <pcap/pcap.h>
#include <stdio_ext.h>
#include <unistd.h>

#include "base/memory.h"

enum { SNAP_LENGTH = 65535, WRITE_BUFFER = 256 << 10 };

struct pcap_file {
    const char *path;
    pcap_t *format;
    pcap_dumper_t *dumper;
    char buffer[WRITE_BUFFER];
};

struct pcap_file *pcap_file_create(const char *path, struct error *error)
{
    FILE *stream = strcmp(path, "-") ? fopen(path, "wbe") : fdopen(dup(STDOUT_FILENO), "wb");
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

void pcap_file_write(struct pcap_file *file, const uint8_t *frame, size_t size, nanos wall_time)
{
    const struct pcap_pkthdr header = {
        .ts = {wall_time / SECOND, wall_time % SECOND / MICROSECOND},
        .caplen = size,
        .len = size,
    };
    pcap_dump((uint8_t *)file->dumper, &header, frame);
}

bool pcap_file_flush(struct pcap_file *file, struct error *error)
{
    return (pcap_dump_flush(file->dumper) == 0 && !ferror(pcap_dump_file(file->dumper))) ||
           failure(error, "%s: cannot write it: %s", file->path, strerror(errno));
}

bool pcap_file_close(struct pcap_file *file, struct error *error)
{
    const bool written = pcap_file_flush(file, error);
    pcap_dump_close(file->dumper);
    pcap_close(file->format);
    free(file);
    return written;
}
