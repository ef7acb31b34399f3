/* Private calls between a phone and a radio. tests/calls/private.c has speech under their keys. */
#include "base/base64.h"
#include "base/file.h"
#include "base/secret.h"
#include "keys/kms/authority.h"
#include "keys/kms/redirect.h"
#include "keys/kms/saved.h"
#include "keys/mikey/mikey.h"
#include "tests/sip/support/site.h"

#define CLEAR_SDP PHONE_HEAD "m=audio 7000 RTP/AVP 97\r\na=rtpmap:97 AMR-WB/16000\r\n" PHONE_FLOOR
#define PRIVATE(callee) TYPE("private") ID("request-uri", callee) ID("calling-user-id", PHONE_ID)
#define RADIO_SUID "sip:bee07ad5001267@p25dr;user=TIA-P25-SU"
#define PHONE_SUID "sip:bee0700100232a@p25dr;user=TIA-P25-SU"
#define IDENTITIES "[identities p25]\nphone_id = sip:{unit}@mc.example\n"
#define OWN_KMS "kms.iwf.example"
#define HOME_KMS "kms.mc.example"
#define OTHER_KMS "kms.other.example"

static void start_clear(struct site *site)
{
    site->group->call.mcptt.clear = true;
    site->group->call.lmr.called_unit = RIG_UNIT;
    far_listen(&site->server, &(struct far_manner){.sdp = CLEAR_SDP});
    site_start(site, .server = "private_group = fire\nprivate_calls = sip:private@mc.example",
               .group = "mcptt_clear = yes", .sections = IDENTITIES);
    site->group->call.lmr.group = 0;
}

static const char *radio_calls(struct site *site, struct far_dialog *dialog, const char *callee)
{
    *dialog = far_dialog(RADIO_SUID, callee, callee);
    return far_ask(&site->north, dialog, "INVITE", "Priority: 4;a\n", .body = RADIO_SDP);
}

static void a_phone_calls_a_radio(void **state)
{
    struct site *site = *state;
    start_clear(site);
    struct far_dialog dialog = server_dialog();
    const char *answer = far_ask(&site->server, &dialog, "INVITE", "Answer-Mode: Auto\n", MULTIPART,
                                 .body = CALL_BODY(CLEAR_SDP, PRIVATE(RADIO_ID)));
    assert_status(answer, 200);
    const char *invite = far_await(&site->north, "INVITE " RADIO_SUID " ");
    assert_contains(header_of(invite, "From"), PHONE_SUID);
    assert_string_equal(header_of(invite, "Route"), "<sip:TIA-P25-U2Udest@" NORTH ";lr>");
    assert_contains(invite, "s=TIA-P25-U2UCall\r\n");
    assert_contains(invite, "\r\n\r\nc-p:1\r\nc-prf:0\r\n\r\n--P25 ISSI body boundary--");
    const struct live_group call = site_cast(site, answer, invite);
    offers_converse(site->rig, &call);
    dialog = far_dialog_answered(invite);
    far_hang_up(&site->north, &dialog);
    far_await(&site->server, "BYE ");

    assert_contains(server_calls(site, &dialog, CALL_BODY(CLEAR_SDP, TYPE("private"))), "\"145 ");
    assert_status(
        server_calls(site, &dialog, CALL_BODY(CLEAR_SDP, PRIVATE("sip:nobody@x.example"))), 404);
    far_listen(&site->north,
               &(struct far_manner){486, .headers = "Warning: 399 x \"TIA-P25-ISSI-2A:No\"\n"});
    const char *declined = server_calls(site, &dialog, CALL_BODY(CLEAR_SDP, PRIVATE(RADIO_ID)));
    assert_status(declined, 480);
    assert_contains(declined, "\"110 ");
    site_finish(site);
}

static void a_radio_calls_a_phone(void **state)
{
    struct site *site = *state;
    start_clear(site);
    site->group->call.lmr.role = LMR_HOME;
    struct far_dialog dialog;
    const char *answer = radio_calls(site, &dialog, PHONE_SUID);
    assert_status(answer, 200);
    const char *invite = far_await(&site->server, "INVITE sip:private@mc.example ");
    assert_contains(invite,
                    TYPE("private") ID("request-uri", PHONE_ID) ID("calling-user-id", RADIO_ID));
    assert_contains(invite, "<entry uri=\"" PHONE_ID "\"/>");
    assert_string_equal(header_of(invite, "Answer-Mode"), "Manual");
    const struct live_group call = site_cast(site, invite, answer);
    offers_converse(site->rig, &call);
    far_hang_up(&site->north, &dialog);
    far_await(&site->server, "BYE ");

    assert_contains(radio_calls(site, &dialog, "sip:bee07001ffffff@p25dr"), "TIA-P25-ISSI-1F");
    far_listen(&site->server, &(struct far_manner){480, .headers = "Warning: 399 x \"110 no\"\n"});
    assert_contains(radio_calls(site, &dialog, PHONE_SUID), "TIA-P25-ISSI-2A");
    site_finish(site);
}

static struct kms_authority *add_authority(struct site *site, struct key_ring *ring,
                                           const char *uri)
{
    struct kms_authority *authority;
    MUST(authority = kms_authority_new(&(struct kms_authority_settings){.kms_uri = uri}, &error));
    size_t size;
    char *certificate = kms_authority_export(authority, &size);
    MUST(file_create_private(lab_gateway_file(&site->rig->gateway, uri).text, certificate, size,
                             &error));
    secret_release(certificate);
    MUST(kms_authority_attach(authority, ring, &error));
    return authority;
}

static const char *offer_under(struct site *site, struct key_ring *ring, const char *kms)
{
    struct mikey_key key;
    mikey_key_generate(&key, MIKEY_PCK);
    const struct mikey_envelope envelope = {PHONE_ID, kms, RADIO_ID, OWN_KMS, .time = time(NULL)};
    size_t size;
    uint8_t *message;
    MUST(message = mikey_create(ring, &envelope, &key, &size, &error));
    char text[2048];
    base64_encode(message, size, text);
    free(message);
    return far_keep(&site->server,
                    CALL_BODY(PHONE_SDP "a=key-mgmt:mikey %s\r\n" PHONE_FLOOR, PRIVATE(RADIO_ID)),
                    text);
}

static uint8_t *read_key_message(const char *invite, struct mikey_message *message)
{
    assert_contains(invite, "a=key-mgmt:");
    const char *line = strstr(invite, "a=key-mgmt:");
    size_t size;
    uint8_t *octets;
    MUST(octets = mikey_decode(line, strcspn(line, "\r"), &size, &error));
    MUST(mikey_parse(octets, size, message, &error));
    return octets;
}

/* What a phone that has moved to the other KMS says to that INVITE. */
static const char *redirect_for(struct site *site, const char *invite)
{
    struct mikey_message message;
    uint8_t *octets = read_key_message(invite, &message);
    const char *const own[] = {OWN_KMS}, *const other[] = {OTHER_KMS};
    static struct kms_redirect redirect;
    assert_true(kms_redirect_as_receiver(
        &message, &(struct kms_receiver){.acceptable = {{own, 1}, {other, 1}}},
        &(struct kms_redirect_origin){PHONE_ID, .now = time(NULL)}, &redirect));
    size_t size;
    char *krr;
    MUST(krr = kms_redirect_write(&redirect, NULL, NULL, &size, &error));
    const char *kept = far_keep(&site->server, "%s", krr);
    free(krr);
    free(octets);
    return kept;
}

static void a_krr_goes_in_the_488_and_is_followed(void **state)
{
    struct site *site = *state;
    struct key_ring *ring = key_ring_new();
    struct kms_authority *home = add_authority(site, ring, HOME_KMS),
                         *other = add_authority(site, ring, OTHER_KMS);
    site_start(site, .server = "private_group = fire", .group = "mcptt_kms = home",
               .sections = IDENTITIES
               "[kms own]\nuri = " OWN_KMS "\nown = yes\nsecrets = secrets.xml\nexport = own.xml\n"
               "[kms home]\nuri = " HOME_KMS "\nsaved = " HOME_KMS "\nredirect_follow = yes\n"
               "[kms other]\nuri = " OTHER_KMS "\nsaved = " OTHER_KMS "\n");
    const struct lab_path exported = lab_gateway_file(&site->rig->gateway, "own.xml");
    MUST(kms_load_saved(ring, (const char *const[]){exported.text}, 1, NULL, &error));

    struct far_dialog dialog;
    const char *refusal = server_calls(site, &dialog, offer_under(site, ring, OTHER_KMS));
    assert_status(refusal, 488);
    assert_string_equal(header_of(refusal, "Content-Type"), KMS_REDIRECT_CONTENT_TYPE);
    assert_contains(refusal, HOME_KMS);
    assert_int_equal(far_count(&site->north, "INVITE "), 0);

    /* No KMS is asked for the keys that the operator has wiped, until the operator says so. */
    rig_ask(site->rig, "zeroize", "all");
    assert_status(server_calls(site, &dialog, offer_under(site, ring, HOME_KMS)), 488);
    rig_ask(site->rig, "reload");
    assert_status(server_calls(site, &dialog, offer_under(site, ring, HOME_KMS)), 200);
    far_hang_up(&site->server, &dialog);

    assert_status(radio_calls(site, &dialog, PHONE_SUID), 200);
    const char *krr = redirect_for(site, far_await(&site->server, "INVITE "));
    far_hang_up(&site->north, &dialog);
    site_await_rest(site);
    far_listen(&site->server,
               &(struct far_manner){488, .sdp = SERVER_SDP, .type = KMS_REDIRECT_CONTENT_TYPE,
                                    .body = krr, .second_time = true});
    assert_status(radio_calls(site, &dialog, PHONE_SUID), 200);
    far_await(&site->server, "INVITE ");
    struct mikey_message message;
    uint8_t *octets = read_key_message(far_await(&site->server, "INVITE "), &message);
    assert_string_equal(message.responder.kms_uri, OTHER_KMS);
    free(octets);
    far_hang_up(&site->north, &dialog);
    site_finish(site);
    key_ring_free(ring);
    kms_authority_free(home);
    kms_authority_free(other);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        site_test(a_phone_calls_a_radio),
        site_test(a_radio_calls_a_phone),
        site_test(a_krr_goes_in_the_488_and_is_followed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
