/* Keys appear in no log, metric, reply or core dump, and are wiped when dropped. */
#include <ctype.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/text.h"
#include "tests/calls/support/rig.h"
#include "tests/support/command.h"

enum { PART = 8, CHUNK = 1 << 20 };

/* Sanitizers reserve terabytes. No region of the daemon's own is near this size. */
#define LARGEST_REGION (1UL << 30)

/* Whether the second 8 octets of a key are there, as they are or in hex of either case. free()
 * overwrites the first. */
static bool holds_key(const void *where, size_t size, const uint8_t *key)
{
    char lower[2 * PART + 1], upper[2 * PART];
    text_to_hex(key + PART, PART, lower);
    for (size_t i = 0; i < sizeof(upper); i++)
        upper[i] = (char)toupper(lower[i]);
    return memmem(where, size, key + PART, PART) || memmem(where, size, lower, sizeof(upper)) ||
           memmem(where, size, upper, sizeof(upper));
}

static void assert_no_keys(const struct rig *rig, const char *text, size_t size)
{
    assert_true(size > 0);
    for (size_t i = 0; i < rig->setup.group_count; i++)
        if (holds_key(text, size, rig->groups[i].gmk.key) ||
            holds_key(text, size, rig->groups[i].gmk.rand) ||
            holds_key(text, size, rig->groups[i].p25.key))
            fail_msg("a key of %s is in: %s", rig->groups[i].call.name, text);
}

static void assert_no_keys_in_file(const struct rig *rig, const char *name)
{
    size_t size;
    char *text = (char *)read_whole_file(lab_gateway_file(&rig->gateway, name).text, &size);
    assert_no_keys(rig, text, size);
    free(text);
}

static struct sockaddr_in free_loopback_port(void)
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t size = sizeof(address);
    const int probe = socket(AF_INET, SOCK_STREAM, 0);
    assert_int_equal(bind(probe, (struct sockaddr *)&address, size), 0);
    getsockname(probe, (struct sockaddr *)&address, &size);
    close(probe);
    return address;
}

static void assert_no_keys_in_metrics(const struct rig *rig, const struct sockaddr_in *address)
{
    static const char request[] = "GET /metrics HTTP/1.0\r\n\r\n";
    static char page[CHUNK];
    const int server = socket(AF_INET, SOCK_STREAM, 0);
    assert_int_equal(connect(server, (const struct sockaddr *)address, sizeof(*address)), 0);
    assert_true(write(server, request, strlen(request)) > 0);
    const ssize_t size = recv(server, page, sizeof(page) - 1, MSG_WAITALL);
    close(server);
    assert_contains(page, rig->groups[0].call.name);
    assert_no_keys(rig, page, (size_t)size);
}

/* The first group has its keys from the file, and the second from the socket. */
static void start_and_talk(struct rig *rig)
{
    const struct live_group calls[] = {rig_cast(rig, rig_group(rig)),
                                       rig_cast(rig, rig_group(rig))};
    rig->setup.group_count--;
    rig_start(rig);
    rig->setup.group_count++;
    rig_add_gmk(rig, "from-socket", calls[1].group);
    rig_add_lmr_key(rig, calls[1].group);
    rig_add_group(rig, calls[1].group);
    for (enum side from = 0; from < SIDE_COUNT; from++) {
        struct frame_list speech = *utterance(from, 0);
        speech.count = 10;
        for (size_t i = 0; i < ARRAY_SIZE(calls); i++)
            station_talk(calls[i].at[from]->station, &speech, rig->scenario.now);
        rig_settle(rig);
        for (size_t i = 0; i < ARRAY_SIZE(calls); i++)
            assert_true(calls[i].at[!from]->station->figures.frames_heard >= speech.count);
    }
}

/* People paste a key into the wrong setting, or lose a digit of it. */
static void make_mistakes(struct rig *rig)
{
    char hex[2 * sizeof(rig->groups[0].p25.key) + 1];
    text_to_hex(rig->groups[0].p25.key, sizeof(rig->groups[0].p25.key), hex);
    const char *said = run_command(
        "for settings in 'id=1 key=%s0' 'id=%s key=00' 'id=1 kye=%s' 'id=1 %s'; do "
        "! crossbandctl -s %s key add p25 spare algorithm=aes-256 $settings 2>&1 || exit; done",
        hex, hex, hex, hex, rig->gateway.socket.text);
    assert_no_keys(rig, said, strlen(said));
}

static void nothing_that_the_daemon_says_holds_a_key(void **state)
{
    struct rig *rig = *state;
    const struct sockaddr_in metrics = free_loopback_port();
    char sections[160];
    snprintf(sections, sizeof(sections),
             "[log]\nlevel = debug\nspurts = spurts.log\n[metrics]\nlisten = %u\nper_group = yes",
             ntohs(metrics.sin_port));
    rig->setup.other_sections = sections;
    start_and_talk(rig);
    make_mistakes(rig);

    static const char *const commands[][4] = {
        {"status"},      {"calls"},         {"call", "show", "lab1"},  {"counters"},
        {"key", "list"}, {"group", "list"}, {"group", "show", "lab0"}, {"reload"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
        rig_ask_words(rig, commands[i]);
        assert_no_keys_in_file(rig, "reply.json");
    }
    assert_no_keys_in_metrics(rig, &metrics);
    assert_contains(run_command("grep core /proc/%d/limits | tr -s ' '", rig->gateway.process.pid),
                    "size 0 0 ");
    rig_stop(rig);
    assert_no_keys_in_file(rig, "crossband.log");
    assert_no_keys_in_file(rig, "spurts.log");
}

/* A bit for the GMK and one for the P25 key of each group, if they are in the region. */
static unsigned keys_in_region(const struct rig *rig, int memory, size_t start, size_t end)
{
    static uint8_t chunk[CHUNK + 2 * PART];
    unsigned found = 0;
    for (size_t at = start; at < end; at += CHUNK) {
        const ssize_t size = pread(memory, chunk, MIN(sizeof(chunk), end - at), (off_t)at);
        if (size <= 0 || (!chunk[0] && !memcmp(chunk, chunk + 1, (size_t)size - 1)))
            continue;
        for (size_t i = 0; i < rig->setup.group_count; i++)
            found |= (unsigned)(holds_key(chunk, (size_t)size, rig->groups[i].gmk.key) |
                                holds_key(chunk, (size_t)size, rig->groups[i].p25.key) << 1)
                     << 2 * i;
    }
    return found;
}

static unsigned keys_in_daemon(const struct rig *rig)
{
    char path[64];
    snprintf(path, sizeof(path), "/proc/%d/mem", rig->gateway.process.pid);
    const int memory = open(path, O_RDONLY | O_CLOEXEC);
    if (memory < 0) {
        print_message("needs CAP_SYS_PTRACE\n");
        skip();
    }
    unsigned found = 0;
    char *regions = (char *)run_command("awk '/^[0-9a-f]+-/ { range = $1; mode = $2 } /^Rss:/ && "
                                        "$2 && mode ~ /^rw/ { print range }' "
                                        "/proc/%d/smaps",
                                        rig->gateway.process.pid);
    while (*regions) {
        const size_t start = strtoul(regions, &regions, 16),
                     end = strtoul(regions + 1, &regions, 16);
        regions++;
        if (end - start <= LARGEST_REGION)
            found |= keys_in_region(rig, memory, start, end);
    }
    close(memory);
    return found;
}

static void a_dropped_key_leaves_no_copy_in_memory(void **state)
{
    skip_unless_root();
    struct rig *rig = *state;
    start_and_talk(rig);
    assert_int_equal(keys_in_daemon(rig), 0xf);
    rig_ask(rig, "key", "remove", "from-socket");
    rig_ask(rig, "key", "remove", rig->groups[0].call.lmr.key);
    scenario_play(&rig->scenario, 200 * MILLISECOND);
    assert_int_equal(keys_in_daemon(rig), 0x9);
    rig_ask(rig, "zeroize", "all");
    scenario_play(&rig->scenario, 200 * MILLISECOND);
    assert_int_equal(keys_in_daemon(rig), 0);
    rig_stop(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(nothing_that_the_daemon_says_holds_a_key),
        rig_test(a_dropped_key_leaves_no_copy_in_memory),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
