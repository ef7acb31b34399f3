/* The RFCs' values, and the messages of three vendors. */
#include "tests/unit/keys/mikey/fixture.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/text.h"
#include "keys/mikey/eccsi.h"
#include "keys/mikey/sakke.h"

#define VENDOR "vectors/mcptt/imessages-vendor.json"
#define CONSTRUCTED "vectors/mcptt/imessages-constructed.json"

struct vector_trial {
    uint8_t octets[2048];
    struct mikey_message message;
    struct mikey_expectation expected;
    struct mikey_key key;
    struct error error;
};

static void assert_hex(const uint8_t *octets, size_t size, const char *hex)
{
    char written[2 * SAKKE_SEALED_SIZE + 1];
    text_to_hex(octets, size, written);
    assert_string_equal(written, hex);
}

static json_int_t number(const json_t *object, const char *member)
{
    return json_integer_value(json_object_get(object, member));
}

/* Not every user's keys are all published, so they go in as a source's do: unchecked. */
static bool supply(void *kms, const struct kms_certificate *certificate, const char *user_uri,
                   int64_t time, struct kms_key_set *set, struct error *error)
{
    const json_t *user = json_object_get(json_object_get(kms, "users"), user_uri);
    *set = (struct kms_key_set){.period_number = identity_period_number(certificate, time)};
    assert_int_equal(set->period_number, number(user, "key_period_no"));
    snprintf(set->user_uri, sizeof(set->user_uri), "%s", user_uri);
    json_octets(user, "rsk", set->rsk, sizeof(set->rsk));
    return true;
}

static struct key_ring *ring_of(const json_t *file)
{
    struct key_ring *ring = key_ring_new();
    struct error error;
    const char *name;
    json_t *kms;
    json_object_foreach (json_object_get(file, "kms"), name, kms) {
        ring_trust(ring, vector_certificate(kms), false);
        assert_done(key_ring_set_source(ring, json_text(kms, "kms_uri"), supply, kms, &error));
    }
    return ring;
}

static bool parse(struct vector_trial *trial, const json_t *entry)
{
    const size_t size = json_octets(entry, "i_message", trial->octets, sizeof(trial->octets));
    trial->expected = (struct mikey_expectation){.initiator = json_text(entry, "initiator"),
                                                 .responder = json_text(entry, "responder")};
    return mikey_parse(trial->octets, size, &trial->message, &trial->error);
}

static enum mikey_result open_with(struct key_ring *ring, struct vector_trial *trial,
                                   unsigned quirks)
{
    trial->expected.quirks = quirks;
    return mikey_open(ring, &trial->message, &trial->expected, &trial->key, &trial->error);
}

static void assert_parameters(const struct mikey_key *key, const json_t *expected)
{
    assert_int_equal(key->has_parameters, json_is_object(expected));
    if (!key->has_parameters)
        return;
    assert_int_equal(key->revoked, json_is_true(json_object_get(expected, "revoked")));
    assert_int_equal(key->security_gateway,
                     json_is_true(json_object_get(expected, "security_gateway")));
    assert_int_equal(key->activation, number(expected, "activation_time"));
    assert_int_equal(key->expiry, number(expected, "expiry_time"));
    assert_string_equal(key->text, json_text(expected, "text"));
    const json_t *groups = json_object_get(expected, "group_ids");
    assert_int_equal(key->group_count, json_array_size(groups));
    for (size_t i = 0; i < key->group_count; i++)
        assert_string_equal(key->groups[i], json_string_value(json_array_get(groups, i)));
}

static void assert_opens(struct key_ring *ring, struct vector_trial *trial, unsigned quirks,
                         const json_t *expected)
{
    if (open_with(ring, trial, quirks) != MIKEY_OPENED)
        fail_msg("%s", trial->error.text);
    const struct mc_key *material = &trial->key.material;
    assert_string_equal(mikey_type_name(mikey_type_of(material->id)),
                        json_text(expected, "key_type"));
    assert_int_equal(material->id, strtoul(json_text(expected, "key_id"), NULL, 16));
    assert_int_equal(trial->message.csb_id, strtoul(json_text(expected, "csb_id"), NULL, 16));
    assert_int_equal(trial->message.time, number(expected, "unix_time"));
    assert_hex(material->key, MC_KEY_SIZE, json_text(expected, "key"));
    assert_hex(material->rand, material->rand_size, json_text(expected, "rand"));
    assert_parameters(&trial->key, json_object_get(expected, "key_parameters"));
    mikey_key_clear(&trial->key);
}

static void open_all_standard_cases(const char *name, size_t count)
{
    json_t *file = reference_json(name), *entry;
    struct key_ring *ring = ring_of(file);
    size_t i, opened = 0;
    json_array_foreach (json_object_get(file, "cases"), i, entry) {
        const json_t *expected = json_object_get(entry, "expected");
        struct vector_trial trial;
        if (strstr(json_text(entry, "note"), "NON-STANDARD"))
            continue;
        assert_true(parse(&trial, entry));
        assert_opens(ring, &trial, 0, expected);
        trial.expected.as_initiator = true;
        if (json_object_get(expected, "sakke_to_self_key"))
            assert_opens(ring, &trial, 0, expected);
        else
            assert_int_equal(open_with(ring, &trial, 0), MIKEY_BAD_SAKKE);
        opened++;
    }
    assert_int_equal(opened, count);
    key_ring_free(ring);
    json_decref(file);
}

static void vendors_messages_open(void **state)
{
    open_all_standard_cases(VENDOR, 5);
}

static void constructed_messages_open(void **state)
{
    open_all_standard_cases(CONSTRUCTED, 4);
}

static void departures_need_their_quirks(void **state)
{
    json_t *file = reference_json(VENDOR);
    const json_t *cases = json_object_get(file, "cases");
    struct key_ring *ring = ring_of(file);
    struct vector_trial trial;

    const json_t *entry = json_named(cases, "streamwide-gmk-legacy");
    assert_true(parse(&trial, entry));
    assert_int_equal(open_with(ring, &trial, 0), MIKEY_BAD_PARAMETERS);
    assert_opens(ring, &trial, QUIRK_CLEAR_PARAMETERS, json_object_get(entry, "expected"));

    entry = json_named(cases, "softil-csk-nonstandard");
    assert_true(parse(&trial, entry));
    assert_int_equal(open_with(ring, &trial, 0), MIKEY_BAD_SIGNATURE);
    assert_int_equal(open_with(ring, &trial, QUIRK_SHORT_SIGNED_RANGE), MIKEY_BAD_SIGNATURE);
    assert_int_equal(open_with(ring, &trial, QUIRK_HEX_SIGNING_UID), MIKEY_BAD_SIGNATURE);
    assert_opens(ring, &trial, QUIRK_SHORT_SIGNED_RANGE | QUIRK_HEX_SIGNING_UID,
                 json_object_get(entry, "expected"));

    assert_true(parse(&trial, json_named(cases, "alea-gmk")));
    assert_int_equal(open_with(ring, &trial, QUIRK_IGNORE_STATUS), MIKEY_OPENED);
    assert_false(trial.key.revoked);
    assert_int_equal(trial.key.roc_rate, 1);
    mikey_key_clear(&trial.key);
    key_ring_free(ring);
    json_decref(file);
}

static void each_reject_fails_at_its_stage(void **state)
{
    static const char *const stages[] = {[MIKEY_BAD_SIGNATURE] = "signature",
                                         [MIKEY_BAD_SAKKE] = "sakke",
                                         [MIKEY_BAD_PARAMETERS] = "key-parameters"};
    json_t *file = reference_json(CONSTRUCTED), *entry;
    struct key_ring *ring = ring_of(file);
    size_t i;
    json_array_foreach (json_object_get(file, "rejects"), i, entry) {
        struct vector_trial trial = {0};
        const char *stage = parse(&trial, entry) ? stages[open_with(ring, &trial, 0)] : "parse";
        assert_contains(stage, json_text(entry, "must_fail_at"));
        assert_memory_equal(trial.key.material.key, (uint8_t[MC_KEY_SIZE]){0}, MC_KEY_SIZE);
    }
    assert_int_equal(i, 6);
    key_ring_free(ring);
    json_decref(file);
}

static void uids_match(void **state)
{
    json_t *file = reference_json("vectors/mcptt/uid.json"), *entry;
    size_t i;
    json_array_foreach (json_object_get(file, "cases"), i, entry) {
        struct kms_certificate certificate = {.key_period = number(entry, "key_period"),
                                              .key_offset = number(entry, "key_offset")};
        snprintf(certificate.kms_uri, IDENTITY_URI_MAX, "%s", json_text(entry, "kms_uri"));
        uint8_t uid[UID_SIZE];
        identity_uid(&certificate, json_text(entry, "uri"), number(entry, "key_period_no"), uid);
        assert_hex(uid, sizeof(uid), json_text(entry, "uid"));
        if (number(entry, "ntp_seconds"))
            assert_int_equal(identity_period_number(
                                 &certificate, mikey_time_from_ntp(number(entry, "ntp_seconds"))),
                             number(entry, "key_period_no"));
    }
    assert_int_equal(i, 6);
    json_decref(file);
}

static void sakke_matches_rfc_6508(void **state)
{
    json_t *file = reference_json("vectors/mcptt/rfc6508-sakke.json");
    uint8_t secret[SAKKE_SCALAR_SIZE] = {0}, z[SAKKE_POINT_SIZE], rsk[SAKKE_POINT_SIZE];
    uint8_t key[MC_KEY_SIZE], sealed[SAKKE_SEALED_SIZE];
    struct identifier user;
    user.size = json_octets(file, "b", user.octets, sizeof(user.octets));
    json_octets(file, "z", secret + sizeof(secret) - 20, 20);
    json_octets(file, "Z", z, sizeof(z));
    json_octets(file, "SSV", key, sizeof(key));

    assert_true(sakke_issue(secret, &user, rsk));
    assert_hex(rsk, sizeof(rsk), json_text(file, "RSK"));
    assert_true(sakke_seal(z, &user, key, sealed));
    assert_hex(sealed, sizeof(sealed), json_text(file, "encapsulated_data"));
    memset(key, 0, sizeof(key));
    assert_true(sakke_open(z, &user, rsk, sealed, key));
    assert_hex(key, sizeof(key), json_text(file, "SSV"));
    sealed[9] ^= 1;
    assert_false(sakke_open(z, &user, rsk, sealed, key));
    json_decref(file);
}

static void eccsi_matches_rfc_6507(void **state)
{
    json_t *file = reference_json("vectors/mcptt/rfc6507-eccsi.json");
    uint8_t ksak[ECCSI_SCALAR_SIZE], kpak[ECCSI_POINT_SIZE];
    struct kms_key_set set;
    struct identifier user;
    user.size = json_octets(file, "ID", user.octets, sizeof(user.octets));
    json_octets(file, "KSAK", ksak, sizeof(ksak));
    json_octets(file, "KPAK", kpak, sizeof(kpak));
    json_octets(file, "SSK", set.ssk, sizeof(set.ssk));
    json_octets(file, "PVT", set.pvt, sizeof(set.pvt));

    assert_true(eccsi_check_keys(kpak, &user, &set));
    set.ssk[0] ^= 1;
    assert_false(eccsi_check_keys(kpak, &user, &set));
    assert_true(eccsi_issue(ksak, kpak, &user, &set));
    assert_true(eccsi_check_keys(kpak, &user, &set));
    json_decref(file);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_reject_fails_at_its_stage),
        cmocka_unit_test(vendors_messages_open),
        cmocka_unit_test(constructed_messages_open),
        cmocka_unit_test(departures_need_their_quirks),
        cmocka_unit_test(uids_match),
        cmocka_unit_test(sakke_matches_rfc_6508),
        cmocka_unit_test(eccsi_matches_rfc_6507),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
