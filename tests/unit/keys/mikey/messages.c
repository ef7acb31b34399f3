/* Messages that we create, from a GMS under one KMS to a gateway under another. */
#include "tests/unit/keys/mikey/fixture.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#include "keys/mikey/parameters.h"
#include "tests/support/command.h"

#define GMS "https://gms.mc.example/org.openmobilealliance.groups"
#define GATEWAY "sip:gateway@iwf.example"

static const char *const groups[] = {"sip:fire@mc.example", "sip:s\xc3\xbc"
                                                            "d@mc.example"};
static const struct mikey_envelope plain = {GMS, "kms.mc.example", GATEWAY, "kms.iwf.example",
                                            .time = TEST_TIME};
static const struct mikey_expectation from_gms = {GMS, GATEWAY, .initiator_kms = "kms.mc.example"};

static struct kms_authority *mc_kms, *iwf_kms;
static struct key_ring *sender, *receiver;
static struct error error;

struct sent_message {
    uint8_t *octets;
    size_t size;
    struct mikey_message message;
};

static int set_up(void **state)
{
    mc_kms = authority_named(plain.initiator_kms);
    iwf_kms = authority_named(plain.responder_kms);
    sender = key_ring_new();
    receiver = key_ring_new();
    ring_trust(sender, *kms_authority_certificate(iwf_kms), true);
    ring_trust(receiver, *kms_authority_certificate(mc_kms), true);
    return !kms_authority_attach(mc_kms, sender, &error) ||
           !kms_authority_attach(iwf_kms, receiver, &error);
}

static int tear_down(void **state)
{
    key_ring_free(sender);
    key_ring_free(receiver);
    kms_authority_free(mc_kms);
    kms_authority_free(iwf_kms);
    return 0;
}

static struct sent_message send_key(const struct mikey_envelope *envelope,
                                    const struct mikey_key *key)
{
    struct sent_message sent;
    sent.octets = mikey_create(sender, envelope, key, &sent.size, &error);
    assert_done(sent.octets && mikey_parse(sent.octets, sent.size, &sent.message, &error));
    return sent;
}

static struct mikey_key new_key(enum mikey_key_type type)
{
    struct mikey_key key;
    mikey_key_generate(&key, type);
    return key;
}

static struct mikey_key full_gmk(void)
{
    struct mikey_key key = new_key(MIKEY_GMK);
    key.security_gateway = true;
    key.activation = TEST_TIME + 60;
    key.expiry = INT64_C(1) << 33;
    key.text = "Fire\0 1";
    key.text_size = 7;
    key.groups = groups;
    key.group_count = ARRAY_SIZE(groups);
    return key;
}

static void assert_delivers(struct key_ring *ring, const struct sent_message *sent,
                            const struct mikey_expectation *expected, const struct mikey_key *key)
{
    struct mikey_key got;
    assert_done(mikey_open(ring, &sent->message, expected, &got, &error) == MIKEY_OPENED);
    assert_int_equal(got.material.id, key->material.id);
    assert_memory_equal(got.material.key, key->material.key, MC_KEY_SIZE);
    assert_int_equal(got.material.rand_size, key->material.rand_size);
    assert_memory_equal(got.material.rand, key->material.rand, key->material.rand_size);
    assert_int_equal(got.roc_rate, key->roc_rate);
    assert_int_equal(got.revoked, key->revoked);
    assert_int_equal(got.security_gateway, key->security_gateway);
    assert_int_equal(got.activation, key->activation);
    assert_int_equal(got.expiry, key->expiry);
    assert_int_equal(got.text_size, key->text_size);
    assert_memory_equal(got.text, key->text, key->text_size);
    assert_int_equal(got.group_count, key->group_count);
    for (size_t i = 0; i < got.group_count; i++)
        assert_string_equal(got.groups[i], key->groups[i]);
    mikey_key_clear(&got);
}

static void assert_round_trip(const struct mikey_envelope *envelope, const struct mikey_key *key)
{
    const struct sent_message sent = send_key(envelope, key);
    assert_int_equal(sent.message.time, envelope->time);
    assert_delivers(receiver, &sent, &from_gms, key);
    free(sent.octets);
}

static void assert_result(const struct sent_message *sent, struct mikey_expectation expected,
                          enum mikey_result result, const char *reason)
{
    struct mikey_key key;
    assert_int_equal(mikey_open(receiver, &sent->message, &expected, &key, &error), result);
    assert_contains(error.text, reason);
}

static void every_type_crosses_two_kmss(void **state)
{
    struct mikey_envelope envelope = plain;
    for (int type = MIKEY_GMK; type <= MIKEY_CSK; type++)
        for (int full = 0; full < 2; full++) {
            struct mikey_key key = full && type == MIKEY_GMK ? full_gmk() : new_key(type);
            key.has_parameters = envelope.with_policy = envelope.hide_identities = full;
            assert_int_equal(mikey_type_of(key.material.id), type);
            assert_round_trip(&envelope, &key);
        }
}

static void a_revocation_and_a_changed_policy_arrive_unasked(void **state)
{
    struct mikey_key key = new_key(MIKEY_GMK);
    key.revoked = true;
    key.roc_rate = 0;
    assert_round_trip(&plain, &key);
    key = new_key(MIKEY_PCK);
    key.roc_rate = 300;
    assert_round_trip(&plain, &key);
}

static void time_goes_on_after_ntp_wraps(void **state)
{
    struct mikey_envelope envelope = plain;
    const struct mikey_key key = new_key(MIKEY_PCK);
    envelope.time = (INT64_C(1) << 32) - NTP_TO_UNIX_SECONDS + 5;
    assert_round_trip(&envelope, &key);
}

static void hidden_parties_are_checked_but_not_shown(void **state)
{
    struct mikey_envelope envelope = plain;
    envelope.hide_identities = envelope.seal_to_self = true;
    const struct mikey_key key = full_gmk();
    const struct sent_message sent = send_key(&envelope, &key);
    const char *const secrets[] = {GMS, GATEWAY, groups[0]};
    for (size_t i = 0; i < ARRAY_SIZE(secrets); i++)
        assert_null(memmem(sent.octets, sent.size, secrets[i], strlen(secrets[i])));
    assert_int_equal(sent.message.csb_id, derive_guk_id(&key.material, GATEWAY));

    assert_result(&sent, (struct mikey_expectation){"sip:x@mc.example", .responder = GATEWAY},
                  MIKEY_WRONG_SIGNER, "not sip:x@mc.example");
    assert_result(&sent, (struct mikey_expectation){GMS, .responder = "sip:1@iwf.example"},
                  MIKEY_WRONG_RECIPIENT, "not sip:1@iwf.example");

    struct mikey_expectation own = from_gms;
    struct mikey_key got;
    assert_int_equal(mikey_open(sender, &sent.message, &own, &got, &error), MIKEY_NO_KEY_SET);
    own.as_initiator = true;
    assert_delivers(sender, &sent, &own, &key);
    free(sent.octets);
}

static void expectations_are_enforced(void **state)
{
    const struct mikey_key key = new_key(MIKEY_PCK);
    const struct sent_message sent = send_key(&plain, &key);
    assert_result(&sent, (struct mikey_expectation){GMS, GATEWAY, .types = 1 << MIKEY_GMK},
                  MIKEY_WRONG_TYPE, "PCK");
    assert_result(&sent,
                  (struct mikey_expectation){GMS, GATEWAY, .now = TEST_TIME - 61, .max_skew = 60},
                  MIKEY_STALE, "61 s");
    assert_result(&sent,
                  (struct mikey_expectation){GMS, GATEWAY, .initiator_kms = "kms.other.example"},
                  MIKEY_UNACCEPTABLE_KMS, "belongs to kms.other.example");
    assert_result(&sent, (struct mikey_expectation){GATEWAY, .responder = GATEWAY},
                  MIKEY_WRONG_SIGNER, "is from " GMS);
    assert_delivers(
        receiver, &sent,
        &(struct mikey_expectation){GMS, GATEWAY, .now = TEST_TIME + 60, .max_skew = 60}, &key);
    free(sent.octets);
}

static void a_quirk_changes_what_we_sign(void **state)
{
    struct mikey_envelope envelope = plain;
    struct mikey_expectation expected = from_gms;
    assert_done(mikey_quirks_from_text(" Short-Signed-Range, ", &envelope.quirks, &error));
    assert_refused(mikey_quirks_from_text("short", &expected.quirks, &error), "short-signed-range");
    const struct mikey_key key = new_key(MIKEY_CSK);
    const struct sent_message sent = send_key(&envelope, &key);
    assert_result(&sent, expected, MIKEY_BAD_SIGNATURE, "signature");
    expected.quirks = QUIRK_SHORT_SIGNED_RANGE;
    assert_delivers(receiver, &sent, &expected, &key);
    free(sent.octets);
}

static void no_damaged_message_opens(void **state)
{
    struct mikey_envelope envelope = plain;
    envelope.with_policy = envelope.seal_to_self = true;
    struct mikey_key key = full_gmk();
    const struct sent_message sent = send_key(&envelope, &key);
    struct mikey_message message;
    for (size_t size = 1; size < sent.size; size++) {
        uint8_t *cut = memcpy(malloc(size), sent.octets, size);
        assert_false(mikey_parse(cut, size, &message, &error));
        free(cut);
    }
    uint64_t seed = 1;
    for (size_t at = 0; at < sent.size; at += at < 256 ? 1 : 7) {
        const uint8_t flip = 1 << seeded_random(&seed) % 8;
        sent.octets[at] ^= flip;
        if (mikey_parse(sent.octets, sent.size, &message, &error))
            assert_in_range(mikey_open(receiver, &message, &from_gms, &key, &error),
                            MIKEY_WRONG_TYPE, MIKEY_BAD_SIGNATURE);
        sent.octets[at] ^= flip;
    }
    free(sent.octets);
}

static void malformed_parameters_are_refused(void **state)
{
#define START "00 00000001 0000000000 0000000000 0000 "
    static const char *const cases[][2] = {
        {START, "cut short"},
        {START "0005 02 7b000161", "inside their list"},
        {START "0006 01 7b00026100", "not printable"},
        {START "0004 01 7b0000", "0 bytes"},
        {"01 00000001 0000000000 0000000000 0000", "those of a PCK"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        uint8_t fields[64];
        struct mikey_key key = new_key(MIKEY_GMK);
        const size_t size = hex_octets(cases[i][0], fields, sizeof(fields));
        assert_refused(parameters_parse(fields, size, &key, &error), cases[i][1]);
        mikey_key_clear(&key);
    }
}

static void what_does_not_fit_is_not_sent(void **state)
{
    static const char *many[MIKEY_GROUP_LIMIT + 1];
    static char text[MIKEY_MESSAGE_MAX];
    for (size_t i = 0; i < ARRAY_SIZE(many); i++)
        many[i] = groups[0];
    struct mikey_key key = full_gmk();
    size_t size;
    key.groups = many;
    key.group_count = MIKEY_GROUP_LIMIT;
    assert_round_trip(&plain, &key);
    key.group_count++;
    assert_refused(mikey_create(sender, &plain, &key, &size, &error), "at most 255");
    key = full_gmk();
    key.text = text;
    for (key.text_size = sizeof(text) - 600; key.text_size <= sizeof(text); key.text_size += 300)
        assert_refused(mikey_create(sender, &plain, &key, &size, &error), "not fit");
    key = new_key(MIKEY_PCK);
    assert_refused(mikey_create(receiver, &plain, &key, &size, &error), "not loaded");
}

static void *call_a_radio(void *radio)
{
    struct mikey_envelope envelope = plain;
    struct mikey_expectation expected = from_gms;
    envelope.responder = expected.responder = radio;
    struct mikey_key key = new_key(MIKEY_PCK), got;
    struct mikey_message message;
    struct error own;
    size_t size;
    uint8_t *octets = mikey_create(sender, &envelope, &key, &size, &own);
    const bool delivered = octets && mikey_parse(octets, size, &message, &own) &&
                           mikey_open(receiver, &message, &expected, &got, &own) == MIKEY_OPENED &&
                           memcmp(got.material.key, key.material.key, MC_KEY_SIZE) == 0;
    free(octets);
    return delivered ? radio : NULL;
}

static void threads_share_the_rings(void **state)
{
    char *radios[] = {"sip:1@iwf.example", "sip:2@iwf.example", "sip:2@iwf.example", GATEWAY};
    pthread_t threads[ARRAY_SIZE(radios)];
    void *results[ARRAY_SIZE(radios)];
    for (size_t i = 0; i < ARRAY_SIZE(radios); i++)
        assert_int_equal(pthread_create(&threads[i], NULL, call_a_radio, radios[i]), 0);
    for (size_t i = 0; i < ARRAY_SIZE(radios); i++)
        pthread_join(threads[i], &results[i]);
    assert_memory_equal(results, radios, sizeof(results));
}

/* Returns the fields that tshark finds, or what it complains of. */
static const char *dissect(const struct sent_message *sent)
{
    return run_command("od -Ax -tx1 -v %s | text2pcap -q -u 2269,2269 - - 2>/dev/null | "
                       "tshark -r - -T fields -e mikey.type -e mikey.csb_id -e mikey.id.role "
                       "-e mikey.sakke.len -e mikey.ext.type -e mikey.sign.type -e mikey.sign.len "
                       "-e _ws.malformed -e _ws.expert 2>/dev/null",
                       scratch_file("message", sent->octets, sent->size));
}

static void tshark_reads_what_we_create(void **state)
{
    struct mikey_envelope envelope = plain;
    for (int full = 0; full < 2; full++) {
        const struct mikey_key key = full ? full_gmk() : new_key(MIKEY_PCK);
        envelope.hide_identities = envelope.seal_to_self = full;
        const struct sent_message sent = send_key(&envelope, &key);
        char expected[128];
        snprintf(expected, sizeof(expected), "26\t0x%08x\t%s,6,7\t273\t%s\t2\t129\t\t\n",
                 sent.message.csb_id, full ? "8,9" : "1,2", full ? "7,6" : "");
        assert_string_equal(dissect(&sent), expected);
        free(sent.octets);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_type_crosses_two_kmss),
        cmocka_unit_test(a_revocation_and_a_changed_policy_arrive_unasked),
        cmocka_unit_test(time_goes_on_after_ntp_wraps),
        cmocka_unit_test(hidden_parties_are_checked_but_not_shown),
        cmocka_unit_test(expectations_are_enforced),
        cmocka_unit_test(a_quirk_changes_what_we_sign),
        cmocka_unit_test(no_damaged_message_opens),
        cmocka_unit_test(malformed_parameters_are_refused),
        cmocka_unit_test(what_does_not_fit_is_not_sent),
        cmocka_unit_test(threads_share_the_rings),
        cmocka_unit_test(tshark_reads_what_we_create),
    };
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
