/* KMS responses, their protection, and our own KMS's file. */
#include "tests/unit/keys/mikey/fixture.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "base/text.h"
#include "keys/kms/certificate.h"
#include "keys/kms/saved.h"
#include "lib/lab/kms/certificate.h"
#include "tests/support/command.h"

#define KMS "kms.example"
#define USER "sip:user@example"
#define SHARED "0123456789abcdef0123456789abcdef" /* as 32 octets of text */
#define SHARED_HEX "3031323334353637383961626364656630313233343536373839616263646566"

static const struct kms_trust open_trust;
static const struct kms_trust keyed = {.protection.transport = {true, "AAAAAQ==", SHARED}};

static struct kms_authority *authority;
static struct kms_certificate certificate;
static struct kms_key_set set;
static struct kms_response response;
static struct error error;

static int set_up(void **state)
{
    authority = authority_named(KMS);
    certificate = *kms_authority_certificate(authority);
    return !kms_authority_issue(authority, USER, 7, &set, &error);
}

static int tear_down(void **state)
{
    kms_response_clear(&response);
    kms_authority_free(authority);
    return 0;
}

static char *write_as(enum kms_message message, const struct kms_trust *trust,
                      const struct signature_key *signer)
{
    const struct kms_response written = {USER,      KMS,     "https://kms.example/",
                                         TEST_TIME, message, .keys = {&certificate, 1, &set, 1}};
    char *text = kms_response_write(&written, &trust->protection, signer, NULL, &error);
    assert_done(text);
    return text;
}

static enum kms_result read_as(const char *text, const struct kms_trust *trust)
{
    kms_response_clear(&response);
    return kms_response_read(text, strlen(text), trust, &response, &error);
}

static void assert_edit_gives(const char *text, const char *old, const char *new,
                              const struct kms_trust *trust, enum kms_result result,
                              const char *reason)
{
    char *edited = replaced(text, old, new);
    assert_int_equal(read_as(edited, trust), result);
    assert_contains(error.text, reason);
    free(edited);
}

static bool load_vectors(struct key_ring *ring, const char *first, const char *second,
                         unsigned quirks)
{
    char *path = strdup(reference_path(first));
    const bool loaded = kms_load_saved(ring, (const char *[]){path, reference_path(second)}, 2,
                                       &(struct kms_trust){.quirks = quirks}, &error);
    free(path);
    return loaded;
}

static void a_cache_gives_external_certificates(void **state)
{
    reference_path("vectors/mcptt");
    struct key_ring *ring = key_ring_new();
    struct kms_certificate found;
    assert_done(
        load_vectors(ring, "vectors/mcptt/kms-certcache.xml", "vectors/mcptt/kms-init.xml", 0));
    assert_done(key_ring_certificate(ring, "sip:common_kms.test.org", TEST_TIME, &found, &error));
    assert_true(found.external && found.security_gateway);
    assert_int_equal(found.key_period, 914544000);
    assert_done(key_ring_certificate(ring, "kms.mydev.streamwide.com", TEST_TIME, &found, &error));
    assert_false(found.external || found.security_gateway);
    key_ring_free(ring);
}

static void a_vendors_kms_needs_its_quirks(void **state)
{
    const char *init = "vectors/mcptt/kms-init-hexuid.xml",
               *keys = "vectors/mcptt/kms-keyprov-hexuid.xml";
    const int64_t issued = 1621257916; /* the response's own Time */
    reference_path(init);
    struct key_ring *ring = key_ring_new();
    struct kms_certificate found;
    struct kms_key_set got;
    assert_refused(load_vectors(ring, init, keys, 0),
                   "kms-keyprov-hexuid.xml: the key set of alice");
    assert_refused(load_vectors(ring, init, keys, QUIRK_HEX_SIGNING_UID), "does not fit");
    assert_done(load_vectors(ring, keys, init, QUIRKS_OF_A_KMS));
    assert_done(key_ring_certificate(ring, "localhost:8080", issued, &found, &error) &&
                key_ring_key_set(ring, &found, "alice@org.com", issued, &got, &error));
    found.quirks &= ~QUIRK_UNIX_KEY_PERIODS;
    assert_refused(key_ring_key_set(ring, &found, "alice@org.com", issued, &got, &error),
                   "period 1477");
    key_ring_free(ring);
}

static void faults_in_a_certificate_are_named(void **state)
{
    static const char *const edits[][3] = {
        {">2</UserIdFormat>", ">1</UserIdFormat>", "UserIdFormat: only 2"},
        {">1</ParameterSet>", ">2</ParameterSet>", "ParameterSet: only 1"},
        {">2592000<", ">0<", "UserKeyPeriod is 0"},
        {"<UserKeyOffset>0</UserKeyOffset>", "", "UserKeyOffset is missing"},
        {"<PubAuthKey>04", "<PubAuthKey>", "PubAuthKey: not 65 octets"},
        {"<UserIdFormat>", "<ValidTo>soon</ValidTo><UserIdFormat>", "ValidTo: not a time"},
        {"KMSInterface:1.0", "KMSInterface:9.0", "is not a KmsResponse"},
    };
    char *text = write_as(KMS_INIT, &open_trust, NULL);
    for (size_t i = 0; i < ARRAY_SIZE(edits); i++)
        assert_edit_gives(text, edits[i][0], edits[i][1], &open_trust, KMS_BAD_XML, edits[i][2]);
    assert_edit_gives(
        text, "</KmsMessage>",
        "</KmsMessage><KmsError><ErrorCode>7</ErrorCode><ErrorMsg>no</ErrorMsg></KmsError>",
        &open_trust, KMS_REFUSED, "error 7: no");
    free(text);
}

static void openssl_unwraps_what_we_wrap(void **state)
{
    char *text = write_as(KMS_KEY_PROV, &keyed, NULL), hex[2 * ECCSI_SCALAR_SIZE + 1], expected[96];
    text_to_hex(set.ssk, sizeof(set.ssk), hex);
    assert_null(strstr(text, hex));
    const char *value = strchr(strstr(strstr(text, "<UserSigningKeySSK"), "<CipherValue"), '>') + 1;
    snprintf(expected, sizeof(expected), "%s0808080808080808", hex);
    assert_string_equal(
        run_command("echo %.*s | base64 -d | openssl enc -d -id-aes256-wrap -K " SHARED_HEX
                    " -iv A6A6A6A6A6A6A6A6 | od -An -tx1 -v | tr -d ' \\n'",
                    (int)strcspn(value, "<"), value),
        expected);

    assert_done(read_as(text, &keyed) == KMS_OK);
    assert_memory_equal(response.keys.sets[0].rsk, set.rsk, sizeof(set.rsk));
    assert_memory_equal(response.keys.sets[0].pvt, set.pvt, sizeof(set.pvt));
    assert_int_equal(read_as(text, &open_trust), KMS_BAD_KEYS);
    assert_contains(error.text, "no transport key");
    free(text);
}

static void working_keys_can_be_derived(void **state)
{
    struct kms_trust derived = keyed;
    derived.protection.derived = true;
    char *text = write_as(KMS_KEY_PROV, &derived, NULL);
    assert_done(read_as(text, &derived) == KMS_OK);
    assert_int_equal(read_as(text, &keyed), KMS_BAD_SIGNATURE);

    /* F.1.4: the function code, then the user and the key's ID, each with its length. */
    struct kms_trust by_hand = {
        .protection = {.transport.present = true, .integrity.present = true}};
    struct kms_shared_key *keys[] = {&by_hand.protection.transport, &by_hand.protection.integrity};
    for (unsigned i = 0; i < ARRAY_SIZE(keys); i++)
        hex_octets(run_command("printf '\\%o" USER
                               "\\0\\20\\0\\0\\0\\1\\0\\4' | openssl dgst -sha256 -r -hmac " SHARED
                               " | cut -c-64",
                               0x51 + i),
                   keys[i]->key, KMS_SHARED_KEY_SIZE);
    assert_done(read_as(text, &by_hand) == KMS_OK);
    free(text);
}

static void a_signature_covers_all_that_is_read(void **state)
{
    char *text = write_as(KMS_INIT, &keyed, NULL),
         *unsigned_text = write_as(KMS_INIT, &open_trust, NULL);
    assert_done(read_as(text, &keyed) == KMS_OK);
    assert_edit_gives(text, ">2592000<", ">2592001<", &keyed, KMS_BAD_SIGNATURE, "wrong");
    assert_edit_gives(text, "URI=\"#", "URI=\"other.xml#", &keyed, KMS_BAD_SIGNATURE,
                      "does not cover");
    assert_edit_gives(text, "hmac-sha256\"/>",
                      "hmac-sha256\"><HMACOutputLength>80</HMACOutputLength></SignatureMethod>",
                      &keyed, KMS_BAD_SIGNATURE, "truncated");
    assert_int_equal(read_as(unsigned_text, &keyed), KMS_BAD_SIGNATURE);

    /* The signed document, whole, inside one that has its signature but other content. */
    const char *signature = strstr(text, "<Signature ");
    char *wrapped;
    assert_true(asprintf(&wrapped,
                         "<SignedKmsResponse xmlns=\"" KMS_NAMESPACE
                         "\">%s%.*s</SignedKmsResponse>%s",
                         strchr(unsigned_text, '\n'), (int)(signature - strchr(text, '\n')),
                         strchr(text, '\n'), signature) > 0);
    assert_int_equal(read_as(wrapped, &keyed), KMS_BAD_SIGNATURE);
    assert_contains(error.text, "does not cover");
    free(wrapped);
    free(unsigned_text);
    free(text);
}

static void digest(char out[64], const char *text, const char *options)
{
    snprintf(out, 64, "%s",
             run_command("openssl dgst -sha256 -binary %s %s | base64 -w0", options,
                         scratch_file("canonical", text, strlen(text))));
}

/* Laid out as in D.3.4.1, with no enveloped-signature transform, and written in canonical form. */
static void a_response_signed_by_openssl_verifies(void **state)
{
#define CONTENT                                                                                    \
    "<SignedKmsResponse xmlns=\"" KMS_NAMESPACE "\" Id=\"1doc\"><KmsResponse><UserUri>" USER       \
    "</UserUri><KmsUri>" KMS "</KmsUri><Time>2014-01-26T10:05:52</Time>"                           \
    "<ClientReqUrl>u</ClientReqUrl></KmsResponse>"
    char hash[64], mac[64], info[1024], text[2048];
    digest(hash, CONTENT "</SignedKmsResponse>", "");
    snprintf(info, sizeof(info),
             "<SignedInfo xmlns=\"" XML_SIGNATURE_NAMESPACE
             "\"><CanonicalizationMethod Algorithm=\""
             "http://www.w3.org/TR/2001/REC-xml-c14n-20010315\"></CanonicalizationMethod>"
             "<SignatureMethod Algorithm=\"http://www.w3.org/2001/04/xmldsig-more#hmac-sha256\">"
             "<HMACOutputLength>256</HMACOutputLength></SignatureMethod><Reference URI=\"#1doc\">"
             "<DigestMethod Algorithm=\"http://www.w3.org/2001/04/xmlenc#sha256\"></DigestMethod>"
             "<DigestValue>%s</DigestValue></Reference></SignedInfo>",
             hash);
    digest(mac, info, "-hmac " SHARED);
    snprintf(text, sizeof(text),
             CONTENT "<Signature xmlns=\"" XML_SIGNATURE_NAMESPACE
                     "\">%s<SignatureValue>%s</SignatureValue></Signature></SignedKmsResponse>",
             info, mac);
    assert_done(read_as(text, &keyed) == KMS_OK);
    assert_int_equal(response.time, 1390730752);
    assert_edit_gives(text, "10:05:52", "10:05:53", &keyed, KMS_BAD_SIGNATURE, "wrong");
    assert_edit_gives(text, mac, "", &keyed, KMS_BAD_SIGNATURE, "wrong");
}

static void cached_certificates_can_need_a_signer(void **state)
{
    struct lab_certificate good, other;
    assert_done(lab_certificate_make(&good, NULL, &error) &&
                lab_certificate_make(&other, NULL, &error));
    const struct signature_key signers[] = {
        {.certificate_pem = other.certificate_pem},
        {.certificate_pem = good.certificate_pem, .private_pem = good.private_pem}};
    struct kms_trust trust = {.certificate_signers = signers, .certificate_signer_count = 2};
    char *text = write_as(KMS_CERT_CACHE, &open_trust, &signers[1]);
    char *unsigned_text = write_as(KMS_CERT_CACHE, &open_trust, NULL);
    assert_done(read_as(text, &trust) == KMS_OK);
    assert_true(response.keys.certificates[0].external);
    assert_edit_gives(text, ">2592000<", ">2592001<", &trust, KMS_BAD_SIGNATURE,
                      "certificate of " KMS);
    assert_int_equal(read_as(unsigned_text, &trust), KMS_BAD_SIGNATURE);
    trust.certificate_signer_count = 1;
    assert_int_equal(read_as(text, &trust), KMS_BAD_SIGNATURE);
    free(unsigned_text);
    free(text);
}

static void our_kms_is_the_same_after_a_restart(void **state)
{
    const char *path = scratch_path("kms.xml");
    struct kms_authority_settings settings = {KMS, 1000, 10, true};
    struct kms_authority *first = kms_authority_open(path, &settings, &error);
    assert_done(first);
    char *exported = kms_authority_export(first, NULL);
    kms_authority_free(first);
    assert_null(strstr(exported, "Secret"));

    struct kms_authority *again = kms_authority_open(path, &settings, &error);
    struct kms_key_set issued;
    assert_done(again && kms_authority_issue(again, USER, 1, &issued, &error));
    assert_done(read_as(exported, &open_trust) == KMS_OK);
    struct kms_certificate *partners = response.keys.certificates;
    assert_true(partners->external && partners->security_gateway && partners->key_offset == 10);
    struct key_ring *ring = key_ring_new();
    assert_done(key_ring_add(ring, &(struct kms_keys){partners, 1, &issued, 1}, &error));
    key_ring_free(ring);
    kms_authority_free(again);
    free(exported);

    settings.kms_uri = "other.example";
    assert_refused(kms_authority_open(path, &settings, &error), "kms.xml: it holds KMS " KMS);
    chmod(path, 0644);
    assert_refused(kms_authority_open(path, &settings, &error), "chmod 600");
}

static void a_damaged_or_newer_kms_is_refused(void **state)
{
    char *saved = kms_authority_save(authority, NULL);
    char *newer = replaced(saved, "<Version>1<", "<Version>2<");
    assert_refused(kms_authority_load(newer, strlen(newer), &error), "format 2");
    char *digit = strstr(saved, "</SakkeSecret>") - 1;
    *digit = *digit == '0' ? '1' : '0';
    assert_refused(kms_authority_load(saved, strlen(saved), &error), "do not fit");
    free(newer);
    free(saved);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_cache_gives_external_certificates),
        cmocka_unit_test(a_vendors_kms_needs_its_quirks),
        cmocka_unit_test(faults_in_a_certificate_are_named),
        cmocka_unit_test(openssl_unwraps_what_we_wrap),
        cmocka_unit_test(working_keys_can_be_derived),
        cmocka_unit_test(a_signature_covers_all_that_is_read),
        cmocka_unit_test(a_response_signed_by_openssl_verifies),
        cmocka_unit_test(cached_certificates_can_need_a_signer),
        cmocka_unit_test(our_kms_is_the_same_after_a_restart),
        cmocka_unit_test(a_damaged_or_newer_kms_is_refused),
    };
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
