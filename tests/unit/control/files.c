#include "tests/unit/control/files.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "tests/support/command.h"

static char folder[] = "/tmp/crossband-control-XXXXXX";

int files_set_up(void **state)
{
    return mkdtemp(folder) ? 0 : -1;
}

int files_tear_down(void **state)
{
    run_command("rm -r %s", folder);
    return 0;
}

const char *files_path(const char *name)
{
    static char path[PATH_MAX];
    snprintf(path, sizeof(path), "%s/%s", folder, name);
    return path;
}

void files_write(const char *name, const char *text)
{
    FILE *file = fopen(files_path(name), "w");
    assert_non_null(file);
    fputs(text, file);
    assert_int_equal(fclose(file), 0);
    assert_int_equal(chmod(files_path(name), 0600), 0);
}

struct config *files_try(const char *config, const char *keys, struct error *error)
{
    files_write("keys.ini", keys);
    files_write("crossband.ini", config);
    return config_load(files_path("crossband.ini"), error);
}

struct config *files_load(const char *config, const char *keys)
{
    struct error error;
    struct config *loaded = files_try(config, keys, &error);
    if (!loaded)
        fail_msg("%s", error.text);
    return loaded;
}
