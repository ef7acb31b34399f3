/* The GMS's documents, and their hiding under a CSK. */
#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <stdio.h>
#include <stdlib.h>

#include "lib/proto/gms/group_document.h"
#include "lib/proto/gms/notice.h"
#include "lib/proto/gms/request.h"
#include "tests/support/testing.h"

#define FIRE "sip:fire@mc.example"
#define SERVICES                                                                                   \
    "<x:supported-services><x:service><x:group-media><g:mcptt-speech/></x:group-media>"            \
    "</x:service></x:supported-services>"
#define GROUP(content)                                                                             \
    "<group xmlns='urn:oma:xml:poc:list-service' xmlns:x='urn:oma:xml:xdm:extensions' "            \
    "xmlns:g='urn:3gpp:ns:mcpttGroupInfo:1.0'><list-service uri='" FIRE "'>" content               \
    "</list-service></group>"
#define DIFF(content) "<xcap-diff xmlns='urn:ietf:params:xml:ns:xcap-diff'>" content "</xcap-diff>"
#define KEYS_OF(id, rest)                                                                          \
    "<element sel='org.3gpp.MCPTT-GKTP/global/byGroup/" id "/~~/group/list-service/GKTPs'" rest    \
    "</element>"
#define GKTPS(content)                                                                             \
    "><GKTPs xmlns='urn:3gpp:ns:mcpttGKTP:1.0'><GMK-GKTPs>" content "</GMK-GKTPs></GKTPs>"

static bool is_clear(const char *text)
{
    struct group_document document;
    MUST(group_document_read(text, strlen(text), FIRE, &document, &error));
    return document.clear;
}

static void only_an_explicit_false_turns_protection_off(void **state)
{
    assert_false(is_clear(GROUP(SERVICES)));
    assert_false(is_clear(GROUP(SERVICES "<g:protect-media>1</g:protect-media>")));
    assert_false(is_clear(GROUP(SERVICES "<x:protect-media>false</x:protect-media>")));
    assert_false(
        is_clear(GROUP(SERVICES "<g:protect-media>0</g:protect-media><g:on-network-regrouped/>")));
    assert_true(is_clear(GROUP(SERVICES "<g:protect-media> false </g:protect-media>")));
    assert_true(is_clear(GROUP(SERVICES "<g:protect-media>0</g:protect-media>")));
}

static void a_doubtful_document_is_refused(void **state)
{
    static const char *const cases[][3] = {
        {GROUP(SERVICES), "sip:ems@mc.example", "the document of " FIRE},
        {GROUP(""), FIRE, "MCPTT speech"},
        {GROUP(SERVICES "<g:protect-media>perhaps</g:protect-media>"), FIRE, "protect-media"},
        {GROUP(SERVICES "<list><g:new must-understand='true'/></list>"), FIRE, "understood"},
        {"<html/>", FIRE, "not a group document"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct group_document document;
        struct error error;
        assert_false(
            group_document_read(cases[i][0], strlen(cases[i][0]), cases[i][1], &document, &error));
        assert_contains(error.text, cases[i][2]);
    }
}

static void another_server_s_document_reads(void **state)
{
    size_t size;
    uint8_t *text =
        read_whole_file(reference_path("vectors/mcptt-signalling/group-vectorcore.xml"), &size);
    struct group_document document;
    MUST(group_document_read(text, size, "sip:fire@127.0.0.1", &document, &error));
    assert_false(document.clear);
    free(text);
}

static void any_group_id_survives_its_path(void **state)
{
    char path[GMS_PATH_MAX], id[GROUP_ID_MAX];
    for (enum gms_resource resource = GMS_DOCUMENT; resource <= GMS_KEYS; resource++) {
        gms_path(resource, GMS_DIRECTORY, "sip:a/../b?c#d%e f@x", path);
        assert_contains(path, "/byGroupID/sip:a%2F..%2Fb%3Fc%23d%25e%20f@x");
        assert_int_equal(gms_path_read(path, id), resource);
        assert_string_equal(id, "sip:a/../b?c#d%e f@x");
    }
    assert_int_equal(gms_path_read(GMS_KEYS_APPLICATION "/global/x/a%00b", id), GMS_OTHER_RESOURCE);
    assert_int_equal(gms_path_read(GMS_KEYS_APPLICATION "/global/x/a%4", id), GMS_OTHER_RESOURCE);
}

static void notices_mean_what_rfc_5874_says(void **state)
{
    static const struct {
        const char *text;
        bool good;
        enum gms_change keys;
        size_t count;
    } cases[] = {
        {DIFF(KEYS_OF("sip%3Afire%40mc.example", GKTPS("<GKTP id='1'> 01aB\n</GKTP>"))), true,
         GMS_PRESENT, 1},
        {DIFF(KEYS_OF("sip:ems@mc.example", GKTPS("<GKTP id='1'>01</GKTP>"))), true,
         GMS_UNMENTIONED, 0},
        {DIFF(KEYS_OF(FIRE, ">")), true, GMS_UNMENTIONED, 0},
        {DIFF(KEYS_OF(FIRE, " exists='0'>")), true, GMS_GONE, 0},
        {DIFF(KEYS_OF(FIRE, GKTPS(""))), true, GMS_PRESENT, 0},
        {DIFF(KEYS_OF(FIRE, GKTPS("<GKTP id='1'>AQIDZw==</GKTP>"))), .good = false},
        {DIFF(KEYS_OF(FIRE, GKTPS("<on-network-regrouped-GKTPs temporary-MCPTT-group-ID='*'/>"))),
         .good = false},
        {DIFF(KEYS_OF(FIRE, GKTPS("<new must-understand='1'/>"))), .good = false},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct error error;
        struct gms_notice notice;
        xmlDoc *document = xml_parse(cases[i].text, strlen(cases[i].text), GMS_BODY_MAX, &error);
        assert_int_equal(gms_notice_read(xmlDocGetRootElement(document), FIRE, &notice, &error),
                         cases[i].good);
        assert_true(!cases[i].good ||
                    (notice.keys == cases[i].keys && notice.key_count == cases[i].count));
        gms_notice_clear(&notice);
        xmlFreeDoc(document);
    }
}

/* The signature that W3C's rules give, by OpenSSL, from a canonical form that is spelled out. */
static void assert_signed(const struct sip_body *body, const struct xml_keys *keys)
{
    uint8_t value[32];
    char text[64], info[1024];
    EVP_Digest(body->parts[0].octets, body->parts[0].size, value, NULL, EVP_sha256(), NULL);
    EVP_EncodeBlock((uint8_t *)text, value, sizeof(value));
    const int size = snprintf(
        info, sizeof(info),
        "<SignedInfo xmlns=\"http://www.w3.org/2000/09/xmldsig#\"><CanonicalizationMethod "
        "Algorithm="
        "\"http://www.w3.org/TR/2001/REC-xml-c14n-20010315\"></CanonicalizationMethod>"
        "<SignatureMethod Algorithm=\"http://www.w3.org/2001/04/xmldsig-more#hmac-sha256\">"
        "</SignatureMethod><Reference URI=\"cid:%s\"><DigestMethod Algorithm="
        "\"http://www.w3.org/2001/04/xmlenc#sha256\"></DigestMethod><DigestValue>%s</DigestValue>"
        "</Reference></SignedInfo>",
        body->parts[0].id, text);
    HMAC(EVP_sha256(), keys->integrity, sizeof(keys->integrity), (const uint8_t *)info, size, value,
         NULL);
    EVP_EncodeBlock((uint8_t *)text, value, sizeof(value));
    assert_contains(sip_body_find(body, SIGNATURES_TYPE)->octets, text);
}

static void a_csk_hides_and_signs_a_request(void **state)
{
    struct xml_keys keys, other;
    xml_encrypt_derive_keys(&(struct mc_key){.id = 0x20000001, .key = {1}}, "sip:a@b", &keys);
    xml_encrypt_derive_keys(&(struct mc_key){.id = 0x20000001, .key = {2}}, "sip:a@b", &other);
    su_home_t home[1] = {SU_HOME_INIT(home)};
    struct sip_body body = {0};
    struct gms_request read;
    gms_request_write(
        home, &(struct gms_request){GMS_AS_CLIENT, "to<k>en&", FIRE, GMS_DIRECTORY, true, true},
        &keys, &body);
    assert_null(strstr(body.parts[0].octets, "mcpttString"));
    assert_null(strstr(body.parts[1].octets, FIRE));
    assert_signed(&body, &keys);
    MUST(gms_request_read(home, &body, &keys, &read, &error));
    assert_string_equal(read.grounds, "to<k>en&");
    assert_string_equal(read.group_id, FIRE);
    assert_true(read.document && read.keys);

    struct error error;
    assert_false(gms_request_read(home, &body, &other, &read, &error));
    memcpy(other.integrity, keys.integrity, sizeof(keys.integrity));
    assert_false(gms_request_read(home, &body, &other, &read, &error));
    assert_contains(error.text, "does not decrypt");
    body.parts[1].size--;
    assert_false(gms_request_read(home, &body, &keys, &read, &error));
    body.count--;
    assert_false(gms_request_read(home, &body, &keys, &read, &error));
    assert_contains(error.text, "not signed");
    su_home_deinit(home);
}

/* A relative namespace has no canonical form, so nothing of this SignedInfo reaches the MAC. */
static void a_signature_over_nothing_is_refused(void **state)
{
    const struct xml_keys keys = {true, .integrity = {1}};
    uint8_t value[32];
    char digest[64], mac[64], text[512];
    EVP_Digest("<a/>", 4, value, NULL, EVP_sha256(), NULL);
    EVP_EncodeBlock((uint8_t *)digest, value, sizeof(value));
    HMAC(EVP_sha256(), keys.integrity, sizeof(keys.integrity), value, 0, value, NULL);
    EVP_EncodeBlock((uint8_t *)mac, value, sizeof(value));
    const int size = snprintf(
        text, sizeof(text),
        "<signatures xmlns:r='relative'><Signature xmlns='http://www.w3.org/2000/09/xmldsig#'>"
        "<SignedInfo><Reference><DigestValue>%s</DigestValue></Reference></SignedInfo>"
        "<SignatureValue>%s</SignatureValue></Signature></signatures>",
        digest, mac);
    struct sip_body body = {0};
    const struct sip_part *part = sip_body_add(&body, GMS_NOTICE_TYPE, "<a/>", 4);
    sip_body_add(&body, SIGNATURES_TYPE, text, size);
    struct error error;
    assert_false(gms_body_verify(&body, part, &keys, &error));
    assert_contains(error.text, "is not that of the CSK");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_an_explicit_false_turns_protection_off),
        cmocka_unit_test(a_doubtful_document_is_refused),
        cmocka_unit_test(another_server_s_document_reads),
        cmocka_unit_test(any_group_id_survives_its_path),
        cmocka_unit_test(notices_mean_what_rfc_5874_says),
        cmocka_unit_test(a_csk_hides_and_signs_a_request),
        cmocka_unit_test(a_signature_over_nothing_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
