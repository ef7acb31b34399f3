#include "tests/unit/keys/mikey/fixture.h"

#include <dirent.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

const char *json_text(const json_t *object, const char *member)
{
    const char *text = json_string_value(json_object_get(object, member));
    return text ? text : "";
}

const json_t *json_named(const json_t *array, const char *name)
{
    for (size_t i = 0; i < json_array_size(array); i++)
        if (strcmp(json_text(json_array_get(array, i), "name"), name) == 0)
            return json_array_get(array, i);
    fail_msg("no entry is named %s", name);
    return NULL;
}

struct kms_certificate vector_certificate(const json_t *kms)
{
    struct kms_certificate certificate = {
        .key_period = json_integer_value(json_object_get(kms, "user_key_period")),
        .key_offset = json_integer_value(json_object_get(kms, "user_key_offset")),
    };
    snprintf(certificate.kms_uri, sizeof(certificate.kms_uri), "%s", json_text(kms, "kms_uri"));
    json_octets(kms, "pub_enc_key", certificate.sakke_public, SAKKE_POINT_SIZE);
    json_octets(kms, "pub_auth_key", certificate.eccsi_public, ECCSI_POINT_SIZE);
    return certificate;
}

struct kms_authority *authority_named(const char *kms_uri)
{
    struct error error;
    struct kms_authority *authority =
        kms_authority_new(&(struct kms_authority_settings){.kms_uri = kms_uri}, &error);
    assert_done(authority);
    return authority;
}

void ring_trust(struct key_ring *ring, struct kms_certificate certificate, bool external)
{
    struct error error;
    certificate.external = external;
    assert_done(key_ring_add(ring, &(struct kms_keys){&certificate, 1, NULL, 0}, &error));
}

char *replaced(const char *text, const char *old, const char *new)
{
    const char *at = strstr(text, old);
    char *result = NULL;
    if (!at || asprintf(&result, "%.*s%s%s", (int)(at - text), text, new, at + strlen(old)) < 0)
        fail_msg("\"%s\" is not in \"%s\"", old, text);
    return result;
}

static char folder[] = "/tmp/crossband-keys-XXXXXX";

static void remove_folder(void)
{
    DIR *entries = opendir(folder);
    if (!entries)
        return;
    for (const struct dirent *entry; (entry = readdir(entries));)
        unlinkat(dirfd(entries), entry->d_name, 0);
    closedir(entries);
    rmdir(folder);
}

const char *scratch_path(const char *name)
{
    static char paths[32][sizeof(folder) + NAME_MAX + 1];
    static size_t count;
    if (count == 0) {
        assert_non_null(mkdtemp(folder));
        atexit(remove_folder);
    }
    for (size_t i = 0; i < count; i++)
        if (strcmp(paths[i] + sizeof(folder), name) == 0)
            return paths[i];
    assert_in_range(count, 0, ARRAY_SIZE(paths) - 1);
    snprintf(paths[count], sizeof(paths[count]), "%s/%s", folder, name);
    return paths[count++];
}

const char *scratch_file(const char *name, const void *octets, size_t size)
{
    const char *path = scratch_path(name);
    FILE *file = fopen(path, "w");
    assert_non_null(file);
    assert_int_equal(fwrite(octets, 1, size, file), size);
    assert_int_equal(fclose(file), 0);
    return path;
}
