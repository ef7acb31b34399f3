/* The KMS client against the lab's KMS, over TLS on loopback. */
#include "tests/unit/keys/mikey/fixture.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "keys/kms/client.h"
#include "lib/lab/kms/server.h"

#define KMS "kms.mc.example"
#define USER "sip:gateway@mc.example"
#define GMS "https://gms.mc.example/groups"

static const struct kms_shared_key transport = {true, "tk.1", {1}};

static struct kms_authority *authority, *partner;
static struct lab_certificate tls;
static struct kms_server_settings serving;
static struct kms_client_settings settings;
static struct kms_server *server;
static struct kms_client *client;
static struct key_ring *ring;
static struct error error;
static int64_t now, next;

static int make_keys(void **state)
{
    /* The present is a quarter of the way through a period, whenever this runs. */
    const uint32_t period = KMS_DEFAULT_KEY_PERIOD;
    now = time(NULL);
    authority = kms_authority_new(
        &(struct kms_authority_settings){KMS, period,
                                         (now + NTP_TO_UNIX_SECONDS - period / 4) % period, false},
        &error);
    partner = authority_named("kms.partner.example");
    return !authority || !lab_certificate_make(&tls, NULL, &error) ||
           !lab_certificate_save(&tls, scratch_path("ca.pem"), &error);
}

static int free_keys(void **state)
{
    kms_authority_free(authority);
    kms_authority_free(partner);
    return 0;
}

static int set_up(void **state)
{
    ring = key_ring_new();
    serving = (struct kms_server_settings){authority, &tls, .token = "t0ken",
                                           .externals = kms_authority_certificate(partner),
                                           .external_count = 1};
    settings =
        (struct kms_client_settings){.kms_uri = KMS,
                                     .user_uri = USER,
                                     .token = "t0ken",
                                     .https = {scratch_path("ca.pem"), .timeout = 100 * SECOND}};
    return 0;
}

static int tear_down(void **state)
{
    kms_client_free(client);
    kms_server_stop(server);
    key_ring_free(ring);
    client = NULL;
    server = NULL;
    return 0;
}

static void renew_client(void)
{
    kms_client_free(client);
    client = kms_client_new(&settings, ring, &error);
    assert_done(client);
}

static void start(void)
{
    kms_server_stop(server);
    server = kms_server_start(&serving, &error);
    assert_done(server);
    settings.url = kms_server_url(server);
    renew_client();
}

static void start_protected(void)
{
    serving.protection.transport = settings.trust.protection.transport = transport;
    start();
}

static bool is_keyed(const char *user, int64_t time)
{
    struct kms_certificate certificate;
    struct kms_key_set set;
    return key_ring_certificate(ring, KMS, time, &certificate, &error) &&
           key_ring_key_set(ring, &certificate, user, time, &set, &error);
}

static bool refresh(void)
{
    return kms_client_refresh(client, now, &next, &error) == KMS_OK;
}

static void assert_fails(enum kms_result result, const char *reason)
{
    assert_string_equal(kms_result_name(kms_client_refresh(client, now, &next, &error)),
                        kms_result_name(result));
    assert_contains(error.text, "KMS " KMS ": ");
    assert_contains(error.text, reason);
}

static void assert_last_path(const char *path)
{
    struct kms_server_record record;
    kms_server_record(server, &record);
    assert_string_equal(record.last_path, path);
}

static void a_refresh_keys_every_user_and_fills_the_cache(void **state)
{
    struct kms_certificate external;
    settings.other_users = (const char *[]){GMS};
    settings.other_user_count = 1;
    start();
    assert_done(refresh() && is_keyed(USER, now) && is_keyed(GMS, now));
    assert_int_equal(next, now + KMS_DEFAULT_REFRESH);
    assert_done(key_ring_certificate(ring, "kms.partner.example", now, &external, &error));
    assert_true(external.external);
    assert_last_path("/certcache");
    assert_done(kms_client_fetch_cache(client, now, &error) == KMS_OK);
    assert_last_path("/certcache/1");

    /* The example of D.2.4. */
    assert_done(kms_client_provision(client, "sip:user@example.org", 1393144754, now, &error) ==
                KMS_OK);
    assert_last_path("/keyprov/sip%3Auser%40example.org/D6B4323200000000");
}

static void the_next_period_is_fetched_ahead(void **state)
{
    const int64_t change = now + KMS_DEFAULT_KEY_PERIOD / 4 * 3;
    settings.refresh = KMS_DEFAULT_KEY_PERIOD;
    start();
    assert_done(refresh());
    assert_int_equal(next, change - KMS_DEFAULT_LEAD);
    assert_false(is_keyed(USER, change));
    assert_done(kms_client_refresh(client, next, &next, &error) == KMS_OK);
    assert_int_equal(next, change);
    assert_done(is_keyed(USER, change) && is_keyed(USER, now));
}

static void an_old_period_is_fetched_on_demand(void **state)
{
    const int64_t long_ago = now - 3 * KMS_DEFAULT_KEY_PERIOD;
    settings.on_demand = true;
    start();
    assert_done(kms_client_init(client, now, &error) == KMS_OK && is_keyed(USER, long_ago));
    kms_client_free(client);
    client = NULL;
    assert_done(is_keyed(USER, long_ago));
    assert_refused(is_keyed(USER, now), "not loaded");
}

static void the_kms_can_replace_the_shared_keys(void **state)
{
    const struct kms_shared_key wrapping = {true, "tk.2", {2}}, signing = {true, "ink.2", {3}};
    start_protected();
    kms_server_replace_keys(server, &wrapping, &signing);
    assert_done(refresh() && is_keyed(USER, now));
    struct kms_protection in_use;
    kms_client_protection(client, &in_use);
    assert_memory_equal(&in_use.transport, &wrapping, sizeof(wrapping));
    assert_memory_equal(&in_use.integrity, &signing, sizeof(signing));

    renew_client();
    assert_fails(KMS_REFUSED, "HTTP status 403: the KMS reports error 403: the signature is wrong");
}

static void no_fault_costs_a_key(void **state)
{
    static const struct {
        const char *fault;
        enum kms_result result;
        const char *reason;
    } cases[] = {
        {"http-error", KMS_REFUSED, "init: HTTP status 503"},
        {"kms-error", KMS_REFUSED, "refused on command"},
        {"bad-xml", KMS_BAD_XML, "bad XML"},
        {"dtd", KMS_BAD_XML, "DTD"},
        {"oversized", KMS_OVERSIZED, "limit of 4194304 bytes"},
        {"wrong-signer", KMS_BAD_SIGNATURE, "not by a trusted key"},
        {"unsigned", KMS_BAD_SIGNATURE, "not signed"},
        {"stale", KMS_WRONG_ANSWER, "s from ours"},
        {"other-kms", KMS_WRONG_ANSWER, "from KMS other.invalid"},
        {"wrong-keys", KMS_BAD_KEYS, "keyprov: the key set of " USER},
    };
    start_protected();
    now = time(NULL);
    assert_done(refresh());
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        kms_server_misbehave(server, kms_fault_named(cases[i].fault));
        assert_fails(cases[i].result, cases[i].reason);
        assert_done(is_keyed(USER, now));
    }
    kms_server_misbehave(server, KMS_FAULT_NONE);
    assert_done(refresh());
    kms_server_misbehave(server, KMS_FAULT_REVOKED);
    assert_fails(KMS_WRONG_ANSWER, "is revoked");
    assert_false(is_keyed(USER, now));
}

static void a_slow_kms_times_out_or_is_abandoned(void **state)
{
    start();
    kms_server_misbehave(server, KMS_FAULT_SLOW);
    kms_client_stop(client);
    assert_fails(KMS_UNREACHABLE, "aborted");
    settings.https.timeout = 200 * MILLISECOND;
    renew_client();
    assert_fails(KMS_TIMED_OUT, "init: ");
}

static void a_kms_that_is_down_is_unreachable(void **state)
{
    /* Bound and not listening: the port is ours, and refuses. */
    const int bound = socket(AF_INET, SOCK_STREAM, 0);
    struct sockaddr_in address = {AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    socklen_t size = sizeof(address);
    assert_int_equal(bind(bound, (struct sockaddr *)&address, size), 0);
    assert_int_equal(getsockname(bound, (struct sockaddr *)&address, &size), 0);
    char url[64];
    snprintf(url, sizeof(url), "https://127.0.0.1:%u/", ntohs(address.sin_port));
    settings.url = url;
    renew_client();
    assert_fails(KMS_UNREACHABLE, "onnect");
    close(bound);
}

static void the_servers_certificate_and_name_are_verified(void **state)
{
    static struct lab_certificate stranger, misnamed;
    assert_done(lab_certificate_make(&stranger, NULL, &error));
    serving.tls = &stranger;
    start();
    assert_fails(KMS_UNTRUSTED_TLS, "certificate");

    settings.https.ca_file = scratch_path("misnamed.pem");
    assert_done(lab_certificate_make(&misnamed, "DNS:other.invalid", &error) &&
                lab_certificate_save(&misnamed, settings.https.ca_file, &error));
    serving.tls = &misnamed;
    start();
    assert_fails(KMS_UNTRUSTED_TLS, "name");
    assert_last_path("");

    char *clear = replaced(settings.url, "https", "http");
    settings.url = clear;
    assert_refused(kms_client_new(&settings, ring, &error), "https://");
    free(clear);
}

static void the_token_is_sent_and_can_change(void **state)
{
    settings.token = "expired";
    start();
    assert_fails(KMS_REFUSED, "HTTP status 401");
    assert_done(kms_client_set_token(client, "t0ken\r\nHeader: 1", &error));
    assert_fails(KMS_REFUSED, "not one word");
    assert_null(strstr(error.text, "t0ken"));
    assert_done(kms_client_set_token(client, "t0ken", &error) &&
                kms_client_init(client, now, &error) == KMS_OK);
}

#define client_test(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        client_test(the_next_period_is_fetched_ahead),
        client_test(a_refresh_keys_every_user_and_fills_the_cache),
        client_test(an_old_period_is_fetched_on_demand),
        client_test(the_kms_can_replace_the_shared_keys),
        client_test(no_fault_costs_a_key),
        client_test(a_slow_kms_times_out_or_is_abandoned),
        client_test(a_kms_that_is_down_is_unreachable),
        client_test(the_servers_certificate_and_name_are_verified),
        client_test(the_token_is_sent_and_can_change),
    };
    return cmocka_run_group_tests(tests, make_keys, free_keys);
}
