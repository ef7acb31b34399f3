#include "tests/fuzz/daemon.h"

#include <limits.h>

#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/offline.h"
#include "tests/support/offline_daemon.h"

static char config_file[PATH_MAX];

const char *fuzz_daemon_prepare(const char *text)
{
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
    REQUIRE(offline_daemon_run(config, NULL, client, &fuzz_error));
}
