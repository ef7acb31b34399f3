/* Two workers on af_xdp, on a veth pair with one queue, in a namespace of this process's. Each
 * packet of the second worker's call crosses to it, and only a few are echoed. Buffers then travel
 * one way between the workers' caches, and so every buffer of the pool is used in turn. */
#include <arpa/inet.h>
#include <poll.h>
#include <sched.h>

#include <rte_mbuf.h>

#include "lib/datapath/net/eal.h"
#include "tests/support/command.h"
#include "tests/unit/control/plane/echo.h"

enum { PACKETS = 100000, WINDOW = 100, ECHOES = 4 /* the last of each window */ };

/* The buffers that the kernel has to receive into, whatever else happens. */
enum { FILL_RING = 2048 };
/* Each worker's spares, and those that the driver has sent and frees when it next sends. */
enum { IDLE_BUFFERS = 2 * 32 + ECHOES };

enum { POOL = 8192, SMALL_PAGE = 4096, HUGEPAGE = 2 << 20 };

static bool eal_started;

static int open_peer(void)
{
    const int peer = socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK, 0);
    const struct sockaddr_in far = {AF_INET, htons(5004), {inet_addr("198.18.0.2")}, {0}};
    const struct sockaddr_in near = {AF_INET, htons(20002), {inet_addr("198.18.0.1")}, {0}};
    assert_return_code(bind(peer, (const struct sockaddr *)&far, sizeof(far)), 0);
    assert_return_code(connect(peer, (const struct sockaddr *)&near, sizeof(near)), 0);
    return peer;
}

struct numbered {
    uint32_t letter, number;
};

static void exchange_window(struct plane *plane, int peer, uint32_t first)
{
    const uint32_t echoed = first + WINDOW - ECHOES;
    for (uint32_t number = first; number < first + WINDOW; number++) {
        const struct numbered packet = {number < echoed ? ECHO_QUIET : 'x', number};
        assert_int_equal(send(peer, &packet, sizeof(packet), 0), sizeof(packet));
    }
    for (uint32_t number = echoed; number < first + WINDOW; number++) {
        struct numbered echo;
        if (poll(&(struct pollfd){.fd = peer, .events = POLLIN}, 1, 10000) != 1)
            fail_msg("no echo of packet %u; %lu have crossed", number,
                     counter_of(plane, PACKETS_HANDED_OVER));
        assert_int_equal(recv(peer, &echo, sizeof(echo), 0), sizeof(echo));
        assert_int_equal(echo.number, number);
    }
}

static void every_buffer_of_the_pool_can_receive_and_send(void **state)
{
    skip_unless_root();
    if (unshare(CLONE_NEWNET))
        skip();
    run_command("ip link add near numrxqueues 1 numtxqueues 1 type veth peer name far "
                "numrxqueues 1 numtxqueues 1 && ip link set near addrgenmode none up && "
                "ip link set far addrgenmode none up && ip address add 198.18.0.2/24 dev far");
    struct plane_config config = {.port_count = 1, .workers = 2};
    config.ports[0] = port_of("af_xdp:near", "198.18.0.1/24", "2001:db8::1/64", (struct mac){0});
    struct plane *plane = echo_start(&config);
    eal_started = true;
    struct call *idle = echo_add(plane, "198.18.0.1:20000", NULL);
    struct call *call = echo_add(plane, "198.18.0.1:20002", "198.18.0.2:5004");
    const int peer = open_peer();
    serve_until(plane, reach_of(plane, call) == REACH_OK);

    for (uint32_t first = 0; first < PACKETS; first += WINDOW)
        exchange_window(plane, peer, first);
    serve_until(plane, counter_of(plane, PACKETS_HANDED_OVER) == PACKETS);
    assert_int_equal(counter_of(plane, DROP_NIC_MISSED), 0);

    /* A buffer that the kernel has discarded would count as in use for ever. */
    struct plane_status status;
    serve_until(plane, (plane_read_status(plane, &status),
                        status.mbufs_in_use <= FILL_RING + IDLE_BUFFERS));
    assert_true(status.mbufs_in_use >= FILL_RING);
    assert_true(PACKETS > 3 * status.mbufs);
    print_message("%u of %u buffers are in use\n", status.mbufs_in_use, status.mbufs);
    echo_remove(plane, idle);
    echo_remove(plane, call);
    echo_stop(plane);
}

/* With gaps as a hugepage leaves them: no buffer crosses from one piece into the next. */
static struct rte_mempool *pool_in_pieces(const char *name, char *memory, size_t piece)
{
    struct rte_mempool *pool =
        rte_mempool_create_empty(name, POOL, sizeof(struct rte_mbuf) + RTE_MBUF_DEFAULT_BUF_SIZE, 0,
                                 0, SOCKET_ID_ANY, RTE_MEMPOOL_F_NO_IOVA_CONTIG);
    assert_non_null(pool);
    assert_int_equal(rte_mempool_set_ops_byname(pool, "ring_mt_rts", NULL), 0);
    for (size_t at = 0; pool->populated_size < POOL; at += piece)
        assert_true(rte_mempool_populate_iova(pool, memory + at, RTE_BAD_IOVA, piece, NULL, NULL) >
                    0);
    return pool;
}

/* It needs the EAL that the first test started. */
static void buffers_beyond_the_drivers_range_are_withheld(void **state)
{
    if (!eal_started)
        skip();
    char *memory = aligned_alloc(SMALL_PAGE, POOL * SMALL_PAGE);
    struct rte_mempool *pool = pool_in_pieces("huge", memory, HUGEPAGE);
    const size_t stride = pool->header_size + pool->elt_size + pool->trailer_size;
    unsigned withheld, usable = 0;
    MUST(eal_fit_pool_to_af_xdp(pool, &withheld, &error));
    assert_int_equal(withheld,
                     (POOL * stride / HUGEPAGE * (HUGEPAGE % stride) + stride - 1) / stride);
    for (void *buffer; !rte_mempool_get(pool, &buffer); usable++)
        assert_true((char *)buffer + pool->elt_size <= memory + POOL * stride);
    assert_int_equal(usable + withheld, POOL);
    rte_mempool_free(pool);

    struct error error;
    pool = pool_in_pieces("small", memory, SMALL_PAGE);
    assert_false(eal_fit_pool_to_af_xdp(pool, &withheld, &error));
    assert_contains(error.text, "hugepages");
    rte_mempool_free(pool);
    free(memory);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_buffer_of_the_pool_can_receive_and_send),
        cmocka_unit_test(buffers_beyond_the_drivers_range_are_withheld),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
