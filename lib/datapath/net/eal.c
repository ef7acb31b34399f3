#include "lib/datapath/net/eal.h"

#include <dlfcn.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_log.h>
#include <rte_mbuf.h>

#include "base/log.h"
#include "base/util.h"

enum { MAX_ARGUMENTS = 64, ARGUMENT_MAX = 160, POOL_CACHE = 256, SPARE_MEGABYTES = 64 };
enum { PAGE = 4096, MOST_WITHHELD = 64 /* one in so many */ };

/* DPDK keeps pointers into its arguments. */
static char argument_text[MAX_ARGUMENTS][ARGUMENT_MAX];
static char *arguments[MAX_ARGUMENTS + 1];
static int argument_count;

static bool uses_dma, one_buffer_a_page;

/* The first thing that DPDK complained of on this thread is the cause; the rest follows from it. */
static _Thread_local char complaint[256];

__attribute__((format(printf, 1, 2))) static void add_argument(const char *format, ...)
{
    if (argument_count == MAX_ARGUMENTS)
        return;
    va_list values;
    va_start(values, format);
    vsnprintf(argument_text[argument_count], ARGUMENT_MAX, format, values);
    va_end(values);
    arguments[argument_count] = argument_text[argument_count];
    argument_count++;
}

static ssize_t take_message(void *cookie, const char *text, size_t size)
{
    int length = (int)size;
    while (length && text[length - 1] == '\n')
        length--;
    if (!complaint[0] && rte_log_cur_msg_loglevel() <= (int)RTE_LOG_ERR)
        snprintf(complaint, sizeof(complaint), "%.*s", length, text);
    log_debug("dpdk: %.*s", length, text);
    return (ssize_t)size;
}

typedef int bpf_printer(int level, const char *format, va_list values);

__attribute__((format(printf, 2, 0))) static int take_bpf_message(int level, const char *format,
                                                                  va_list values)
{
    char text[256];
    vsnprintf(text, sizeof(text), format, values);
    text[strcspn(text, "\n")] = '\0';
    /* Such as that a driver has no XDP. DPDK itself says only that it failed. */
    static const char from_kernel[] = "Kernel error message: ";
    const char *cause = strstr(text, from_kernel);
    if (cause && !complaint[0])
        snprintf(complaint, sizeof(complaint), "%s", cause + strlen(from_kernel));
    log_debug("%s", text);
    return 0;
}

/* The af_xdp driver's libraries chatter on standard error, even when all is well. */
static void redirect_bpf_messages(const char *library_name, const char *setter_name)
{
    void *library = dlopen(library_name, RTLD_NOW | RTLD_NOLOAD);
    if (!library)
        return;
    bpf_printer *(*set_printer)(bpf_printer *) = dlsym(library, setter_name);
    if (set_printer)
        set_printer(take_bpf_message);
    dlclose(library);
}

void eal_explain(struct error *error, const char *what, int code)
{
    error_set(error, "%s: %s", what, complaint[0] ? complaint : rte_strerror(-code));
    eal_forget_complaints();
}

void eal_forget_complaints(void)
{
    complaint[0] = '\0';
}

static void choose_arguments(const struct eal_config *config, const cpu_set_t *allowed)
{
    int first_core = 0;
    while (!CPU_ISSET(first_core, allowed))
        first_core++;
    add_argument("crossband");
    add_argument("--lcores=0@%d", first_core);
    add_argument("--log-level=notice");
    bool pci = false;
    for (unsigned i = 0; i < config->device_count; i++) {
        const struct device *device = &config->devices[i];
        uses_dma |= device->kind == DEVICE_PCI || device->kind == DEVICE_AF_XDP;
        one_buffer_a_page |= device->kind == DEVICE_AF_XDP && !config->hugepages;
        if (device->kind == DEVICE_PCI) {
            add_argument("--allow=%s", device->name);
            pci = true;
        }
    }
    if (!pci)
        add_argument("--no-pci");
    /* Nothing is shared through files, so that any number of processes can run side by side. */
    if (config->hugepages) {
        add_argument("--in-memory");
    } else {
        add_argument("--no-shconf");
        add_argument("--no-huge");
        add_argument("--iova-mode=va");
        add_argument("-m%zu", SPARE_MEGABYTES + ((size_t)config->buffers * (PAGE + 64) >> 20));
    }
    add_argument("--file-prefix=%s", config->telemetry ? config->telemetry : "crossband");
    if (!config->telemetry)
        add_argument("--no-telemetry");
}

bool eal_start(const struct eal_config *config, struct error *error)
{
    if (argument_count)
        return failure(error, "DPDK can be started only once in a process");
    cpu_set_t allowed;
    if (pthread_getaffinity_np(pthread_self(), sizeof(allowed), &allowed))
        return failure(error, "cannot tell which cores this process may use");
    choose_arguments(config, &allowed);
    FILE *messages = fopencookie(NULL, "w", (cookie_io_functions_t){.write = take_message});
    if (messages)
        rte_openlog_stream(messages);

    const int result = rte_eal_init(argument_count, arguments);
    pthread_setaffinity_np(pthread_self(), sizeof(allowed), &allowed);
    redirect_bpf_messages("libbpf.so.1", "libbpf_set_print");
    redirect_bpf_messages("libxdp.so.1", "libxdp_set_print");
    if (result >= 0)
        return true;
    eal_explain(error,
                config->hugepages ? "cannot start DPDK on hugepages (are any reserved and free?)"
                                  : "cannot start DPDK",
                -rte_errno);
    return false;
}

struct rte_mempool *eal_create_pool(unsigned buffers, struct error *error)
{
    static unsigned pools;
    char name[RTE_MEMPOOL_NAMESIZE];
    snprintf(name, sizeof(name), "frames%u", pools++);
    eal_forget_complaints();
    /* For DMA an mbuf may not cross a page. With small pages that puts each at the same offset,
     * and so in the same few cache sets: avoid it where no device needs it. */
    unsigned flags = uses_dma ? 0 : RTE_MEMPOOL_F_NO_IOVA_CONTIG;
    unsigned size = sizeof(struct rte_mbuf) + RTE_MBUF_DEFAULT_BUF_SIZE;
    if (one_buffer_a_page) { /* so that they lie with no gaps: see eal_fit_pool_to_af_xdp */
        flags |= RTE_MEMPOOL_F_NO_SPREAD;
        size = PAGE - rte_mempool_calc_obj_size(0, flags, NULL);
    }
    struct rte_mempool *pool =
        rte_mempool_create_empty(name, buffers, size, MIN(POOL_CACHE, buffers / 2),
                                 sizeof(struct rte_pktmbuf_pool_private), SOCKET_ID_ANY, flags);
    /* In this kind of ring no thread waits for another that has lost its core. */
    int result = pool ? rte_mempool_set_ops_byname(pool, "ring_mt_rts", NULL) : -rte_errno;
    if (result >= 0) {
        rte_pktmbuf_pool_init(pool, NULL);
        result = rte_mempool_populate_default(pool);
    }
    if (result < 0) {
        eal_explain(error, "cannot allocate packet buffers", result);
        rte_mempool_free(pool);
        return NULL;
    }
    rte_mempool_obj_iter(pool, rte_pktmbuf_init, NULL);
    return pool;
}

/* The af_xdp driver of DPDK 22.11 gives the kernel a range as long as the buffers would be with no
 * gaps, from where the pool begins. The kernel discards a buffer beyond that, which is then never
 * returned, until none is left to receive into. */
static bool af_xdp_reaches(const struct rte_mempool *pool, const void *buffer)
{
    const size_t stride = rte_mempool_calc_obj_size(pool->elt_size, pool->flags, NULL);
    const uintptr_t first = (uintptr_t)STAILQ_FIRST(&pool->mem_list)->addr;
    const uintptr_t start = (uintptr_t)buffer - pool->header_size;
    return start >= first && start + stride <= first + pool->populated_size * stride;
}

bool eal_fit_pool_to_af_xdp(struct rte_mempool *pool, unsigned *withheld, struct error *error)
{
    *withheld = 0;
    for (unsigned i = 0; i < pool->size; i++) { /* a ring, so this sees each once */
        void *buffer;
        if (rte_mempool_generic_get(pool, &buffer, 1, NULL))
            break;
        if (af_xdp_reaches(pool, buffer))
            rte_mempool_generic_put(pool, &buffer, 1, NULL);
        else
            ++*withheld;
    }
    return *withheld <= pool->size / MOST_WITHHELD ||
           failure(error,
                   "af_xdp could not use %u of the %u packet buffers, since their memory is in "
                   "pieces: reserve hugepages at boot, or set hugepages = no",
                   *withheld, pool->size);
}

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/lsan_interface.h>

/* The af_xdp driver never frees libxdp's record of a queue's memory, nor sofia-sip the
 * OpenSSL objects of a TLS connection. */
const char *__lsan_default_suppressions(void)
{
    return "leak:libxdp.so\nleak:libssl.so\nleak:libcrypto.so";
}
#endif
