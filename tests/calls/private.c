/* Private calls on the running daemon: the PCK both ways, and speech under it. The test holds the
 * phones' KMSs, and the daemon keys its radios with its own. */
#include <stdlib.h>

#include "base/base64.h"
#include "base/file.h"
#include "base/secret.h"
#include "keys/kms/authority.h"
#include "keys/kms/redirect.h"
#include "keys/kms/saved.h"
#include "keys/mikey/mikey.h"
#include "lib/lab/floor_phone.h"
#include "tests/calls/support/offers.h"
#include "tests/calls/support/packets.h"

#define PHONE "sip:phone@mc.example"
#define RADIO "sip:4711@" LAB_DOMAIN
#define OWN_KMS "kms.iwf.example"
#define HOME_KMS "kms.mc.example"
#define OTHER_KMS "kms.other.example"

enum { SDP_ROOM = 4096 };

static const char *const kms_uris[] = {HOME_KMS, OTHER_KMS};
static const char *const phone_option = "--mcptt-user=" PHONE;
static const char *const radio_option = "--lmr-user=" RADIO;
static struct kms_authority *authorities[ARRAY_SIZE(kms_uris)];
static struct key_ring *ring; /* the phone's, in the test under way */

static int make_authorities(void **state)
{
    for (size_t i = 0; i < ARRAY_SIZE(kms_uris); i++)
        MUST(authorities[i] = kms_authority_new(
                 &(struct kms_authority_settings){.kms_uri = kms_uris[i]}, &error));
    return 0;
}

static int free_authorities(void **state)
{
    key_ring_free(ring);
    for (size_t i = 0; i < ARRAY_SIZE(kms_uris); i++)
        kms_authority_free(authorities[i]);
    return 0;
}

static struct lab_group *start(struct rig *rig, enum floor_role floor)
{
    if (ring)
        key_ring_free(ring);
    ring = key_ring_new();
    for (size_t i = 0; i < ARRAY_SIZE(kms_uris); i++) {
        size_t size;
        char *certificate = kms_authority_export(authorities[i], &size);
        MUST(file_create_private(lab_gateway_file(&rig->gateway, kms_uris[i]).text, certificate,
                                 size, &error));
        secret_release(certificate);
        MUST(kms_authority_attach(authorities[i], ring, &error));
    }
    rig->setup.other_sections =
        "[kms own]\nuri = " OWN_KMS "\nown = yes\nsecrets = secrets.xml\nexport = own.xml\n"
        "[kms home]\nuri = " HOME_KMS "\nsaved = " HOME_KMS "\nredirect_follow = yes\n"
        "[kms other]\nuri = " OTHER_KMS "\nsaved = " OTHER_KMS "\n";
    struct lab_group *group = offers_group(rig, floor, false, false);
    group->settings = "mcptt_kms = home";
    offers_start(rig);
    const struct lab_path exported = lab_gateway_file(&rig->gateway, "own.xml");
    MUST(kms_load_saved(ring, (const char *const[]){exported.text}, 1, NULL, &error));
    return group;
}

static struct mikey_envelope from_phone(void)
{
    return (struct mikey_envelope){PHONE, HOME_KMS, RADIO, OWN_KMS, .time = time(NULL)};
}

/* The phone's SDP, with a new key. */
static struct mc_key seal(struct mikey_envelope envelope, enum mikey_key_type type,
                          const char *rest, char sdp[SDP_ROOM])
{
    struct mikey_key key;
    mikey_key_generate(&key, type);
    size_t size;
    uint8_t *message;
    MUST(message = mikey_create(ring, &envelope, &key, &size, &error));
    char text[SDP_ROOM / 2];
    assert_true(BASE64_CAPACITY(size) <= sizeof(text));
    base64_encode(message, size, text);
    free(message);
    snprintf(sdp, SDP_ROOM, PHONE_HEAD "a=key-mgmt:mikey %s\r\n" PHONE_VOICE "%s", text, rest);
    return key.material;
}

static uint8_t *parse(const char *sdp, struct mikey_message *message)
{
    assert_contains(sdp, "a=key-mgmt:mikey ");
    const char *line = strstr(sdp, "a=key-mgmt:");
    size_t size;
    uint8_t *octets;
    MUST(octets = mikey_decode(line, strcspn(line, "\r"), &size, &error));
    MUST(mikey_parse(octets, size, message, &error));
    return octets;
}

static struct mc_key seal_open_record(const char *sdp, const char *phones_kms)
{
    struct mikey_message message;
    uint8_t *octets = parse(sdp, &message);
    assert_string_equal(message.responder.kms_uri, phones_kms);
    const struct mikey_expectation expected = {RADIO, PHONE, OWN_KMS, .types = 1U << MIKEY_PCK};
    struct mikey_key key;
    MUST(mikey_open(ring, &message, &expected, &key, &error) == MIKEY_OPENED);
    const struct mc_key material = key.material;
    mikey_key_clear(&key);
    free(octets);
    return material;
}

static struct live_group cast(struct rig *rig, struct lab_group *group, struct mc_key pck,
                              enum pck_role role, enum lmr_role lmr_role)
{
    group->gmk = pck;
    group->call.mcptt.pck_role = role;
    group->call.mcptt.mki_size = 4;
    group->call.mcptt.roc_trailer = ROC_TRAILER_NONE;
    group->call.lmr.called_unit = RIG_UNIT;
    group->call.lmr.role = lmr_role;
    group->call.lmr.group = 0;
    return rig_cast(rig, group);
}

static void assert_unit_to_unit(const struct rig *rig, const struct lab_group *group, uint32_t ssrc)
{
    unsigned headers = 0;
    for (struct walk at = walk_to(&rig->scenario.received, &group->call.lmr.remote);
         walk_next(&at);) {
        const struct issi_packet packet = walk_issi(&at);
        assert_int_equal(walk_rtp(&at).header.ssrc, ssrc);
        headers += packet.has_header && packet.header.group == 0;
    }
    assert_true(headers > 0);
}

static void a_phone_calls_a_radio(void **state)
{
    struct rig *rig = *state;
    struct lab_group *group = start(rig, FLOOR_SERVER);
    char offer[SDP_ROOM];
    const struct mc_key pck = seal(from_phone(), MIKEY_PCK, PHONE_FLOOR, offer);
    const char *to_radio =
        offers_ask(rig, offer, "offer", "one", "lab0", phone_option, radio_option);
    assert_contains(to_radio, "s=TIA-P25-U2UCall\r\n");
    const char *answer = offers_ask(rig, RADIO_SDP, "answer", "one");
    assert_null(strstr(answer, "key-mgmt"));
    assert_string_equal(offers_ask(rig, offer, "update", "one"), answer);
    offers_connect(group, SIDE_MCPTT, offer, answer);
    offers_connect(group, SIDE_LMR, RADIO_SDP, to_radio);
    const struct live_group call = cast(rig, group, pck, PCK_RECEIVER, LMR_SERVING);
    offers_converse(rig, &call);
    assert_string_equal(floor_phone_display(call.at[SIDE_MCPTT]->station)->talker, RADIO);
    assert_unit_to_unit(rig, group, 12);

    offers_ask(rig, NULL, "delete", "one");
    offers_refuse(rig, "replayed_key_message", offer, "offer", "two", "lab0", phone_option,
                  "--lmr-unit=4711");
    rig_stop(rig);
}

/* The phone has moved to the other KMS. */
static void write_redirect(const char *offer, const char *path)
{
    struct mikey_message message;
    uint8_t *octets = parse(offer, &message);
    const char *const own[] = {OWN_KMS};
    const struct kms_receiver receiver = {.acceptable = {{own, 1}, {kms_uris + 1, 1}}};
    static struct kms_redirect redirect;
    assert_true(kms_redirect_as_receiver(
        &message, &receiver, &(struct kms_redirect_origin){PHONE, .now = time(NULL)}, &redirect));
    size_t size;
    char *krr;
    MUST(krr = kms_redirect_write(&redirect, NULL, NULL, &size, &error));
    MUST(file_create_private(path, krr, size, &error));
    free(krr);
    free(octets);
}

static void a_radio_calls_a_phone_that_redirects_it(void **state)
{
    struct rig *rig = *state;
    struct lab_group *group = start(rig, FLOOR_PARTICIPANT);
    const char *first = offers_ask(rig, RADIO_SDP, "offer", "one", "lab0", "--side=lmr",
                                   phone_option, "--lmr-unit=4711");
    const struct lab_path krr = lab_gateway_file(&rig->gateway, "krr.xml");
    write_redirect(first, krr.text);
    const char *offer = offers_ask(rig, NULL, "update", "one", "--krr", krr.text);
    const struct mc_key pck = seal_open_record(offer, OTHER_KMS);
    assert_int_not_equal(pck.id, seal_open_record(first, HOME_KMS).id);

    const char *to_radio = offers_ask(rig, PHONE_SDP PHONE_FLOOR, "answer", "one");
    offers_connect(group, SIDE_MCPTT, PHONE_SDP PHONE_FLOOR, offer);
    offers_connect(group, SIDE_LMR, RADIO_SDP, to_radio);
    const struct live_group call = cast(rig, group, pck, PCK_INITIATOR, LMR_HOME);
    offers_converse(rig, &call);
    assert_int_equal(floor_phone_display(call.at[SIDE_MCPTT]->station)->unannounced, 0);
    assert_unit_to_unit(rig, group, 11);
    assert_int_equal(seal_open_record(offers_ask(rig, NULL, "update", "one"), OTHER_KMS).id,
                     pck.id);
    rig_stop(rig);
    assert_int_equal(rig_counter(rig, FLOOR_SSRCS_DECLINED), 0);
}

static void the_first_to_answer_sends_the_key(void **state)
{
    struct rig *rig = *state;
    struct lab_group *group = start(rig, FLOOR_NONE);
    const char *offer = offers_ask(rig, RADIO_SDP, "offer", "one", "lab0", "--side=lmr",
                                   "--first-to-answer", "--lmr-unit=4711");
    assert_null(strstr(offer, "key-mgmt"));
    char answer[SDP_ROOM], late[SDP_ROOM];
    const struct mc_key pck = seal(from_phone(), MIKEY_PCK, "", answer);
    const char *to_radio = offers_ask(rig, answer, "answer", "one", phone_option);
    seal(from_phone(), MIKEY_PCK, "", late);
    offers_refuse(rig, "bad_request", late, "answer", "one", "--side=mcptt", phone_option);
    offers_connect(group, SIDE_MCPTT, answer, offer);
    offers_connect(group, SIDE_LMR, RADIO_SDP, to_radio);
    const struct live_group call = cast(rig, group, pck, PCK_RECEIVER, LMR_HOME);
    offers_converse(rig, &call);

    offers_ask(rig, PHONE_SDP, "offer", "two", "lab0", "--first-to-answer", phone_option,
               "--lmr-unit=4711");
    seal_open_record(offers_ask(rig, RADIO_SDP, "answer", "two"), HOME_KMS);
    rig_stop(rig);
}

static const char *refuse(struct rig *rig, const char *cause, struct mikey_envelope envelope,
                          enum mikey_key_type type)
{
    char offer[SDP_ROOM];
    seal(envelope, type, "", offer);
    return offers_refuse(rig, cause, offer, "offer", "one", "lab0", phone_option,
                         "--lmr-unit=4711");
}

static void wrong_keys_are_refused(void **state)
{
    struct rig *rig = *state;
    start(rig, FLOOR_NONE);
    struct mikey_envelope envelopes[4] = {from_phone(), from_phone(), from_phone(), from_phone()};
    envelopes[0].initiator = "sip:another@mc.example";
    envelopes[1].responder = "sip:4712@" LAB_DOMAIN;
    envelopes[2].time -= 3600;
    envelopes[3].initiator_kms = OTHER_KMS; /* trusted, but not for this group's phones */
    for (unsigned i = 0; i < 3; i++)
        refuse(rig, "bad_key_message", envelopes[i], MIKEY_PCK);
    refuse(rig, "bad_key_message", from_phone(), MIKEY_CSK);

    const char *krr = refuse(rig, "unacceptable_kms", envelopes[3], MIKEY_PCK);
    static struct kms_redirect redirect;
    MUST(kms_redirect_read(krr, strlen(krr), NULL, 0, &redirect, &error));
    assert_string_equal(redirect.sides[KMS_INITIATOR].acceptable.uris[0], HOME_KMS);
    assert_string_equal(redirect.sides[KMS_RECEIVER].acceptable.uris[0], OWN_KMS);
    kms_redirect_clear(&redirect);

    offers_refuse(rig, "encryption_required", PHONE_SDP, "offer", "one", "lab0", phone_option,
                  "--lmr-unit=4711");
    offers_refuse(rig, "bad_key_message", PHONE_SDP "a=key-mgmt:mikey AQID\r\n", "offer", "one",
                  "lab0", phone_option, "--lmr-unit=4711");
    offers_refuse(rig, "unknown_identity", PHONE_SDP, "offer", "one", "lab0", phone_option,
                  "--lmr-user=sip:nobody@elsewhere.example");
    offers_refuse(rig, "unknown_identity", PHONE_SDP, "offer", "one", "lab0", "--lmr-unit=4711");
    assert_int_equal(offers_status(rig, "sessions"), 0);
    rig_stop(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(a_phone_calls_a_radio),
        rig_test(a_radio_calls_a_phone_that_redirects_it),
        rig_test(the_first_to_answer_sends_the_key),
        rig_test(wrong_keys_are_refused),
    };
    return cmocka_run_group_tests(tests, make_authorities, free_authorities);
}
