#include "tests/unit/keys/mikey/fixture.h"

#include <stdio.h>

#define KMS "kms.example"
#define USER "sip:user@example"

static struct kms_authority *authority, *successor;
static struct kms_certificate certificate, found;
static struct kms_key_set set;
static struct key_ring *ring;
static struct error error;

static int make_keys(void **state)
{
    authority = authority_named(KMS);
    successor = authority_named(KMS);
    certificate = *kms_authority_certificate(authority);
    return !kms_authority_issue(authority, USER, identity_period_number(&certificate, TEST_TIME),
                                &set, &error);
}

static int free_keys(void **state)
{
    kms_authority_free(authority);
    kms_authority_free(successor);
    return 0;
}

static bool add_set(struct kms_key_set offered)
{
    return key_ring_add(ring, &(struct kms_keys){.sets = &offered, .set_count = 1}, &error);
}

static int fill_ring(void **state)
{
    ring = key_ring_new();
    ring_trust(ring, certificate, false);
    return !add_set(set);
}

static int free_ring(void **state)
{
    key_ring_free(ring);
    return 0;
}

static bool is_keyed(int64_t time)
{
    struct kms_key_set got;
    return key_ring_certificate(ring, KMS, time, &found, &error) &&
           key_ring_key_set(ring, &found, USER, time, &got, &error) &&
           memcmp(got.rsk, set.rsk, sizeof(set.rsk)) == 0 &&
           memcmp(got.ssk, set.ssk, sizeof(set.ssk)) == 0;
}

static void a_key_set_lasts_its_period(void **state)
{
    const int64_t start = identity_period_start(&certificate, set.period_number);
    const int64_t end = start + certificate.key_period;
    assert_done(is_keyed(start) && is_keyed(end - 1));
    assert_refused(is_keyed(start - 1), "not loaded");
    assert_refused(is_keyed(end), "not loaded");
    key_ring_forget_before(ring, end);
    assert_done(is_keyed(start));
    key_ring_forget_before(ring, end + 1);
    assert_false(is_keyed(start));
}

static void wrong_keys_displace_nothing(void **state)
{
    struct kms_key_set wrong = set;
    wrong.ssk[5] ^= 1;
    assert_refused(add_set(wrong), "does not fit");
    wrong = set;
    memcpy(wrong.rsk, certificate.sakke_public, sizeof(wrong.rsk));
    assert_refused(add_set(wrong), "does not fit");
    wrong.kms_uri[0] = 'x';
    assert_refused(add_set(wrong), "needs a certificate of KMS xms.example");

    struct kms_certificate broken[2] = {certificate, certificate};
    broken[0].sakke_public[100] ^= 1;
    broken[1].eccsi_public[10] ^= 1;
    for (size_t i = 0; i < ARRAY_SIZE(broken); i++)
        assert_refused(key_ring_add(ring, &(struct kms_keys){&broken[i], 1, NULL, 0}, &error),
                       "not on its curve");
    assert_done(is_keyed(TEST_TIME));
}

static void only_a_root_replaces_a_root(void **state)
{
    ring_trust(ring, certificate, false);
    ring_trust(ring, *kms_authority_certificate(successor), true);
    assert_done(is_keyed(TEST_TIME));

    ring_trust(ring, *kms_authority_certificate(successor), false);
    assert_refused(is_keyed(TEST_TIME), "not loaded");
    struct kms_keys left;
    assert_done(key_ring_snapshot(ring, true, &left, &error));
    assert_int_equal(left.certificate_count, 1);
    assert_int_equal(left.set_count, 0);
    identity_clear_kms_keys(&left);
}

static void certificates_take_turns_by_validity(void **state)
{
    struct kms_certificate old = certificate, new = *kms_authority_certificate(successor);
    old.valid_from = TEST_TIME - 10;
    old.valid_to = TEST_TIME;
    new.valid_from = TEST_TIME + 1;
    snprintf(new.cert_uri, sizeof(new.cert_uri), "second." KMS);
    ring_trust(ring, old, false);
    ring_trust(ring, new, false);
    assert_done(add_set(set) && is_keyed(TEST_TIME));
    assert_refused(is_keyed(TEST_TIME - 11), "not valid at that time");
    assert_false(is_keyed(TEST_TIME + 1));
    assert_string_equal(found.cert_uri, new.cert_uri);
}

static void one_key_under_many_names_meets_the_limit(void **state)
{
    struct kms_certificate renamed = certificate;
    const struct kms_keys keys = {.certificates = &renamed, .certificate_count = 1};
    for (unsigned held = 1; held < KEY_RING_CERTIFICATE_LIMIT; held++) {
        snprintf(renamed.cert_uri, sizeof(renamed.cert_uri), "%u." KMS, held);
        assert_done(key_ring_add(ring, &keys, &error));
    }
    assert_done(key_ring_add(ring, &keys, &error)); /* it replaces itself */
    snprintf(renamed.cert_uri, sizeof(renamed.cert_uri), "another." KMS);
    assert_refused(key_ring_add(ring, &keys, &error), "more than 1024 KMS certificates");
}

static void no_replay_undoes_a_revocation(void **state)
{
    struct kms_key_set revoked_set = set;
    revoked_set.revoked = true;
    assert_done(add_set(revoked_set) && add_set(set));
    assert_refused(is_keyed(TEST_TIME), "key set of " USER);
    assert_contains(error.text, "is revoked");

    struct kms_certificate revoked = certificate;
    revoked.revoked = true;
    ring_trust(ring, revoked, false);
    ring_trust(ring, certificate, false);
    assert_refused(is_keyed(TEST_TIME), "certificate of KMS " KMS " is revoked");
    ring_trust(ring, *kms_authority_certificate(successor), false);
    ring_trust(ring, certificate, false);
    assert_done(key_ring_certificate(ring, KMS, TEST_TIME, &found, &error));
    assert_memory_not_equal(found.eccsi_public, certificate.eccsi_public, ECCSI_POINT_SIZE);
}

static bool count_and_supply(void *count, const struct kms_certificate *under, const char *user_uri,
                             int64_t time, struct kms_key_set *supplied, struct error *unused)
{
    ++*(unsigned *)count;
    *supplied = set;
    snprintf(supplied->user_uri, sizeof(supplied->user_uri), "%s", user_uri);
    return true;
}

static void use_radio(unsigned radio)
{
    char uri[32];
    struct kms_key_set got;
    snprintf(uri, sizeof(uri), "sip:%u@example", radio);
    assert_done(key_ring_key_set(ring, &certificate, uri, TEST_TIME, &got, &error));
    assert_string_equal(got.user_uri, uri);
}

static void issued_keys_are_cached_within_a_bound(void **state)
{
    unsigned issued = 0;
    assert_done(key_ring_set_source(ring, KMS, count_and_supply, &issued, &error));
    for (unsigned radio = 0; radio <= KEY_RING_CACHE_SIZE; radio++) {
        use_radio(radio);
        use_radio(0);
    }
    assert_done(is_keyed(TEST_TIME));
    assert_int_equal(issued, KEY_RING_CACHE_SIZE + 1);
    use_radio(1);
    assert_int_equal(issued, KEY_RING_CACHE_SIZE + 2);

    struct kms_keys kept;
    assert_done(key_ring_snapshot(ring, true, &kept, &error));
    assert_int_equal(kept.set_count, 1);
    key_ring_free(ring);
    ring = key_ring_new();
    assert_done(key_ring_add(ring, &kept, &error) && is_keyed(TEST_TIME));
    identity_clear_kms_keys(&kept);
}

#define ring_test(name) cmocka_unit_test_setup_teardown(name, fill_ring, free_ring)

int main(void)
{
    const struct CMUnitTest tests[] = {
        ring_test(a_key_set_lasts_its_period),
        ring_test(wrong_keys_displace_nothing),
        ring_test(only_a_root_replaces_a_root),
        ring_test(certificates_take_turns_by_validity),
        ring_test(no_replay_undoes_a_revocation),
        ring_test(issued_keys_are_cached_within_a_bound),
        ring_test(one_key_under_many_names_meets_the_limit),
    };
    return cmocka_run_group_tests(tests, make_keys, free_keys);
}
