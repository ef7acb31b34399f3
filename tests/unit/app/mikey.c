/* crossband mikey, as an operator types it. */
#include "tests/unit/keys/mikey/fixture.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "app/crossband/mikey.h"
#include "base/base64.h"
#include "base/secret.h"
#include "base/text.h"

#define FROM "sip:gms@mc.example"
#define TO "sip:gateway@mc.example"
#define PARTIES "--to", TO, "--from", FROM
#define RUN(...) run((const char *[]){"mikey", __VA_ARGS__, NULL})

static struct kms_authority *authority;
static struct key_ring *ring;
static struct mikey_key key;
static const char *init, *keyprov;
static struct error error;
static char *output; /* of both streams */
static json_t *result;

static int run(const char **words)
{
    int count = 0;
    while (words[count])
        count++;
    fflush(stdout);
    const int out = dup(STDOUT_FILENO), err = dup(STDERR_FILENO);
    const int file = creat(scratch_path("output"), 0600);
    dup2(file, STDOUT_FILENO);
    dup2(file, STDERR_FILENO);
    const int status = mikey_command(count, (char **)words);
    fflush(stdout);
    dup2(out, STDOUT_FILENO);
    dup2(err, STDERR_FILENO);
    close(out);
    close(err);
    close(file);

    size_t size;
    free(output);
    json_decref(result);
    output = (char *)read_whole_file(scratch_path("output"), &size);
    result = json_loads(output, 0, NULL);
    return status;
}

static const char *save(const char *name, char *text)
{
    assert_done(text);
    const char *path = scratch_file(name, text, strlen(text));
    secret_release(text);
    return path;
}

static int set_up(void **state)
{
    authority = authority_named("kms.mc.example");
    ring = key_ring_new();
    init = save("init.xml", kms_authority_init_response(authority, TO, TEST_TIME, NULL, &error));
    keyprov =
        save("keyprov.xml", kms_authority_key_response(authority, TO, TEST_TIME, NULL, &error));
    mikey_key_generate(&key, MIKEY_GMK);
    key.material.id = 0x0400a41f;
    return !kms_authority_attach(authority, ring, &error);
}

static int tear_down(void **state)
{
    key_ring_free(ring);
    kms_authority_free(authority);
    free(output);
    json_decref(result);
    return 0;
}

static const char *message_file(const struct mikey_key *sent)
{
    const struct mikey_envelope envelope = {FROM, "kms.mc.example", TO, "kms.mc.example",
                                            .time = TEST_TIME};
    size_t size;
    uint8_t *octets = mikey_create(ring, &envelope, sent, &size, &error);
    assert_done(octets);
    const char *path = scratch_file("message", octets, size);
    free(octets);
    return path;
}

static void secrets_are_shown_only_when_asked(void **state)
{
    const char *message = message_file(&key);
    char hex[2 * MC_KEY_SIZE + 1];
    text_to_hex(key.material.key, MC_KEY_SIZE, hex);
    assert_int_equal(RUN("--kms", keyprov, "--kms", init, PARTIES, message), EXIT_DONE);
    assert_string_equal(json_text(result, "key_type"), "GMK");
    assert_string_equal(json_text(result, "key_id"), "0400a41f");
    assert_null(strstr(output, hex));
    assert_null(json_object_get(result, "rand"));

    assert_int_equal(RUN(PARTIES, "--show-secrets", "--kms", init, keyprov, message), EXIT_DONE);
    assert_string_equal(json_text(result, "key"), hex);
    text_to_hex(key.material.rand, key.material.rand_size, hex);
    assert_string_equal(json_text(result, "rand"), hex);
}

static void every_form_of_a_message_opens(void **state)
{
    size_t size;
    uint8_t *octets = read_whole_file(message_file(&key), &size);
    char hex[2048], base64[1024], sdp[1200], wide[4096] = "\xff\xfe";
    text_to_hex(octets, size, hex);
    base64_encode(octets, size, base64);
    snprintf(sdp, sizeof(sdp), "v=0\r\na=key-mgmt:mikey %s\r\na=sendrecv\r\n", base64);
    for (size_t i = 0; hex[i]; i++)
        wide[2 + 2 * i] = hex[i];
    const char *const forms[] = {hex, base64, scratch_file("sdp", sdp, strlen(sdp)),
                                 scratch_file("utf-16", wide, 2 + 2 * strlen(hex))};
    for (size_t i = 0; i < ARRAY_SIZE(forms); i++) {
        assert_int_equal(RUN("--kms", init, keyprov, PARTIES, forms[i]), EXIT_DONE);
        assert_string_equal(json_text(result, "key_id"), "0400a41f");
    }
    free(octets);
}

static void an_unusable_key_opens_and_says_so(void **state)
{
    const int64_t now = time(NULL);
    const struct {
        const char *status;
        bool revoked;
        int64_t activation, expiry;
    } cases[] = {{"valid", false, 1, now + 9999},
                 {"revoked", true, 1, 0},
                 {"expired", false, 1, 2},
                 {"pending", false, now + 9999, 0}};
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct mikey_key sent = key;
        sent.revoked = cases[i].revoked;
        sent.activation = cases[i].activation;
        sent.expiry = cases[i].expiry;
        sent.text = "\"\xff";
        sent.text_size = 2;
        sent.groups = (const char *[]){"sip:fire@mc.example"};
        sent.group_count = 1;
        assert_int_equal(RUN("--kms", init, keyprov, PARTIES, message_file(&sent)), EXIT_DONE);
        assert_string_equal(json_text(result, "status"), cases[i].status);
        assert_string_equal(json_text(result, "text"), "\"\\xff");
        assert_int_equal(json_integer_value(json_object_get(result, "expiry_time")), sent.expiry);
        assert_contains(output, "\"sip:fire@mc.example\"");
    }
}

static void refusals_say_why(void **state)
{
    const char *message = message_file(&key);
    assert_int_equal(RUN("--kms", init, PARTIES, message), EXIT_FAILED);
    assert_contains(output, "the key set of " TO);
    assert_int_equal(RUN("--kms", init, "--to", TO, "--from", TO, message), EXIT_FAILED);
    assert_contains(output, "is from " FROM);
    assert_int_equal(RUN("--kms", message, PARTIES, message), EXIT_FAILED);
    assert_contains(output, "/message: bad XML");
    assert_int_equal(RUN("--kms", init, PARTIES, init), EXIT_FAILED);
    assert_contains(output, "init.xml: not an I_MESSAGE");
    assert_int_equal(RUN("--kms", init, PARTIES, "absent"), EXIT_FAILED);
    assert_contains(output, "absent: No such file");

    assert_int_equal(RUN("--kms", init, "--to", TO, message), EXIT_USAGE);
    assert_contains(output, "--from is missing");
    assert_int_equal(RUN("--kms", init, PARTIES, message, message), EXIT_USAGE);
    assert_int_equal(RUN("--kms", init, PARTIES, "--quirk", "odd", message), EXIT_USAGE);
    assert_int_equal(RUN("--kms"), EXIT_USAGE);
    assert_int_equal(RUN("-xy"), EXIT_USAGE);
    assert_contains(output, "there is no option -x");
    assert_int_equal(RUN("--help"), EXIT_DONE);
}

static void a_vendors_gmk_opens_with_saved_responses(void **state)
{
    json_t *file = reference_json("vectors/mcptt/imessages-vendor.json");
    const json_t *entry = json_named(json_object_get(file, "cases"), "streamwide-gmk");
    char *first = strdup(reference_path("vectors/mcptt/kms-init.xml"));
    assert_int_equal(RUN("--kms", first, "--kms", reference_path("vectors/mcptt/kms-keyprov.xml"),
                         "--to", json_text(entry, "responder"), "--from",
                         json_text(entry, "initiator"), "--show-secrets",
                         json_text(entry, "i_message_base64")),
                     EXIT_DONE);
    const char *const members[] = {"key_type", "key_id", "key", "rand"};
    for (size_t i = 0; i < ARRAY_SIZE(members); i++)
        assert_string_equal(json_text(result, members[i]),
                            json_text(json_object_get(entry, "expected"), members[i]));
    free(first);
    json_decref(file);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(secrets_are_shown_only_when_asked),
        cmocka_unit_test(every_form_of_a_message_opens),
        cmocka_unit_test(an_unusable_key_opens_and_says_so),
        cmocka_unit_test(refusals_say_why),
        cmocka_unit_test(a_vendors_gmk_opens_with_saved_responses),
    };
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
