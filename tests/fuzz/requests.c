/* The control socket, with the daemon's own commands for groups, calls and keys. */
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "lib/control/daemon/daemon.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/offline.h"

enum { INPUT_MAX = 32768, MAX_COMMANDS = 32 }; /* an input fits the socket's buffer */

static struct daemon subject;
static struct sockaddr_un address = {AF_UNIX};
static struct watch replies;
static bool refused;

void __wrap_ledger_add_revocation(struct daemon *daemon, const char *group_id, uint32_t id);
struct state *__wrap_daemon_stored_state(struct daemon *daemon);

/* Nothing is stored, since no service is running. */
void __wrap_ledger_add_revocation(struct daemon *daemon, const char *group_id, uint32_t id)
{
}

struct state *__wrap_daemon_stored_state(struct daemon *daemon)
{
    return NULL;
}

static void read_replies(void *context, int events)
{
    char text[4096];
    const ssize_t size = read(replies.fd, text, sizeof(text) - 1);
    text[MAX(size, 0)] = '\0';
    if (strstr(text, "\"ok\":false"))
        refused = !failure(&fuzz_error, "%.400s", text);
    if (size <= 0)
        loop_stop(subject.loop);
}

static bool run(const uint8_t *input, size_t size)
{
    static const struct offline_host host = {0};
    subject.gateway = fuzz_gateway(LMR_P25_ISSI, &host);
    const int client = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    REQUIRE(connect(client, (const struct sockaddr *)&address, sizeof(address)) == 0);
    REQUIRE(write(client, input, MIN(size, INPUT_MAX)) >= 0 && shutdown(client, SHUT_WR) == 0);
    refused = false;
    replies = (struct watch){.ready = read_replies};
    REQUIRE(watch_start(subject.loop, &replies, client, POLLIN));
    loop_run(subject.loop);
    watch_stop(&replies);
    close(client);
    REQUIRE(gateway_close(subject.gateway));
    return !refused;
}

static void add_commands(void)
{
    static struct command commands[MAX_COMMANDS];
    const struct service *const chosen[] = {&groups_service, &calls_service, &keys_service};
    size_t count = 0;
    for (size_t i = 0; i < ARRAY_SIZE(chosen); i++)
        for (const struct command *command = chosen[i]->commands; command->name; command++)
            if (strcmp(command->name, "zeroize") != 0) /* it needs every service to be running */
                commands[count++] = *command;
    REQUIRE(count < MAX_COMMANDS);
    server_add_commands(subject.server, commands, &subject);
}

static void prepare(void)
{
    subject.loop = loop_create(&fuzz_error);
    subject.server = server_create(subject.loop);
    snprintf(address.sun_path, sizeof(address.sun_path), "%s.sock", fuzz_file("control", "", 0));
    REQUIRE(server_listen(subject.server, address.sun_path, &fuzz_error));
    add_commands();
    fuzz_seed_text("{\"command\":\"group add\",\"name\":\"g\",\"settings\":{\"lmr\":\"p25-issi\","
                   "\"mcptt_id\":\"sip:lab0@mc.example\",\"lmr_group\":\"bee07.ad5.0333\","
                   "\"lmr_key\":\"radio0\",\"lmr_unit\":9001,\"mcptt_clear\":false,"
                   "\"mcptt_local\":\"198.18.0.1:2\",\"mcptt_remote\":\"198.18.0.2:2\","
                   "\"lmr_local\":\"198.18.0.1:3\",\"lmr_remote\":\"198.18.0.3:3\"}}\n"
                   "{\"version\":1,\"tag\":7,\"command\":\"call show\",\"name\":\"g\"}\n"
                   "{\"command\":\"calls\",\"silent\":true,\"from\":0}\n"
                   "{\"command\":\"group list\"}\n{\"command\":\"group show\",\"name\":\"g\"}\n"
                   "{\"command\":\"key list\",\"group\":\"g\"}\n"
                   "{\"command\":\"key revoke\",\"id\":\"0x04000000\"}\n"
                   "{\"command\":\"group remove\",\"name\":\"g\"}\n");
    fuzz_seed_text("{\"command\":\"key add\",\"kind\":\"p25\",\"name\":\"k\",\"settings\":"
                   "{\"algorithm\":\"des\",\"id\":5,\"key\":\"0123456789abcdef\",\"sln\":1,"
                   "\"keyset\":2}}\r\n{\"command\":\"keyset\",\"number\":2}\n"
                   "{\"command\":\"key list\"}\n{\"command\":\"key remove\",\"name\":\"k\"}\n");
}

const struct fuzz_target request_target = {run, prepare};
