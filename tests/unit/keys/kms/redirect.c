/* KMS Redirect Responses, from a receiver through a border proxy to the initiator. */
#include "tests/unit/keys/mikey/fixture.h"

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "keys/kms/initiator.h"
#include "lib/lab/kms/server.h"

#define CALLER "sip:caller@mc.example"
#define RADIO "sip:1001@iwf.example"
#define NAMES(...)                                                                                 \
    ((struct kms_names){(const char *[]){__VA_ARGS__}, ARRAY_SIZE(((const char *[]){__VA_ARGS__}))})

static const struct kms_redirect_origin origin = {"sip:gateway@iwf.example", TEST_TIME,
                                                  .receiver = RADIO};

static struct kms_authority *home;
static struct lab_certificate signer_certificate;
static const struct signature_key signer = {.certificate_pem = signer_certificate.certificate_pem,
                                            .private_pem = signer_certificate.private_pem};
static struct kms_certificate unknown;
static struct kms_initiator initiator;
static struct kms_attempt attempt;
static struct kms_redirect made, received;
static struct kms_server *server;
static struct error error;

/* Choosing looks only at names, so one pair of public keys serves them all. */
static struct kms_certificate certificate_named(const char *kms_uri)
{
    struct kms_certificate certificate = *kms_authority_certificate(home);
    snprintf(certificate.kms_uri, sizeof(certificate.kms_uri), "%s", kms_uri);
    return certificate;
}

static int set_up(void **state)
{
    static const char *const migration[] = {"visited"};
    home = authority_named("home");
    unknown = certificate_named("unknown");
    initiator = (struct kms_initiator){key_ring_new(), "home", .migration = {migration, 1}};
    ring_trust(initiator.ring, certificate_named("visited"), false);
    ring_trust(initiator.ring, certificate_named("iwf"), true);
    ring_trust(initiator.ring, certificate_named("police"), true);
    assert_done(kms_authority_attach(home, initiator.ring, &error) &&
                lab_certificate_make(&signer_certificate, NULL, &error) &&
                lab_certificate_save(&signer_certificate, scratch_path("ca.pem"), &error));
    server =
        kms_server_start(&(struct kms_server_settings){home, &signer_certificate,
                                                       .externals = &unknown, .external_count = 1},
                         &error);
    assert_done(server);
    initiator.home_client = kms_client_new(
        &(struct kms_client_settings){kms_server_url(server), "home", CALLER,
                                      .https = {scratch_path("ca.pem"), .timeout = 100 * SECOND}},
        initiator.ring, &error);
    return !initiator.home_client;
}

static int tear_down(void **state)
{
    kms_redirect_clear(&received);
    kms_client_free(initiator.home_client);
    kms_server_stop(server);
    key_ring_free(initiator.ring);
    kms_authority_free(home);
    return 0;
}

static struct mikey_message message_under(const char *signing, const char *sealing)
{
    struct mikey_message message = {.initiator.uri = CALLER, .responder.hidden = true};
    snprintf(message.initiator.kms_uri, IDENTITY_URI_MAX, "%s", signing);
    snprintf(message.responder.kms_uri, IDENTITY_URI_MAX, "%s", sealing);
    return message;
}

static void receive(char *text)
{
    kms_redirect_clear(&received);
    assert_done(text && kms_redirect_read(text, strlen(text), &signer, 1, &received, &error));
    free(text);
}

/* Carries `made` over the wire into `received`. */
static void transmit(const struct kms_redirect *embedded, const struct signature_key *key)
{
    receive(kms_redirect_write(&made, embedded, key, NULL, &error));
}

static void assert_list(enum kms_side side, const char *expected)
{
    const struct kms_list *list = &received.sides[side].acceptable;
    char text[256] = "", *end = stpcpy(text, list->any ? "ANY" : "");
    for (size_t i = 0; i < list->count; i++)
        end += sprintf(end, "%s%s", i ? " " : "", list->uris[i]);
    assert_string_equal(text, expected);
}

static void assert_choice(const struct kms_choice *choice, const char *signing, const char *sealing)
{
    assert_done(choice);
    assert_string_equal(choice->kms_uri[KMS_INITIATOR], signing);
    assert_string_equal(choice->kms_uri[KMS_RECEIVER], sealing);
}

static void begin_call(struct kms_redirect_policy policy)
{
    initiator.policy = policy;
    assert_choice(kms_attempt_begin(&attempt, &initiator, CALLER, RADIO, NULL, TEST_TIME, &error),
                  "home", "home");
}

/* The receiver answers the last message with those lists, and the initiator reacts. */
static const struct kms_choice *redirect_to(struct kms_names signing, struct kms_names sealing,
                                            const struct signature_key *key)
{
    const struct kms_choice *last = &attempt.tried[attempt.count - 1];
    const struct mikey_message message = message_under(last->kms_uri[0], last->kms_uri[1]);
    kms_redirect_as_receiver(&message, &(struct kms_receiver){.acceptable = {signing, sealing}},
                             &origin, &made);
    transmit(NULL, key);
    return kms_attempt_redirect(&attempt, &initiator, &received, time(NULL), &error);
}

static void the_sample_reads(void **state)
{
    size_t size;
    receive((char *)read_whole_file(reference_path("vectors/mcptt/kms-redirect.xml"), &size));
    assert_list(KMS_INITIATOR, "ANY");
    assert_list(KMS_RECEIVER, "kms.lmr.example.org");
    assert_string_equal(received.sides[KMS_RECEIVER].uri, "sip:radio-1001@lmr.example.org");
    assert_int_equal(received.time, 1759448872);
    assert_false(received.trusted);
}

static void a_receiver_lists_what_it_accepts(void **state)
{
    struct kms_receiver receiver = {
        .acceptable = {NAMES("a", "b", "home"), NAMES("iwf", "c", "d")}};
    struct mikey_message message = message_under("home", "iwf");
    assert_false(kms_redirect_as_receiver(&message, &receiver, &origin, &made));
    message = message_under("x", "iwf");
    assert_true(kms_redirect_as_receiver(&message, &receiver, &origin, &made));

    message = message_under("home", "home");
    receiver.reveal_limit = 2;
    assert_true(kms_redirect_as_receiver(&message, &receiver, &origin, &made));
    transmit(NULL, NULL);
    assert_list(KMS_INITIATOR, "a home");
    assert_list(KMS_RECEIVER, "iwf c");
    assert_string_equal(received.creator, origin.creator);
    assert_string_equal(received.sides[KMS_INITIATOR].uri, CALLER);
    assert_string_equal(received.sides[KMS_RECEIVER].uri, RADIO);
    assert_string_equal(received.sides[KMS_RECEIVER].kms_uri, "home");
}

static void a_proxy_checks_only_its_own_side(void **state)
{
    const struct mikey_message message = message_under("a", "b");
    for (int local = 0; local < KMS_SIDES; local++) {
        assert_false(
            kms_redirect_as_proxy(&message, local, NAMES(local ? "b" : "a"), &origin, &made));
        assert_true(kms_redirect_as_proxy(&message, local, NAMES("c", "d"), &origin, &made));
        transmit(NULL, NULL);
        assert_list(local, "c d");
        assert_list(!local, "ANY");
    }
}

static void a_proxy_filters_and_nests(void **state)
{
    const char *all[] = {"1", "2", "3", "4", "5", "6", "7"};
    const struct mikey_message message = message_under("a", "b");
    assert_true(
        kms_redirect_as_proxy(&message, KMS_RECEIVER, (struct kms_names){all, 7}, &origin, &made));
    transmit(NULL, &signer);
    assert_false(
        kms_redirect_filter(&received, KMS_RECEIVER, (struct kms_names){all, 7}, &origin, &made));
    assert_false(kms_redirect_filter(&received, KMS_INITIATOR, NAMES("x"), &origin, &made));

    for (size_t removed = 1; removed <= 7; removed++) {
        assert_true(kms_redirect_filter(&received, KMS_RECEIVER,
                                        (struct kms_names){all + removed, 7 - removed}, &origin,
                                        &made));
        transmit(&received, &signer);
        assert_true(received.trusted);
        assert_int_equal(received.nesting, MIN(removed, KMS_REDIRECT_NESTING));
        assert_list(KMS_INITIATOR, "ANY");
        assert_list(KMS_RECEIVER, &"1 2 3 4 5 6 7\0"[2 * removed]);

        xmlNode *inner = xml_optional(
            xml_optional(xmlDocGetRootElement(received.document), "ReceivedKmsRedirectResponse"),
            "KmsRedirectResponse");
        assert_int_equal(signature_verify(inner, NULL, &signer, 1, &error),
                         removed <= KMS_REDIRECT_NESTING);
    }
}

static void an_initiator_chooses_in_order(void **state)
{
    begin_call((struct kms_redirect_policy){.follow = true});
    assert_choice(redirect_to(NAMES("iwf", "visited", "home"), NAMES("x", "police", "iwf"), NULL),
                  "home", "police");
    assert_choice(redirect_to(NAMES("iwf", "visited"), NAMES("iwf", "home"), NULL), "visited",
                  "home");
    initiator.preferred[KMS_RECEIVER] = NAMES("police", "iwf");
    assert_choice(redirect_to(NAMES("home"), NAMES("home", "iwf"), NULL), "home", "iwf");
    initiator.preferred[KMS_RECEIVER].count = 0;

    assert_refused(redirect_to(NAMES("iwf"), NAMES("iwf"), NULL), "none of ours");
    assert_refused(redirect_to(NAMES("home"), NAMES("x"), NULL), "we know none");
    assert_refused(redirect_to(NAMES("home"), (struct kms_names){0}, NULL), "we know none");
    assert_refused(redirect_to(NAMES("home"), NAMES("home", "police"), NULL), "has been refused");
    assert_choice(kms_attempt_begin(&attempt, &initiator, CALLER, RADIO, "iwf", TEST_TIME, &error),
                  "home", "iwf");
}

static void redirects_cannot_go_on_for_ever(void **state)
{
    const struct kms_names all = NAMES("home", "visited", "iwf", "police");
    begin_call((struct kms_redirect_policy){.follow = true});
    assert_done(redirect_to(all, all, NULL));
    assert_refused(kms_attempt_redirect(&attempt, &initiator, &received, TEST_TIME, &error),
                   "another message");
    while (attempt.count < KMS_ATTEMPT_LIMIT)
        assert_done(redirect_to(all, all, NULL));
    assert_refused(redirect_to(all, all, NULL), "refused already");
}

static void policy_can_ignore_redirects_or_unsigned_ones(void **state)
{
    begin_call((struct kms_redirect_policy){0});
    assert_refused(redirect_to(NAMES("home"), NAMES("iwf"), &signer), "ignore");

    struct lab_certificate other;
    assert_done(lab_certificate_make(&other, NULL, &error));
    const struct signature_key stranger = {.certificate_pem = other.certificate_pem,
                                           .private_pem = other.private_pem};
    begin_call((struct kms_redirect_policy){.follow = true, .require_signature = true});
    assert_refused(redirect_to(NAMES("home"), NAMES("iwf"), NULL), "not signed");
    assert_refused(redirect_to(NAMES("home"), NAMES("iwf"), &stranger), "not signed");
    assert_choice(redirect_to(NAMES("home"), NAMES("iwf"), &signer), "home", "iwf");

    char *text = kms_redirect_write(&made, NULL, &signer, NULL, &error);
    receive(replaced(text, ">iwf<", ">police<"));
    assert_false(received.trusted);
    free(text);
}

/* D.4.3 and the schema put the Signature element in the KRR's namespace, and its children not. */
static void a_signature_in_the_schemas_form_verifies(void **state)
{
#define DECLARATION " xmlns=\"" XML_SIGNATURE_NAMESPACE "\">"
    static const char *const edits[][2] = {
        {"<Signature" DECLARATION, "<Signature>"},
        {"<SignedInfo>", "<SignedInfo" DECLARATION},
        {"<SignatureValue>", "<SignatureValue" DECLARATION},
        {"<KeyInfo>", "<KeyInfo" DECLARATION},
    };
    const struct mikey_message message = message_under("a", "b");
    assert_true(kms_redirect_as_proxy(&message, KMS_RECEIVER, NAMES("c"), &origin, &made));
    char *text = kms_redirect_write(&made, NULL, &signer, NULL, &error);
    for (size_t i = 0; i < ARRAY_SIZE(edits); i++) {
        char *edited = replaced(text, edits[i][0], edits[i][1]);
        free(text);
        text = edited;
    }
    receive(text);
    assert_true(received.trusted);
}

static void policy_can_involve_the_home_kms(void **state)
{
    struct kms_server_record record;
    begin_call((struct kms_redirect_policy){.follow = true, .report = true});
    assert_refused(redirect_to(NAMES("home"), NAMES("unknown"), &signer), "we know none");
    kms_server_record(server, &record);
    assert_int_equal(record.requests, 1);
    assert_int_equal(record.redirects, 1);
    assert_string_equal(record.last_path, "/redirect/sip%3A1001%40iwf.example");

    kms_server_misbehave(server, KMS_FAULT_KMS_ERROR);
    assert_choice(redirect_to(NAMES("home"), NAMES("iwf"), NULL), "home", "iwf");
    begin_call((struct kms_redirect_policy){.follow = true, .await_approval = true});
    assert_refused(redirect_to(NAMES("home"), NAMES("iwf"), NULL), "has not approved");
    kms_server_misbehave(server, KMS_FAULT_NONE);
    assert_choice(redirect_to(NAMES("home"), NAMES("iwf"), NULL), "home", "iwf");

    begin_call((struct kms_redirect_policy){.follow = true, .fetch_certificates = true});
    assert_choice(redirect_to(NAMES("home"), NAMES("absent", "unknown"), NULL), "home", "unknown");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_sample_reads),
        cmocka_unit_test(a_receiver_lists_what_it_accepts),
        cmocka_unit_test(a_proxy_checks_only_its_own_side),
        cmocka_unit_test(a_proxy_filters_and_nests),
        cmocka_unit_test(an_initiator_chooses_in_order),
        cmocka_unit_test(redirects_cannot_go_on_for_ever),
        cmocka_unit_test(policy_can_ignore_redirects_or_unsigned_ones),
        cmocka_unit_test(a_signature_in_the_schemas_form_verifies),
        cmocka_unit_test(policy_can_involve_the_home_kms),
    };
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
