#include "lib/datapath/net/device.h"

#include <net/if.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/util.h"

static const struct {
    const char *prefix;
    size_t longest;
    const char *forbidden; /* DPDK's argument syntax has no quoting */
} virtual_kinds[] = {
    [DEVICE_AF_XDP] = {"af_xdp:", IFNAMSIZ - 1, ",=[]/: \t"},
    [DEVICE_AF_PACKET] = {"af_packet:", IFNAMSIZ - 1, ",=[]/: \t"},
    [DEVICE_MEMIF] = {"memif:", DEVICE_NAME_MAX - 1, ",=[]"},
};

static bool take_hex(const char **text, size_t digits, char after, unsigned long *value)
{
    if (strspn(*text, "0123456789abcdefABCDEF") != digits || (*text)[digits] != after)
        return false;
    *value = strtoul(*text, NULL, 16);
    *text += digits + 1;
    return true;
}

static bool pci_from_text(const char *text, struct device *device)
{
    unsigned long domain = 0, bus, slot, function;
    if (!take_hex(&text, 4, ':', &domain))
        take_hex(&text, 5, ':', &domain); /* behind Intel's VMD */
    if (!take_hex(&text, 2, ':', &bus) || !take_hex(&text, 2, '.', &slot) ||
        !take_hex(&text, 1, '\0', &function) || slot > 31 || function > 7)
        return false;
    *device = (struct device){.kind = DEVICE_PCI};
    snprintf(device->name, sizeof(device->name), "%04lx:%02lx:%02lx.%lx", domain, bus, slot,
             function);
    return true;
}

bool device_from_text(const char *text, struct device *device, struct error *error)
{
    for (enum device_kind kind = 0; kind < ARRAY_SIZE(virtual_kinds); kind++) {
        const char *prefix = virtual_kinds[kind].prefix;
        if (strncasecmp(text, prefix, strlen(prefix)) != 0)
            continue;
        const char *name = text + strlen(prefix);
        name += strspn(name, " \t");
        if (!*name || strlen(name) > virtual_kinds[kind].longest)
            return failure(error, "device \"%s\" needs 1 to %zu characters after %s", text,
                           virtual_kinds[kind].longest, prefix);
        const char *forbidden = strpbrk(name, virtual_kinds[kind].forbidden);
        if (forbidden)
            return failure(error, "device \"%s\" may not have '%c' in its name", text, *forbidden);
        *device = (struct device){.kind = kind};
        snprintf(device->name, sizeof(device->name), "%s", name);
        return true;
    }
    if (pci_from_text(text, device))
        return true;
    return failure(error,
                   "device \"%s\" is not af_xdp:NAME, af_packet:NAME, memif:PATH or a PCI address "
                   "such as 0000:3b:00.0",
                   text);
}
