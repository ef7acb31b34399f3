#include "tests/fuzz/daemon.h"

#include <limits.h>
#include <signal.h>
#include <sys/eventfd.h>

#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/offline.h"

static char config_file[PATH_MAX];
static int never_ready;
static void (*waiting_client)(struct loop *loop);

struct plane *__wrap_plane_start(const struct plane_config *config,
                                 const struct call_context *calls, struct error *error);
int __wrap_plane_descriptor(const struct plane *plane);
void __wrap_loop_run(struct loop *loop);
void __real_loop_run(struct loop *loop);

struct plane *__wrap_plane_start(const struct plane_config *config,
                                 const struct call_context *calls, struct error *error)
{
    return plane_start_offline(config, calls, NULL, error);
}

int __wrap_plane_descriptor(const struct plane *plane)
{
    return never_ready;
}

/* The first call is the daemon's own, once it is ready. */
void __wrap_loop_run(struct loop *loop)
{
    void (*client)(struct loop *) = waiting_client;
    waiting_client = NULL;
    (client ? client : __real_loop_run)(loop);
}

const char *fuzz_daemon_prepare(const char *text)
{
    never_ready = eventfd(0, EFD_CLOEXEC);
    char *keys = fuzz_keys(LMR_P25_ISSI);
    fuzz_file("keys.ini", keys, strlen(keys));
    free(keys);
    snprintf(config_file, sizeof(config_file), "%s",
             fuzz_file("crossband.ini", text, strlen(text)));
    return config_file;
}

/* In the file, it would need stored state. */
static void add_entity(struct config *config)
{
    json_t *settings = json_pack("{ss,ss}", "system", "p25", "uri", "sip:kmf@iwf.example");
    struct section *entity = section_from_json(&kme_section, "kmf", settings, &fuzz_error);
    REQUIRE(entity && config_add(config, entity, &fuzz_error));
    section_release(entity);
    json_decref(settings);
}

void fuzz_daemon_run(void (*client)(struct loop *loop))
{
    struct config *config = config_load(config_file, &fuzz_error);
    REQUIRE(config);
    add_entity(config);
    waiting_client = client;
    sigset_t signals;
    sigprocmask(SIG_BLOCK, NULL, &signals);
    REQUIRE(daemon_run(config, &fuzz_error));
    sigprocmask(SIG_SETMASK, &signals, NULL);
}
