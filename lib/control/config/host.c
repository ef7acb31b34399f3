#include "lib/control/config/host.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/file.h"

enum { SYSTEM_FILE_MAX = 4 << 20, HUGEPAGES_WANTED_MIB = 256, USUAL_MTU = 1500 };

#define PRINTF_LIKE(index) __attribute__((format(printf, index, (index) + 1)))

PRINTF_LIKE(3)
static const char *locate(const struct host_inspection *host, char path[PATH_MAX],
                          const char *format, ...)
{
    const int used = snprintf(path, PATH_MAX, "%s", host->root);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(path + used, PATH_MAX - used, format, arguments);
    va_end(arguments);
    return path;
}

static bool exists(const char *path)
{
    return access(path, F_OK) == 0;
}

static char *read_text(const char *path)
{
    return (char *)file_read(path, SYSTEM_FILE_MAX, &(size_t){0}, &(struct error){""});
}

static long read_number(const char *path, int base, long fallback)
{
    char *text = read_text(path);
    const long number = text ? strtol(text, NULL, base) : fallback;
    free(text);
    return number;
}

/* False if the file cannot be read. */
static bool file_lacks(const char *path, const char *word)
{
    char *text = read_text(path);
    const bool lacks = text && !strstr(text, word);
    free(text);
    return lacks;
}

/* The text is the finding, a line end and the remedy. */
PRINTF_LIKE(2) static void report(const struct host_inspection *host, const char *format, ...)
{
    char text[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    char *remedy = text;
    const char *finding = strsep(&remedy, "\n");
    host->report(host->context, finding, remedy ? remedy : "");
}

static void inspect_cpu(const struct host_inspection *host)
{
    char path[PATH_MAX];
    locate(host, path, "/proc/cpuinfo");
    const char *cure = "use a newer CPU; in a virtual machine, pass the host's CPU model through";
    if (file_lacks(path, " aes") || file_lacks(path, " pclmulqdq"))
        report(host, "the CPU lacks AES-NI or PCLMULQDQ, which encryption needs\n%s", cure);
    /* To lack AVX-512 is usual, and must not fail a strict check. */
    if (host->isa < ISA_AVX2)
        report(host, "the CPU lacks AVX2, so a core carries fewer calls\n%s", cure);
}

static void inspect_cores(const struct host_inspection *host, const struct plane_config *plane)
{
    static const char cpus[] = "/sys/devices/system/cpu";
    char path[PATH_MAX];
    for (unsigned i = 0; i < plane->core_count; i++) {
        const unsigned core = plane->cores[i];
        if (!exists(locate(host, path, "%s/cpu%u", cpus, core)) ||
            !read_number(locate(host, path, "%s/cpu%u/online", cpus, core), 10, 1)) {
            report(host,
                   "core %u is not online\nchoose [node] cores from those that lscpu -e lists",
                   core);
            continue;
        }
        const long first = read_number(
            locate(host, path, "%s/cpu%u/topology/thread_siblings_list", cpus, core), 10, core);
        for (unsigned j = 0; j < plane->core_count; j++)
            if (j != i && plane->cores[j] == first)
                report(host,
                       "cores %ld and %u are threads of one physical core\n"
                       "give each worker a CORE of its own from lscpu -e",
                       first, core);
    }
    const unsigned workers = plane_config_workers(plane);
    if (!exists(locate(host, path, "%s/cpu%u", cpus, workers)))
        report(host,
               "the host has no core left for the control thread beside %u workers\n"
               "lower [node] workers, or add a core",
               workers);
}

static void inspect_hugepages(const struct host_inspection *host)
{
    static const char pools[] = "/sys/kernel/mm/hugepages/hugepages";
    char path[PATH_MAX];
    const long free_mib =
        2 * read_number(locate(host, path, "%s-2048kB/free_hugepages", pools), 10, 0) +
        1024 * read_number(locate(host, path, "%s-1048576kB/free_hugepages", pools), 10, 0);
    if (free_mib < HUGEPAGES_WANTED_MIB)
        report(host,
               "only %ld MiB of hugepages are free\nsysctl vm.nr_hugepages=%d, and put that "
               "in /etc/sysctl.d to keep it",
               free_mib, HUGEPAGES_WANTED_MIB);
}

static void inspect_pci(const struct host_inspection *host, const char *address)
{
    static const char devices[] = "/sys/bus/pci/devices";
    char path[PATH_MAX], link[PATH_MAX] = "";
    if (!exists(locate(host, path, "%s/%s", devices, address))) {
        report(host, "there is no PCI device %s\ntake its address from dpdk-devbind.py --status",
               address);
        return;
    }
    const bool bound =
        readlink(locate(host, path, "%s/%s/driver", devices, address), link, sizeof(link) - 1) > 0;
    const char *driver = bound ? basename(link) : "no driver";
    if (!strncmp(driver, "mlx", 3)) /* DPDK shares these with the kernel's driver */
        return;
    if (strcmp(driver, "vfio-pci") != 0)
        report(host, "%s is bound to %s\nmodprobe vfio-pci && dpdk-devbind.py --bind=vfio-pci %s",
               address, driver, address);
    if (!exists(locate(host, path, "%s/%s/iommu_group", devices, address)))
        report(host,
               "%s is behind no IOMMU\nturn on VT-d or AMD-Vi in the firmware, and boot with "
               "intel_iommu=on iommu=pt",
               address);
}

static void inspect_interface(const struct host_inspection *host, const char *name)
{
    enum { FLAG_UP = 1 };
    char path[PATH_MAX];
    if (!exists(locate(host, path, "/sys/class/net/%s", name))) {
        report(host, "there is no network interface %s\ntake its name from ip link", name);
        return;
    }
    if (!(read_number(locate(host, path, "/sys/class/net/%s/flags", name), 16, FLAG_UP) & FLAG_UP))
        report(host, "%s is down\nip link set %s up", name, name);
    if (read_number(locate(host, path, "/sys/class/net/%s/mtu", name), 10, USUAL_MTU) < USUAL_MTU)
        report(host, "%s has an MTU below %d\nip link set %s mtu %d", name, USUAL_MTU, name,
               USUAL_MTU);
}

static bool shares_earlier_device(const struct plane_config *plane, unsigned index)
{
    for (unsigned i = 0; i < index; i++)
        if (!strcmp(plane->ports[i].device, plane->ports[index].device))
            return true;
    return false;
}

void host_inspect(const struct host_inspection *host, const struct node_config *node)
{
    const struct plane_config *plane = &node->plane;
    bool needs_hugepages = plane->hugepages == HUGEPAGES_ON;
    inspect_cpu(host);
    inspect_cores(host, plane);
    for (unsigned i = 0; i < plane->port_count; i++) {
        struct device device;
        if (shares_earlier_device(plane, i) ||
            !device_from_text(plane->ports[i].device, &device, &(struct error){""}))
            continue;
        if (device_is_kernel(&device))
            inspect_interface(host, device.name);
        if (device.kind == DEVICE_PCI)
            inspect_pci(host, device.name);
        needs_hugepages |= device.kind == DEVICE_PCI;
    }
    if (needs_hugepages)
        inspect_hugepages(host);
}
