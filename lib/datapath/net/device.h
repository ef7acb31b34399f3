/* Device strings, as the configuration spells them. */
#pragma once

#include "base/error.h"

enum { DEVICE_TEXT_MAX = 128, DEVICE_NAME_MAX = 108 /* a Unix socket's path */ };

enum device_kind { DEVICE_AF_XDP, DEVICE_AF_PACKET, DEVICE_MEMIF, DEVICE_PCI };

struct device {
    enum device_kind kind;
    char name[DEVICE_NAME_MAX]; /* the interface, the socket's path, or 0000:3b:00.0 */
};

/* "af_xdp:NAME", "af_packet:NAME", "memif:PATH" or a PCI address. Opens nothing. */
bool device_from_text(const char *text, struct device *device, struct error *error);

/* It is an interface of the kernel's, which may leave checksums unfinished. */
static inline bool device_is_kernel(const struct device *device)
{
    return device->kind == DEVICE_AF_XDP || device->kind == DEVICE_AF_PACKET;
}
