#include "tests/support/testing.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/text.h"

const char *reference_path(const char *name)
{
    static char path[PATH_MAX];
    const char *folder = getenv("CROSSBAND_VECTORS");
    if (!folder || !*folder) {
        print_message("CROSSBAND_VECTORS is not set\n");
        skip();
    }
    snprintf(path, sizeof(path), "%s/%s", folder, name);
    /* The variable may name vectors/ itself, or the folder that holds it. */
    if (access(path, R_OK) != 0)
        snprintf(path, sizeof(path), "%s/../%s", folder, name);
    if (access(path, R_OK) != 0)
        fail_msg("%s is not under CROSSBAND_VECTORS (%s)", name, folder);
    return path;
}

json_t *reference_json(const char *name)
{
    json_error_t error;
    json_t *document = json_load_file(reference_path(name), 0, &error);
    if (!document)
        fail_msg("%s:%d: %s", name, error.line, error.text);
    return document;
}

uint8_t *read_whole_file(const char *path, size_t *size)
{
    struct stat status;
    if (stat(path, &status) != 0)
        fail_msg("%s does not exist", path);
    FILE *file = fopen(path, "rb");
    assert_non_null(file);
    uint8_t *content = calloc((size_t)status.st_size + 1, 1);
    assert_non_null(content);
    *size = fread(content, 1, (size_t)status.st_size, file);
    fclose(file);
    return content;
}

size_t hex_octets(const char *hex, uint8_t *out, size_t capacity)
{
    assert_non_null(hex);
    const ptrdiff_t size = text_from_hex(hex, out, capacity);
    assert_true(size >= 0);
    return (size_t)size;
}

size_t json_octets(const json_t *object, const char *member, uint8_t *out, size_t capacity)
{
    return hex_octets(json_string_value(json_object_get(object, member)), out, capacity);
}

void skip_unless_root(void)
{
    if (geteuid() != 0) {
        print_message("needs root\n");
        skip();
    }
}

uint32_t seeded_random(uint64_t *seed)
{
    uint64_t mixed = *seed += 0x9e3779b97f4a7c15;
    mixed = (mixed ^ mixed >> 30) * 0xbf58476d1ce4e5b9;
    mixed = (mixed ^ mixed >> 27) * 0x94d049bb133111eb;
    return (uint32_t)((mixed ^ mixed >> 31) >> 32);
}
