#include "lib/lab/gateway.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/file.h"
#include "base/util.h"

/* Generous, for a loaded machine: nothing waits this long unless something is wrong. */
#define PATIENCE (60 * SECOND)
#define RETRY_PERIOD (20 * MILLISECOND)

enum { MAX_WORDS = 32, LOG_LIMIT = 1 << 24, LOG_SHOWN = 360 };

struct lab_path lab_gateway_file(const struct lab_gateway *gateway, const char *name)
{
    struct lab_path path;
    snprintf(path.text, sizeof(path.text), "%s/%s", gateway->folder, name);
    return path;
}

bool lab_gateway_create(struct lab_gateway *gateway, struct error *error)
{
    static const char name[] = "crossband-XXXXXX";
    const char *parent = getenv("TMPDIR");
    if (!parent || *parent != '/' || strlen(parent) + 1 + sizeof(name) > LAB_FOLDER_MAX)
        parent = "/tmp";
    *gateway = (struct lab_gateway){0};
    snprintf(gateway->folder, sizeof(gateway->folder), "%s/%s", parent, name);
    if (!mkdtemp(gateway->folder)) {
        *gateway->folder = '\0';
        return failure(error, "cannot make a folder in %s: %s", parent, strerror(errno));
    }
    gateway->config = lab_gateway_file(gateway, "crossband.ini");
    gateway->socket = lab_gateway_file(gateway, "control.sock");
    gateway->memif = lab_gateway_file(gateway, "memif.sock");
    gateway->log = lab_gateway_file(gateway, "crossband.log");
    return true;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    remove(path);
    return 0;
}

void lab_gateway_destroy(struct lab_gateway *gateway)
{
    process_stop(&gateway->process, SIGTERM, 3 * SECOND);
    if (*gateway->folder)
        nftw(gateway->folder, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
    *gateway = (struct lab_gateway){0};
}

static const char *or_else(const char *text, const char *otherwise)
{
    return text ? text : otherwise;
}

static void write_config(const struct lab_gateway_setup *setup, FILE *out)
{
    fprintf(out,
            "[node]\nidentity = sip:gateway@" LAB_DOMAIN "\nkeys = keys.ini\n"
            "socket = control.sock\n%s\n",
            or_else(setup->node_settings, ""));
    fprintf(out, "[port lan]\ndevice = %s\n%s\n", or_else(setup->device, "memif:memif.sock"),
            or_else(setup->port_settings, "address = 198.18.0.1/24"));
    for (size_t i = 0; i < setup->group_count; i++)
        lab_group_write(&setup->groups[i], out);
    fprintf(out, "\n%s\n", or_else(setup->other_sections, ""));
}

static void write_keys(const struct lab_gateway_setup *setup, FILE *out)
{
    for (size_t i = 0; i < setup->group_count; i++) {
        if (!setup->groups[i].gmk_withheld)
            lab_group_write_gmk(&setup->groups[i], out);
        lab_group_write_spk(&setup->groups[i], out);
        lab_group_write_lmr_key(&setup->groups[i], out);
    }
}

FILE *lab_open_private(const char *folder, const char *name, int how, struct error *error)
{
    char path[PATH_MAX];
    snprintf(path, sizeof(path), "%s/%s", folder, name);
    const int descriptor = open(path, O_WRONLY | O_CREAT | O_CLOEXEC | how, 0600);
    FILE *out = descriptor < 0 ? NULL : fdopen(descriptor, "w");
    if (!out)
        error_set(error, "%s: %m", path);
    return out;
}

bool lab_close_written(FILE *out, const char *folder, const char *name, struct error *error)
{
    return fclose(out) == 0 || failure(error, "%s/%s: %m", folder, name);
}

static bool write_private(const char *folder, const char *name,
                          void (*compose)(const struct lab_gateway_setup *, FILE *),
                          const struct lab_gateway_setup *setup, struct error *error)
{
    FILE *out = lab_open_private(folder, name, O_TRUNC, error);
    if (out)
        compose(setup, out);
    return out && lab_close_written(out, folder, name, error);
}

bool lab_write_configuration(const char *folder, const struct lab_gateway_setup *setup,
                             struct error *error)
{
    return write_private(folder, "crossband.ini", write_config, setup, error) &&
           write_private(folder, "keys.ini", write_keys, setup, error);
}

bool lab_gateway_configure(const struct lab_gateway *gateway, const struct lab_gateway_setup *setup,
                           struct error *error)
{
    return lab_write_configuration(gateway->folder, setup, error);
}

/* Sets the error to what happened, followed by the last of what the program wrote. */
static bool failure_with_log(struct error *error, const char *what, const char *path)
{
    size_t size = 0;
    char *log = (char *)file_read(path, LOG_LIMIT, &size, error);
    while (log && size && log[size - 1] == '\n')
        log[--size] = '\0';
    error_set(error, "%s: %s", what,
              log && size ? log + size - MIN(size, LOG_SHOWN) : "no message");
    free(log);
    return false;
}

json_t *lab_gateway_ask(const struct lab_gateway *gateway, const char *const *words,
                        struct scenario *scenario, struct error *error)
{
    const char *argv[MAX_WORDS + 1] = {"crossbandctl", "--json", "--socket", gateway->socket.text};
    for (size_t count = 4; *words && count < MAX_WORDS; count++)
        argv[count] = *words++;
    const struct lab_path reply = lab_gateway_file(gateway, "reply.json");
    const struct lab_path errors = lab_gateway_file(gateway, "reply.errors");
    struct process client;
    if (!process_start(&client, argv, reply.text, errors.text, error))
        return NULL;
    const nanos deadline = clock_read(CLOCK_MONOTONIC) + PATIENCE;
    while (process_wait(&client, scenario ? 0 : RETRY_PERIOD) == PROCESS_RUNNING &&
           clock_read(CLOCK_MONOTONIC) < deadline)
        if (scenario)
            scenario_play(scenario, RETRY_PERIOD);
    json_t *answer = NULL;
    if (process_stop(&client, SIGKILL, 0) == EXIT_DONE)
        answer = json_load_file(reply.text, 0, NULL);
    if (!answer)
        failure_with_log(error, "crossbandctl failed", errors.text);
    return answer;
}

static bool failure_of_daemon(const struct lab_gateway *gateway, struct error *error)
{
    char what[48];
    snprintf(what, sizeof(what), "the daemon ended with status %d", gateway->process.status);
    return failure_with_log(error, what, gateway->log.text);
}

bool lab_gateway_start(struct lab_gateway *gateway, struct error *error)
{
    const char *const argv[] = {"crossband", "run", "-c", gateway->config.text, NULL};
    unlink(gateway->socket.text);
    if (!process_start(&gateway->process, argv, gateway->log.text, gateway->log.text, error))
        return false;
    const nanos deadline = clock_read(CLOCK_MONOTONIC) + PATIENCE;
    error_set(error, "the daemon made no socket");
    while (process_wait(&gateway->process, RETRY_PERIOD) == PROCESS_RUNNING) {
        if (clock_read(CLOCK_MONOTONIC) > deadline)
            return false;
        if (access(gateway->socket.text, F_OK) != 0)
            continue;
        json_t *status =
            lab_gateway_ask(gateway, (const char *const[]){"status", NULL}, NULL, error);
        json_decref(status);
        if (status)
            return true;
    }
    return failure_of_daemon(gateway, error);
}

bool lab_gateway_join(struct lab_gateway *gateway, struct scenario *scenario, struct error *error)
{
    struct ethernet_link *link = memif_link_open(gateway->memif.text, error);
    if (!link)
        return false;
    scenario_attach(scenario, link);
    const nanos deadline = scenario->now + PATIENCE;
    while (!scenario_meet_gateway(scenario)) {
        if (scenario->now > deadline || process_wait(&gateway->process, 0) != PROCESS_RUNNING)
            return failure_with_log(error, "the daemon does not answer ARP", gateway->log.text);
        scenario_play(scenario, 5 * RETRY_PERIOD);
    }
    return true;
}

bool lab_gateway_stop(struct lab_gateway *gateway, struct error *error)
{
    return process_stop(&gateway->process, SIGTERM, PATIENCE) == EXIT_DONE ||
           failure_of_daemon(gateway, error);
}

static bool sends_with(const struct lab_gateway *gateway, const char *group_id, uint32_t id,
                       struct scenario *scenario)
{
    struct error ignored;
    json_t *reply = lab_gateway_ask(gateway, (const char *const[]){"gms", "list", group_id, NULL},
                                    scenario, &ignored);
    bool sends = false;
    size_t index;
    const json_t *row;
    json_array_foreach (json_object_get(reply, "keys"), index, row)
        if (json_is_true(json_object_get(row, "sending")))
            sends = strtoul(json_string_value(json_object_get(row, "id")), NULL, 16) == id;
    json_decref(reply);
    return sends;
}

bool lab_gateway_await_gmk(const struct lab_gateway *gateway, const char *group_id, uint32_t id,
                           struct scenario *scenario, struct error *error)
{
    const nanos deadline = scenario->now + PATIENCE;
    for (; !sends_with(gateway, group_id, id, scenario); scenario_play(scenario, RETRY_PERIOD))
        if (scenario->now > deadline)
            return failure_with_log(error, "the daemon got no GMK from the GMS", gateway->log.text);
    return true;
}
