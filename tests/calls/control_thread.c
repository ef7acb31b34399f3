/* The daemon goes on while nobody reads its log or its notices, and with no descriptor left. */
#include <arpa/inet.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "lib/control/api/server.h"
#include "tests/calls/support/rig.h"
#include "tests/support/command.h"

#define PATIENCE (30 * SECOND)
#define STEP (10 * MILLISECOND)
#define STATUS "{\"command\":\"status\"}\n"
#define SHORTAGE "short of file descriptors"

/* Plays the scenario until the condition holds. */
#define AWAIT(rig, condition)                                                                      \
    for (const nanos deadline = clock_read(CLOCK_MONOTONIC) + PATIENCE; !(condition); step(rig))   \
        if (clock_read(CLOCK_MONOTONIC) > deadline)                                                \
    fail_msg("waited in vain for %s", #condition)

static void step(struct rig *rig)
{
    if (rig->scenario.link)
        scenario_play(&rig->scenario, STEP);
    else
        clock_sleep(STEP);
}

static int patient_socket(int domain, int type)
{
    const int fd = socket(domain, type | SOCK_CLOEXEC, 0);
    const struct timeval patience = {.tv_sec = PATIENCE / SECOND};
    assert_int_equal(setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience)), 0);
    return fd;
}

static struct sockaddr_un address_of(const struct lab_path *path)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    memcpy(address.sun_path, path->text, sizeof(address.sun_path) - 1);
    return address;
}

static int connect_client(const struct rig *rig)
{
    const struct sockaddr_un address = address_of(&rig->gateway.socket);
    const int fd = patient_socket(AF_UNIX, SOCK_STREAM);
    assert_int_equal(connect(fd, &address, sizeof(address)), 0);
    return fd;
}

static int connect_port(uint16_t port)
{
    const struct sockaddr_in address = {
        .sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
    const int fd = patient_socket(AF_INET, SOCK_STREAM);
    assert_int_equal(connect(fd, &address, sizeof(address)), 0);
    return fd;
}

/* Returns at least the answer's first line. */
static const char *exchange(int fd, const char *request)
{
    static char answer[8192];
    assert_int_equal(send(fd, request, strlen(request), MSG_NOSIGNAL), strlen(request));
    size_t size = 0;
    do {
        const ssize_t got = recv(fd, answer + size, sizeof(answer) - 1 - size, 0);
        assert_true(got > 0);
        size += got;
        answer[size] = '\0';
    } while (!strchr(answer, '\n'));
    return answer;
}

static unsigned long number_after(const char *text, const char *label)
{
    assert_contains(text, label);
    return strtoul(strstr(text, label) + strlen(label), NULL, 10);
}

static const char *scrape(uint16_t port)
{
    return run_command("curl -sSf -m 30 --noproxy '*' http://127.0.0.1:%u/metrics", port);
}

static void assert_voice_flows(struct rig *rig, const struct live_group *live)
{
    live_say(live, SIDE_MCPTT, 0);
    rig_settle(rig);
    live_assert_heard(live, SIDE_MCPTT, 0);
}

/* Starts it as systemd would, and returns the socket that its notices come to. */
static int start_supervised(struct rig *rig, const char *log)
{
    const struct lab_path path = lab_gateway_file(&rig->gateway, "notify");
    const struct sockaddr_un address = address_of(&path);
    const int notices = patient_socket(AF_UNIX, SOCK_DGRAM);
    assert_int_equal(bind(notices, &address, sizeof(address)), 0);
    char variable[sizeof(path) + 16];
    snprintf(variable, sizeof(variable), "NOTIFY_SOCKET=%s", path.text);
    const char *const argv[] = {"env", variable, "WATCHDOG_USEC=30000",    "crossband",
                                "run", "-c",     rig->gateway.config.text, NULL};
    MUST(lab_gateway_configure(&rig->gateway, &rig->setup, &error));
    run_command("touch %s", rig->gateway.log.text);
    MUST(process_start(&rig->gateway.process, argv, log, log, &error));
    return notices;
}

static bool take_notice(int notices, const char *expected)
{
    char notice[64];
    for (ssize_t size; (size = recv(notices, notice, sizeof(notice), MSG_DONTWAIT)) > 0;)
        if ((size_t)size == strlen(expected) && !memcmp(notice, expected, size))
            return true;
    return false;
}

static void assert_watchdog_fed(struct rig *rig, int notices)
{
    take_notice(notices, "none of the old ones");
    AWAIT(rig, take_notice(notices, "WATCHDOG=1"));
}

static unsigned long log_count(const struct rig *rig, const char *part)
{
    return strtoul(run_command("grep -c '%s' %s || true", part, rig->gateway.log.text), NULL, 10);
}

/* Returns the other end of a pipe that is full already. */
static int make_full_pipe(const char *path)
{
    assert_int_equal(mkfifo(path, 0600), 0);
    const int fd = open(path, O_RDWR | O_NONBLOCK | O_CLOEXEC);
    while (write(fd, "\n\n\n\n\n\n\n\n", 8) > 0)
        continue;
    return fd;
}

static unsigned long copy_log_and_count(const struct rig *rig, int pipe, const char *part)
{
    FILE *log = fopen(rig->gateway.log.text, "ae");
    char text[4096];
    for (ssize_t size; (size = read(pipe, text, sizeof(text))) > 0;)
        fwrite(text, 1, size, log);
    fclose(log);
    return log_count(rig, part);
}

static unsigned long lines_dropped(int client)
{
    return number_after(exchange(client, STATUS), "\"log_lines_dropped\":");
}

/* Returns how many audit lines it took. A few other lines may be dropped before the first of those.
 */
static unsigned overfill_log(int client)
{
    char request[256];
    snprintf(request, sizeof(request), "{\"command\":\"group remove\",\"name\":\"x%90s\"}\n", "x");
    unsigned count = 0;
    for (; count % 500 || lines_dropped(client) < 100; count++) {
        assert_contains(exchange(client, request), "no group named");
        assert_true(count < 50000);
    }
    return count;
}

static void report_status_time(int client)
{
    enum { TIMES = 200 };
    nanos sum = 0, worst = 0;
    for (unsigned i = 0; i < TIMES; i++) {
        const nanos began = clock_read(CLOCK_MONOTONIC);
        assert_contains(exchange(client, STATUS), "\"state\":\"active\"");
        const nanos taken = clock_read(CLOCK_MONOTONIC) - began;
        sum += taken;
        worst = MAX(worst, taken);
    }
    print_message("status took %.2f ms on average, and %.2f ms at worst\n",
                  (double)sum / TIMES / MILLISECOND, (double)worst / MILLISECOND);
}

static void a_blocked_log_costs_only_counted_lines(void **state)
{
    struct rig *rig = *state;
    const struct live_group live = rig_cast(rig, rig_group(rig));
    const uint16_t port = free_port();
    char sections[64];
    snprintf(sections, sizeof(sections), "[log]\nlevel = debug\n[metrics]\nlisten = %u", port);
    rig->setup.other_sections = sections;
    const struct lab_path path = lab_gateway_file(&rig->gateway, "pipe");
    const int pipe = make_full_pipe(path.text), notices = start_supervised(rig, path.text);
    AWAIT(rig, take_notice(notices, "READY=1"));
    const int client = connect_client(rig);
    const unsigned audited = overfill_log(client);
    const unsigned long audits_dropped = lines_dropped(client);
    report_status_time(client);
    MUST(lab_gateway_join(&rig->gateway, &rig->scenario, &error));
    assert_voice_flows(rig, &live);
    assert_watchdog_fed(rig, notices);
    assert_true(number_after(scrape(port), "\ncrossband_log_lines_dropped_total ") >=
                audits_dropped);

    AWAIT(rig, copy_log_and_count(rig, pipe, "log lines were dropped"));
    const char *notice = run_command("grep 'log lines were dropped' %s", rig->gateway.log.text);
    assert_int_equal(number_after(notice, "warning: "), lines_dropped(client));
    assert_in_range(log_count(rig, "audit: .*group remove"), audited - audits_dropped, audited - 1);
    assert_int_equal(log_count(rig, "ready: 1 groups"), 1);
    rig_stop(rig);
    assert_int_equal(copy_log_and_count(rig, pipe, "crossband: stopped"), 1);
    assert_int_equal(log_count(rig, "log lines were dropped"), 1);
}

static void a_blocked_log_holds_up_neither_a_stop_nor_a_failed_start(void **state)
{
    struct rig *rig = *state;
    const struct lab_path path = lab_gateway_file(&rig->gateway, "pipe");
    make_full_pipe(path.text);
    const int notices = start_supervised(rig, path.text);
    AWAIT(rig, take_notice(notices, "READY=1"));

    const char *const argv[] = {"crossband", "run", "-c", rig->gateway.config.text, NULL};
    struct process unheard, heard;
    MUST(process_start(&unheard, argv, path.text, path.text, &error));
    MUST(process_start(&heard, argv, "/dev/null", rig->gateway.log.text, &error));
    assert_int_equal(process_wait(&heard, PATIENCE), EXIT_FAILED);
    assert_int_equal(log_count(rig, "error: .* is another crossband running"), 1);
    assert_int_equal(process_wait(&unheard, PATIENCE), EXIT_FAILED);
    assert_int_equal(process_stop(&rig->gateway.process, SIGTERM, PATIENCE), EXIT_DONE);
}

static void unread_notices_do_not_stop_it(void **state)
{
    struct rig *rig = *state;
    const int notices = start_supervised(rig, rig->gateway.log.text);
    AWAIT(rig, log_count(rig, "cannot notify systemd"));
    rig_ask(rig, "status");
    assert_int_equal(log_count(rig, "cannot notify systemd"), 1);
    assert_true(take_notice(notices, "READY=1"));
    assert_watchdog_fed(rig, notices);
    MUST(lab_gateway_stop(&rig->gateway, &error));
}

/* A daemon with every kind of listener, and a connection to two of them from before the trouble. */
struct listening {
    struct live_group live;
    uint16_t metrics, sip, tls;
    int notices, client, peer;
    struct rlimit usual;
};

static void assert_sip_answers(int fd)
{
    static unsigned serial;
    char request[512];
    serial++;
    snprintf(request, sizeof(request),
             "OPTIONS sip:gateway@127.0.0.1 SIP/2.0\r\n"
             "Via: SIP/2.0/TCP 127.0.0.1:5060;branch=z9hG4bK%u\r\nMax-Forwards: 70\r\n"
             "From: <sip:peer@mc.example>;tag=1\r\nTo: <sip:gateway@127.0.0.1>\r\n"
             "Call-ID: %u\r\nCSeq: 1 OPTIONS\r\nContent-Length: 0\r\n\r\n",
             serial, serial);
    assert_contains(exchange(fd, request), "SIP/2.0 200 ");
}

static struct listening start_listening(struct rig *rig)
{
    struct listening it = {rig_cast(rig, rig_group(rig)), free_port(), free_port(),
                           .tls = free_port()};
    run_command(
        "cd %s && umask 077 && openssl req -x509 -newkey ec -pkeyopt "
        "ec_paramgen_curve:P-256 -nodes -subj /CN=gateway -keyout tls.key -out tls.pem 2>&1",
        rig->gateway.folder);
    static char sections[512];
    snprintf(sections, sizeof(sections),
             "[metrics]\nlisten = %u\n[sip]\nlisten = 127.0.0.1:%u\ntls_listen = 127.0.0.1:%u\n"
             "certificate = tls.pem\nprivate_key = tls.key\nca = tls.pem\n"
             "[mcptt peer]\naddress = 127.0.0.1:%u\ntransport = tcp\nfloor_key = clear\n"
             "controlling = sip:controlling@mc.example\n",
             it.metrics, it.sip, it.tls, free_port());
    rig->setup.other_sections = sections;
    it.notices = start_supervised(rig, rig->gateway.log.text);
    AWAIT(rig, take_notice(it.notices, "READY=1"));
    it.client = connect_client(rig);
    it.peer = connect_port(it.sip);
    exchange(it.client, STATUS);
    assert_sip_answers(it.peer);
    MUST(lab_gateway_join(&rig->gateway, &rig->scenario, &error));
    assert_int_equal(prlimit(rig->gateway.process.pid, RLIMIT_NOFILE, NULL, &it.usual), 0);
    return it;
}

static void set_limit(const struct rig *rig, const struct listening *it, rlim_t files)
{
    const struct rlimit limit = {files, it->usual.rlim_max};
    assert_int_equal(prlimit(rig->gateway.process.pid, RLIMIT_NOFILE, &limit, NULL), 0);
}

/* A thread that spins is never seen asleep, however busy the machine is. Workers may poll. */
static bool nothing_spins(const struct rig *rig)
{
    return !*run_command(
        "grep -hE '[(](crossband|eal-.*|telemetry.*|log)[)] R' /proc/%d/task/*/stat || true",
        rig->gateway.process.pid);
}

static bool is_closed(int fd)
{
    return poll(&(struct pollfd){.fd = fd, .events = POLLRDHUP}, 1, 0) == 1;
}

static void assert_it_goes_on(struct rig *rig, const struct listening *it)
{
    AWAIT(rig, nothing_spins(rig));
    AWAIT(rig, strstr(exchange(it->client, STATUS), "\"descriptors_short\":true"));
    assert_sip_answers(it->peer);
    assert_watchdog_fed(rig, it->notices);
}

static void assert_it_recovers(struct rig *rig, const struct listening *it)
{
    AWAIT(rig, log_count(rig, "descriptors are free again"));
    assert_contains(exchange(it->client, STATUS), "\"descriptors_short\":false");
    assert_int_equal(log_count(rig, SHORTAGE), 1);
    assert_sip_answers(connect_port(it->sip));
    run_command("cd %s && timeout 30 openssl s_client -connect 127.0.0.1:%u -CAfile tls.pem "
                "-cert tls.pem -key tls.key -verify_return_error </dev/null 2>&1",
                rig->gateway.folder, it->tls);
    assert_contains(scrape(it->metrics), "\ncrossband_descriptors_short 0\n");
    rig_stop(rig);
}

static void connections_leave_descriptors_for_files_and_the_operator(void **state)
{
    enum { LIMIT = 100 };
    struct rig *rig = *state;
    const struct listening it = start_listening(rig);
    set_limit(rig, &it, LIMIT);
    int flood[2 * LIMIT + SERVER_MAX_CLIENTS];
    for (size_t i = 0; i < 2 * (size_t)LIMIT; i++)
        flood[i] = connect_port(i % 2 ? it.tls : it.sip);
    AWAIT(rig, is_closed(flood[2 * LIMIT - 2]) && is_closed(flood[2 * LIMIT - 1]));
    for (size_t i = 2 * (size_t)LIMIT; i < ARRAY_SIZE(flood); i++)
        flood[i] = connect_client(rig);
    assert_it_goes_on(rig, &it);
    rig_ask(rig, "reload");
    assert_true(number_after(scrape(it.metrics), "\ncrossband_connections_refused_total ") > LIMIT);
    assert_voice_flows(rig, &it.live);
    for (size_t i = 0; i < ARRAY_SIZE(flood); i++)
        close(flood[i]);
    assert_it_recovers(rig, &it);
}

static void with_none_left_the_operator_gets_a_spare_one(void **state)
{
    struct rig *rig = *state;
    const struct listening it = start_listening(rig);
    set_limit(rig, &it, 20); /* fewer than it has open */
    const int sip = connect_port(it.sip), tls = connect_port(it.tls);
    AWAIT(rig, is_closed(sip) && is_closed(tls));
    assert_contains(scrape(it.metrics), "\ncrossband_descriptors_short 1\n");
    int idle[20];
    for (size_t i = 0; i < ARRAY_SIZE(idle); i++)
        idle[i] = i % 2 ? connect_port(it.metrics) : connect_client(rig);
    assert_it_goes_on(rig, &it);
    assert_voice_flows(rig, &it.live); /* which runs crossbandctl again and again */
    for (size_t i = 0; i < ARRAY_SIZE(idle); i++)
        close(idle[i]);
    set_limit(rig, &it, it.usual.rlim_cur);
    assert_it_recovers(rig, &it);
}

static void without_even_a_spare_one_connections_wait(void **state)
{
    struct rig *rig = *state;
    const struct listening it = start_listening(rig);
    set_limit(rig, &it, 3);
    const int client = connect_client(rig), metrics = connect_port(it.metrics);
    const int sip = connect_port(it.sip), tls = connect_port(it.tls);
    const struct sockaddr_un address = address_of(&rig->gateway.memif);
    const int memif = patient_socket(AF_UNIX, SOCK_SEQPACKET);
    assert_int_equal(connect(memif, &address, sizeof(address)), 0);
    assert_it_goes_on(rig, &it);
    set_limit(rig, &it, it.usual.rlim_cur);
    assert_contains(exchange(client, STATUS), "\"ok\":true");
    assert_contains(exchange(metrics, "GET /metrics HTTP/1.0\r\n\r\n"), " 200 ");
    assert_sip_answers(sip);
    close(tls);
    assert_true(recv(memif, (char[256]){0}, 256, 0) > 0); /* its greeting */
    close(memif);
    assert_it_recovers(rig, &it);
}

static void scrapes_wait_their_turn_past_the_limit(void **state)
{
    struct rig *rig = *state;
    const struct listening it = start_listening(rig);
    int idle[40];
    for (size_t i = 0; i < ARRAY_SIZE(idle); i++)
        idle[i] = connect_port(it.metrics);
    AWAIT(rig, nothing_spins(rig));
    assert_contains(exchange(idle[0], "GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n"), " 200 ");
    for (size_t i = 0; i < ARRAY_SIZE(idle) - 1; i++)
        close(idle[i]);
    assert_contains(exchange(idle[ARRAY_SIZE(idle) - 1], "GET /other HTTP/1.0\r\n\r\n"), " 404 ");
    rig_stop(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(a_blocked_log_costs_only_counted_lines),
        rig_test(a_blocked_log_holds_up_neither_a_stop_nor_a_failed_start),
        rig_test(unread_notices_do_not_stop_it),
        rig_test(connections_leave_descriptors_for_files_and_the_operator),
        rig_test(with_none_left_the_operator_gets_a_spare_one),
        rig_test(without_even_a_spare_one_connections_wait),
        rig_test(scrapes_wait_their_turn_past_the_limit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
