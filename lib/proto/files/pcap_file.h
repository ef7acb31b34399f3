/* Writes Ethernet frames as classic pcap. */
#pragma once

#include <stddef.h>

#include "base/clock.h"
#include "base/error.h"

struct pcap_file;

/* The path "-" is standard output. */
struct pcap_file *pcap_file_create(const char *path, struct error *error);
/* The same, but a file that is there already is kept, by file_set_aside. A failure changes nothing.
 */
struct pcap_file *pcap_file_create_keeping(const char *path, struct error *error);
void pcap_file_write(struct pcap_file *file, const uint8_t *frame, size_t size, nanos wall_time);
/* Both are false if anything could not be written. The file then ends with a whole frame. */
bool pcap_file_flush(struct pcap_file *file, struct error *error);
bool pcap_file_close(struct pcap_file *file, struct error *error);
