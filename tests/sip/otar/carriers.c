/* Key messages cross every carrier unchanged, and what is wrong is refused. */
#include <netinet/in.h>
#include <stdlib.h>
#include <unistd.h>

#include "keys/kms/authority.h"
#include "keys/mikey/mikey.h"
#include "tests/sip/otar/rig.h"
#include "tests/support/command.h"

#define MCPTT_INFO "application/vnd.3gpp.mcptt-info+xml"
#define MCDATA_INFO "application/vnd.3gpp.mcdata-info+xml"
#define SIGNALLING "application/vnd.3gpp.mcdata-signalling"
#define PAYLOAD "application/vnd.3gpp.mcdata-payload"
#define SDS_HEAD "01006b36ec80 11111111111141118111111111111111 22222222222242228222222222222222"
#define CLEAR_PREAMBLE "00 00 80 0000 000000000000000000"
#define KMS "kms.iwf.example"

#define PURPOSE 12

/* Every octet, and all that looks like the boundary `b` without being a delimiter. */
static struct blob awkward(void)
{
    struct blob body = BLOB("\r\n\0\0--b\r\n\r\n--bb\r\n\n--b\n\r\n--b--x");
    for (unsigned octet = 0; octet < 256; octet++)
        blob_append(&body, blob_of(&(uint8_t){octet}, 1));
    blob_append(&body, BLOB(" \r\n"));
    return body;
}

static struct blob filler(size_t size)
{
    return (struct blob){.size = size};
}

static void awkward_bodies_pass_between_socket_and_sip(void **state)
{
    struct otar_rig *rig = *state;
    otar_rig_start(rig, "");
    assert_int_equal(server_send(rig, "", from_client(ALICE, KMC, awkward())), 202);
    const json_t *taken = take(rig, awkward());
    assert_string_equal(text_in(taken, "origin"), "mcptt");
    assert_string_equal(text_in(taken, "mcptt_id"), ALICE);
    assert_int_equal(number_in(taken, "unit"), 7);

    send_routine(rig, "7", awkward());
    const struct blob request = server_receive(rig);
    assert_same_blob(part_of(&request, SECURITY_DATA), with_payload("0102", awkward()));
    assert_null(strstr(request.octets, "Priority"));
    server_answer(rig, &request, 200);
    send_routine(rig, "7", request); /* which holds a boundary that the gateway chose */
    server_expect(rig, request, 200);
    send_routine(rig, "7", filler(4096));
    server_expect(rig, filler(4096), 200);
}

static void our_info_meets_the_schema(void **state)
{
    struct otar_rig *rig = *state;
    const char *schemas = reference_path("vectors/mcptt-signalling");
    otar_rig_start(rig, "");
    send_routine(rig, "7", BLOB("x"));
    const struct blob request = server_receive(rig);
    run_command("cd %1$s; printf %%s '%3$s' >info.xml; echo '"
                "<schema xmlns=\"http://www.w3.org/2001/XMLSchema\">"
                "<import namespace=\"urn:3gpp:ns:mcpttGKTP:1.0\""
                " schemaLocation=\"%2$s/mcpttgktp-24481-j30.xsd\"/>"
                "<import namespace=\"urn:3gpp:ns:mcpttInfo:1.0\""
                " schemaLocation=\"%2$s/mcpttinfo-24379-hf0.xsd\"/></schema>' >both.xsd;"
                "xmllint --nonet --noout --schema both.xsd info.xml 2>&1",
                rig->gateway.folder, schemas, part_of(&request, MCPTT_INFO).octets);
}

static void expect_from_kmf(struct otar_rig *rig, struct blob kmm, const char *client, bool urgent)
{
    const struct blob request = server_receive(rig);
    assert_same_blob(part_of(&request, SECURITY_DATA), with_payload("0101", kmm));
    assert_contains(part_of(&request, MCPTT_INFO).octets, client);
    assert_int_equal(strstr(request.octets, "Priority: urgent") != NULL, urgent);
    server_answer(rig, &request, 200);
}

static void a_kmf_reaches_clients_by_address_or_by_header(void **state)
{
    struct otar_rig *rig = *state;
    otar_rig_start(rig, "");
    send_udp(rig, rig->kmf, RADIOS + 8, rig->listen_port, awkward());
    expect_from_kmf(rig, awkward(), BOB, false);
    const struct blob rekey = blob_from_hex(CLEAR_PREAMBLE "1e 0007 a8 643ba8 712b1d");
    send_udp(rig, rig->kmf, GATEWAY, rig->listen_port, rekey);
    expect_from_kmf(rig, rekey, "sip:unit6568872@mc.example", false);
    const struct blob zeroize = blob_from_hex(CLEAR_PREAMBLE "21 0007 80 000007 712b1d");
    send_udp(rig, rig->kmf, GATEWAY, rig->listen_port, zeroize);
    expect_from_kmf(rig, zeroize, ALICE, true);
    setsockopt(rig->kmf, IPPROTO_IP, IP_TOS, &(int){46 << 2}, sizeof(int));
    send_udp(rig, rig->kmf, RADIOS + 7, rig->listen_port, awkward());
    expect_from_kmf(rig, awkward(), ALICE, true);

    const int stranger = open_udp(rig, STRANGER, 0);
    send_udp(rig, stranger, RADIOS + 7, rig->listen_port, rekey);
    close(stranger);
    send_udp(rig, rig->kmf, GATEWAY, rig->listen_port, awkward());
    send_udp(rig, rig->kmf, RADIOS + 7, rig->listen_port, filler(4097));
    send_udp(rig, rig->kmf, RADIOS + 7, rig->listen_port, filler(0));
    await_metric(rig, "\"to_mcptt\",reason=\"malformed\"} 1\n");
    await_metric(rig, "\"to_mcptt\",reason=\"forbidden\"} 1\n");
    await_metric(rig, "\"to_mcptt\",reason=\"unknown_target\"} 1\n");
    await_metric(rig, "\"to_mcptt\",reason=\"too_large\"} 1\n");
    await_metric(rig, "relay_accepted_total{direction=\"to_mcptt\"} 4\n");
}

static void clients_reach_a_kmf_from_their_own_addresses(void **state)
{
    struct otar_rig *rig = *state;
    otar_rig_start(rig, "");
    unsigned host;
    int dscp;
    assert_int_equal(server_send(rig, "", from_client(BOB, KMF, awkward())), 202);
    assert_same_blob(receive_udp(rig->kmf, &host, &dscp), awkward());
    assert_int_equal(host, RADIOS + 8);
    assert_int_equal(dscp, 0);

    /* It names only the network, and its sender has no unit yet. */
    struct blob parts = info_part("mcdata", "sip:newcomer@mc.example", NULL);
    blob_append(&parts, mime_part(SECURITY_DATA, blob_from_hex("01 01 78 00 05 02 de ad be ef")));
    assert_int_equal(server_send(rig, "Priority: emergency\r\n", parts), 202);
    assert_same_blob(receive_udp(rig->kmf, &host, &dscp), blob_from_hex("deadbeef"));
    assert_int_equal(host, RADIOS + 100);
    assert_int_equal(dscp, 46);
    send_udp(rig, rig->kmf, host, rig->listen_port, BLOB("welcome"));
    expect_from_kmf(rig, BLOB("welcome"), "sip:newcomer@mc.example", false);
}

static void the_mcdata_form_may_name_the_entity(void **state)
{
    struct otar_rig *rig = *state;
    otar_rig_start(rig, "relay_carrier = mcdata-security-data\nrelay_type = 0x15\n"
                        "relay_name_entity = yes\nrelay_psi = sip:data@mc.example\n");
    send_routine(rig, "7", BLOB("x"));
    const struct blob request = server_receive(rig), data = part_of(&request, SECURITY_DATA);
    assert_contains(request.octets, "MESSAGE sip:data@mc.example SIP/2.0");
    assert_contains(request.octets, "P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcdata\r");
    assert_contains(part_of(&request, MCDATA_INFO).octets, "<mcdataURI>" ALICE "<");
    assert_same_blob(data, BLOB("\x15\x02\x7d\x00\x13" KMC "\x78\x00\x02\x02x"));
    struct blob parts = info_part("mcdata", BOB, NULL);
    blob_append(&parts, mime_part(SECURITY_DATA, data));
    assert_int_equal(server_send(rig, "", parts), 202);
    take(rig, BLOB("x"));
}

static int send_short_data(struct otar_rig *rig, const char *signalling, struct blob payload)
{
    struct blob parts = info_part("mcdata", ALICE, NULL);
    blob_append(&parts,
                mime_part("application/resource-lists+xml",
                          BLOB("<resource-lists xmlns='urn:ietf:params:xml:ns:resource-lists'>"
                               "<list><entry uri='" KMC "'/></list></resource-lists>")));
    blob_append(&parts, mime_part(SIGNALLING, blob_from_hex(signalling)));
    blob_append(&parts, mime_part(PAYLOAD, payload));
    return server_send(rig, "", parts);
}

static void short_data_carries_them_both_ways(void **state)
{
    struct otar_rig *rig = *state;
    otar_rig_start(rig, "relay_carrier = short-data\nrelay_application = 1\n");
    assert_refused(offer(rig, "7", filler(1001), ""), "more than 1000 octets");
    send_routine(rig, "7", awkward());
    const struct blob request = server_receive(rig), signalling = part_of(&request, SIGNALLING);
    assert_contains(request.octets, "Accept-Contact: *;+g.3gpp.mcdata.sds;require;explicit");
    assert_contains(part_of(&request, MCDATA_INFO).octets, "<request-type>one-to-one-sds<");
    assert_same_blob(part_of(&request, PAYLOAD), with_payload("0301", awkward()));
    assert_same_blob(blob_of(signalling.octets + 38, signalling.size - 38), blob_from_hex("2201"));

    const struct blob payload = with_payload("0301", awkward());
    assert_int_equal(send_short_data(rig, SDS_HEAD "2202", payload), 403);
    assert_int_equal(send_short_data(rig, SDS_HEAD, payload), 403);
    assert_int_equal(send_short_data(rig, "0100", payload), 400);
    assert_int_equal(send_short_data(rig, SDS_HEAD "2201", with_payload("4301", awkward())), 400);
    assert_int_equal(send_short_data(rig, SDS_HEAD "2201", payload), 202);
    take(rig, awkward());
}

static int send_sealed(struct otar_rig *rig, const char *claimed_sender, struct blob message)
{
    struct blob parts = info_part("mcptt", claimed_sender, KMC);
    blob_append(&parts, mime_part("application/mikey", message));
    return server_send(rig, "", parts);
}

static struct blob seal_as_alice(struct key_ring *ring, struct blob body)
{
    const struct mikey_envelope envelope = {ALICE, KMS, KMC, KMS, .time = time(NULL)};
    struct mikey_key key;
    mikey_key_generate(&key, PURPOSE);
    key.text = body.octets;
    key.text_size = body.size;
    size_t size;
    uint8_t *octets;
    MUST(octets = mikey_create(ring, &envelope, &key, &size, &error));
    const struct blob message = blob_of(octets, size);
    free(octets);
    return message;
}

static void assert_opens_for_alice(struct key_ring *ring, struct blob sealed, struct blob body)
{
    const struct mikey_expectation expected = {KMC, ALICE, KMS, .types = 1 << PURPOSE};
    struct mikey_message message;
    struct mikey_key key;
    MUST(mikey_parse((const uint8_t *)sealed.octets, sealed.size, &message, &error));
    MUST(mikey_open(ring, &message, &expected, &key, &error) == MIKEY_OPENED);
    assert_same_blob(blob_of(key.text, key.text_size), body);
    mikey_key_clear(&key);
}

static void mikey_sakke_carries_them_both_ways(void **state)
{
    struct otar_rig *rig = *state;
    struct key_ring *ring = key_ring_new();
    struct kms_authority *authority;
    MUST(authority = kms_authority_open(lab_gateway_file(&rig->gateway, "kms.xml").text,
                                        &(struct kms_authority_settings){.kms_uri = KMS}, &error));
    MUST(kms_authority_attach(authority, ring, &error));
    otar_rig_start(rig, "relay_carrier = mikey-sakke\nrelay_purpose = 12\nrelay_kms = own\n"
                        "[kms own]\nuri = " KMS "\nown = yes\nsecrets = kms.xml\n");
    const json_int_t id = send_routine(rig, "7", awkward());
    const struct blob request = server_receive(rig);
    server_answer(rig, &request, 200);
    assert_null(memmem(request.octets, request.size, "0123456789:;<=>?", 16));
    assert_opens_for_alice(ring, part_of(&request, "application/mikey"), awkward());
    await_state(rig, id, "delivered");

    struct blob sealed = seal_as_alice(ring, awkward());
    assert_int_equal(send_sealed(rig, BOB, sealed), 403);
    assert_int_equal(send_sealed(rig, ALICE, blob_of(sealed.octets, 40)), 400);
    assert_int_equal(server_send(rig, "", from_client(ALICE, KMC, BLOB("unsealed"))), 403);
    assert_int_equal(send_sealed(rig, ALICE, sealed), 202);
    take(rig, awkward());
    sealed.octets[sealed.size - 200] ^= 1;
    assert_int_equal(send_sealed(rig, ALICE, sealed), 403);
    key_ring_free(ring);
    kms_authority_free(authority);
}

static int send_data(struct otar_rig *rig, struct blob info, const char *hex)
{
    blob_append(&info, mime_part(SECURITY_DATA, blob_from_hex(hex)));
    return server_send(rig, "", info);
}

static void bad_messages_are_refused(void **state)
{
    static const struct {
        const char *sender, *entity;
        size_t size;
        int status;
    } cases[] = {
        {ALICE, KMC, 4097, 403},
        {ALICE, KMC, 0, 400},
        {ALICE, "sip:nobody@iwf.example", 1, 404},
        {ALICE, NULL, 1, 404}, /* either entity could be meant */
        {NULL, KMC, 1, 403},
        {"sip:a b@mc.example", KMC, 1, 400},
        {"sip:unmapped@mc.example", KMC, 1, 403},
        {"sip:7@iwf.example", KMC, 1, 403},
        {"sip:unit128@mc.example", KMF, 1, 403}, /* outside radio_network */
    };
    struct otar_rig *rig = *state;
    otar_rig_start(rig, "");
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
        assert_int_equal(
            server_send(rig, "",
                        from_client(cases[i].sender, cases[i].entity, filler(cases[i].size))),
            cases[i].status);
    const struct blob info = info_part("mcptt", ALICE, KMC);
    assert_int_equal(server_send(rig, "", info), 403);
    assert_int_equal(send_data(rig, info, "0102 78000902dead"), 400);
    assert_int_equal(send_data(rig, info, "0101 78000302dead"), 404); /* P25, for a TETRA entity */
    assert_int_equal(send_data(rig, mime_part(MCPTT_INFO, BLOB("<a>")), "0102 78000302dead"), 400);
    /* The sender's own delimiter in its data cuts the part short, and the length shows it. */
    assert_int_equal(server_send(rig, "", from_client(ALICE, KMC, BLOB("a\r\n--b\r\n\r\nz"))), 400);

    assert_refused(offer(rig, "7", filler(4097), ""), "too_large");
    assert_refused(offer(rig, "7", filler(0), ""), "malformed");
    assert_refused(offer(rig, "7", filler(1), ",\"lifetime\":99999999999"), "lifetime");
    assert_refused(offer(rig, "0", filler(1), ""), "unknown_target");
    assert_refused(offer(rig, "sip:a\\r\\nX: y@mc.example", filler(1), ""), "malformed");
    assert_refused(
        ask(rig, "{\"command\":\"relay send\",\"entity\":\"kmc\",\"to\":\"7\",\"body\":\"abc\"}"),
        "hex");
    assert_refused(ask(rig, "{\"command\":\"relay take\",\"entity\":\"kmf\"}"), "over UDP");
    assert_refused(ask(rig, "{\"command\":\"relay ack\",\"id\":1}"), "there is no");
    assert_int_equal(number_in(result_of(ask(rig, "{\"command\":\"status\"}")), "key_messages"), 0);
}

static void bad_settings_are_refused(void **state)
{
    static const char *const cases[][2] = {
        {"relay_carrier = short-data", "relay_application"},
        {"relay_carrier = mikey-sakke\nrelay_purpose = 9\nrelay_kms = x", "no such [kms]"},
        {"relay_purpose = 1", "relay_purpose"},
        {"[kme x]\nsystem = p25\nuri = " KMF, "already that of [kme kmf]"},
        {"[kme x]\nsystem = tetra\nuri = sip:x@y\naddress = 127.0.0.1:1", "only a P25 KMF"},
        {"[kme x]\nsystem = p25\nuri = sip:x@y\naddress = 127.0.0.1:1", "listen"},
        {"[kme x]\nsystem = p25\nuri = sip:x@y\nradio_network = 127.0.0.1/24", "not the first"},
    };
    struct otar_rig *rig = *state;
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        otar_rig_configure(rig, cases[i][0]);
        assert_contains(run_command("! crossband check -c %s 2>&1", rig->gateway.config.text),
                        cases[i][1]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        OTAR_TEST(awkward_bodies_pass_between_socket_and_sip),
        OTAR_TEST(our_info_meets_the_schema),
        OTAR_TEST(a_kmf_reaches_clients_by_address_or_by_header),
        OTAR_TEST(clients_reach_a_kmf_from_their_own_addresses),
        OTAR_TEST(the_mcdata_form_may_name_the_entity),
        OTAR_TEST(short_data_carries_them_both_ways),
        OTAR_TEST(mikey_sakke_carries_them_both_ways),
        OTAR_TEST(bad_messages_are_refused),
        OTAR_TEST(bad_settings_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
