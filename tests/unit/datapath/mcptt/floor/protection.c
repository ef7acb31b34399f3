/* SRTCP against libsrtp2, bad floor packets, and nonces under SSRCs that the peer chooses. */
#include "lib/datapath/rtp/lease.h"
#include "lib/lab/floor_srtcp.h"
#include "tests/unit/datapath/mcptt/floor/script.h"

static struct floor_srtcp peer;

static void plan(enum floor_role role)
{
    stage_plan(role, false);
    stage.scripted = true;
}

static void use_spk(const struct mc_key *spk)
{
    floor_srtcp_close(&peer);
    assert_true(floor_srtcp_open(&peer, spk));
}

static void open_stage(void)
{
    stage_open();
    use_spk(&stage.group.spk);
}

static struct flight sealed(enum floor_type type, uint32_t ssrc)
{
    _Alignas(4) uint8_t packet[FLOOR_MESSAGE_MAX + PHONE_SRTP_OVERHEAD];
    const size_t size = floor_write(&(struct floor_message){.type = type, .ssrc = ssrc}, packet);
    struct flight flight = {.size = floor_srtcp_seal(&peer, packet, size)};
    memcpy(flight.octets, packet, flight.size);
    return flight;
}

static enum counter deliver(struct flight flight)
{
    return stage_deliver(&stage.group.call.floor.local, NULL, flight.octets, flight.size);
}

/* Returns its SRTCP index. */
static uint32_t open_last(enum floor_type type)
{
    struct flight flight = stage.log[(stage.logged - 1) % STAGE_LOG];
    const uint32_t index = bytes_get_be32(flight.octets + flight.size - 8) & INT32_MAX;
    assert_int_not_equal(floor_srtcp_unseal(&peer, flight.octets, flight.size), 0);
    assert_int_equal(flight.octets[0], 0x80 | type);
    return index;
}

static void forged_replayed_and_reflected_packets_change_nothing(void **state)
{
    plan(FLOOR_SERVER);
    open_stage();
    const struct flight request = sealed(FLOOR_REQUEST, 1);
    for (size_t bit = 0; bit < 8 * request.size; bit++) {
        struct flight forged = request;
        forged.octets[bit / 8] ^= 1 << bit % 8;
        assert_int_equal(deliver(forged),
                         bit / 8 < request.size - 4 ? DROP_FLOOR_AUTH : DROP_FLOOR_UNKNOWN_KEY);
    }
    for (struct flight cut = request; cut.size--;)
        assert_int_not_equal(deliver(cut), PACKETS_USED);
    assert_int_equal(tell(naming(FLOOR_REQUEST, PHONE)), DROP_FLOOR_UNKNOWN_KEY);
    assert_int_equal(stage_deliver(&stage.group.call.floor.local, &stage.group.call.lmr.remote.ip,
                                   request.octets, request.size),
                     DROP_WRONG_SOURCE);
    assert_int_equal(stage.logged + stage_count(SPURTS), 0);

    assert_int_equal(deliver(request), PACKETS_USED);
    open_last(FLOOR_GRANTED);
    assert_int_equal(deliver(stage.log[0]), DROP_LOOP);
    assert_int_equal(deliver(sealed(FLOOR_RELEASE, 1)), PACKETS_USED);
    assert_int_equal(deliver(request), DROP_FLOOR_REPLAYED);
    for (unsigned i = 0; i < 100; i++)
        deliver(sealed(FLOOR_ACK, 1 + i % LINK_SOURCES));
    assert_int_equal(deliver(request), DROP_FLOOR_REPLAYED);
    assert_int_equal(stage_count(DROP_FLOOR_REPLAYED), 2);
    assert_int_equal(stage_count(SPURTS), 1);
}

static void another_calls_packet_is_refused_by_its_ssrc(void **state)
{
    plan(FLOOR_SERVER);
    stage.group.call.floor.receive_ssrc = (struct given_ssrc){true, 5};
    open_stage();
    assert_int_equal(deliver(sealed(FLOOR_REQUEST, 6)), DROP_FLOOR_WRONG_SSRC);
    assert_int_equal(deliver(sealed(FLOOR_REQUEST, 5)), PACKETS_USED);
}

static void a_malformed_datagram_is_dropped_whole(void **state)
{
    stage_plan(FLOOR_SERVER, true);
    stage_open();
    struct flight flight;
    flight.size = hex_octets("80cc0002 00000001 4d435054 84cc0003 00000001 4d435054 06090000",
                             flight.octets, sizeof(flight.octets));
    assert_int_equal(deliver(flight), DROP_FLOOR_MALFORMED);
    assert_int_equal(stage.logged, 0);
    flight.size = hex_octets("80c90001 00000001 80cc0002 00000001 4d435054", flight.octets,
                             sizeof(flight.octets));
    assert_int_equal(deliver(flight), PACKETS_USED);
    expect(FLOOR_GRANTED);
}

static void the_spk_may_be_replaced_or_removed(void **state)
{
    plan(FLOOR_SERVER);
    open_stage();
    assert_int_equal(deliver(sealed(FLOOR_REQUEST, 1)), PACKETS_USED);
    const struct flight old = sealed(FLOOR_RELEASE, 1);
    struct mc_key next = stage.group.spk;
    next.key[0] ^= 1;
    stage_add_spk(&next);
    use_spk(&next); /* whose indexes start again */
    assert_int_equal(deliver(old), DROP_FLOOR_AUTH);
    assert_int_equal(deliver(sealed(FLOOR_RELEASE, 1)), PACKETS_USED);
    open_last(FLOOR_IDLE);

    assert_true(key_table_remove_link_key(stage.context.keys, stage.group.call.floor.key));
    const unsigned sent = stage.logged;
    assert_int_equal(deliver(sealed(FLOOR_REQUEST, 1)), DROP_FLOOR_UNKNOWN_KEY);
    stage_pass(SECOND);
    stage_talk(SIDE_LMR, 10);
    stage_pass(SECOND);
    assert_int_equal(stage.logged + stage.last_voice.size, sent);
    assert_int_equal(stage_count(SPURTS_REFUSED_NO_KEY), 1);
    assert_int_not_equal(stage_count(FLOOR_UNSENT), 0);
}

/* RFC 7714 9.3. */
static void srtcp_that_is_only_authenticated_opens(void **state)
{
    const struct mc_key spk = {.id = 0x30000001, .key = {1}};
    struct srtp_master master;
    derive_srtp_master(&spk, CS_SRTCP, spk.id, &master);
    srtp_master_key_t key = {(uint8_t *)&master, (uint8_t[]){0x30, 0, 0, 1}, 4}, *keys = &key;
    srtp_policy_t policy = {.ssrc.type = ssrc_any_outbound, .keys = &keys, .num_master_keys = 1};
    srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtp);
    srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtcp);
    policy.rtcp.sec_serv = sec_serv_auth;
    srtp_t session;
    use_spk(&spk); /* which starts libsrtp2 */
    assert_int_equal(srtp_create(&session, &policy), srtp_err_status_ok);

    _Alignas(4) uint8_t packet[FLOOR_MESSAGE_MAX + PHONE_SRTP_OVERHEAD], plain[sizeof(packet)];
    const size_t size = floor_write(&(struct floor_message){.type = FLOOR_ACK, .ssrc = 7}, packet);
    int length = (int)size;
    assert_int_equal(srtp_protect_rtcp_mki(session, packet, &length, true, 0), srtp_err_status_ok);
    srtp_dealloc(session);
    struct srtcp_opened opened;
    assert_int_equal(srtcp_open(&spk, packet, length, plain, &opened), PACKETS_USED);
    assert_int_equal(opened.size, size);
    assert_memory_equal(plain, packet, size);
    packet[size - 1] ^= 1;
    assert_int_equal(srtcp_open(&spk, packet, length, plain, &opened), DROP_FLOOR_AUTH);
}

static void srtcp_indexes_under_a_given_ssrc_never_repeat(void **state)
{
    const nanos start = 1600000000 * SECOND;
    struct srtcp_indexes links[] = {srtcp_shared_indexes(9, start), srtcp_shared_indexes(9, start)};
    uint32_t last = 0, index;
    unsigned sent = 0;
    for (nanos now = start; now < start + 10 * SECOND; now += MILLISECOND) {
        if (!srtcp_next_index(&links[sent % 2], now, &index))
            continue;
        assert_true(index > last);
        last = index;
        sent++;
    }
    assert_in_range(sent, 160, 168);
    /* Another process knows only the time. */
    const nanos later = start + 10 * SECOND + 500 * MILLISECOND;
    struct srtcp_indexes successor = srtcp_own_indexes(later);
    assert_true(srtcp_next_index(&successor, later, &index) && index > last);
}

static void one_stream_at_a_time_has_a_given_ssrc(void **state)
{
    struct index_lease first = {0}, second = {0}, third = {0};
    nanos now = 1600000000 * SECOND;
    uint64_t last, index;
    assert_true(lease_next_index(&first, 1, 2, now, &last));
    for (unsigned i = 0; i < 500; i++) {
        now += i < 8 ? 0 : FRAME;
        assert_true(lease_next_index(&first, 1, 2, now, &index));
        assert_int_equal(index, ++last);
        assert_false(lease_next_index(&second, 1, 2, now + 100 * MILLISECOND, &index));
        assert_true(lease_next_index(&third, 7, 2, now, &index));
    }
    now += 300 * MILLISECOND;
    assert_true(lease_next_index(&second, 1, 2, now, &index) && index > last);
    assert_false(lease_next_index(&first, 1, 2, now, &index));
}

static uint64_t last_index;
static unsigned voice_packets;

static void watch_indexes(enum side to, const struct flight *flight)
{
    if (!endpoint_equal(&flight->port, &stage.group.call.mcptt.local))
        return;
    const uint64_t index = replay_index(bytes_get_be32(flight->octets + flight->size - 4),
                                        bytes_get_be16(flight->octets + 2));
    assert_int_equal(bytes_get_be32(flight->octets + 8), 1);
    assert_true(index > last_index);
    last_index = index;
    voice_packets++;
}

static void radio_talks_under_ssrc_1(void)
{
    struct floor_message granted = {.type = FLOOR_GRANTED};
    floor_set_ssrc(&granted, 1);
    stage_talk(SIDE_LMR, 5);
    stage_pass(MOMENT);
    tell(granted);
    stage_pass(10 * FRAME);
    tell_type(FLOOR_IDLE);
}

static void a_server_that_always_grants_one_ssrc_gets_no_nonce_twice(void **state)
{
    for (unsigned call = 0; call < 3; call++) {
        stage_plan(FLOOR_PARTICIPANT, true);
        stage.group.gmk = (struct mc_key){.id = 0x04000000, .rand_size = 16};
        stage.watch = watch_indexes;
        stage_open();
        for (unsigned turn = 0; turn < 3; turn++)
            radio_talks_under_ssrc_1();
        assert_int_equal(stage.at[SIDE_MCPTT]->figures.packets_rejected, 0);
    }
    assert_true(voice_packets >= 9 * 5);
}

static void without_a_carried_roc_the_granted_ssrc_is_declined(void **state)
{
    stage_plan(FLOOR_PARTICIPANT, true);
    stage.group.call.mcptt.roc_trailer = ROC_TRAILER_NONE;
    stage_open();
    radio_talks_under_ssrc_1();
    assert_int_not_equal(bytes_get_be32(stage.last_voice.octets + 8), 1);
    assert_true(frames_heard_at(SIDE_MCPTT) >= 5);
    assert_int_equal(stage_count(FLOOR_SSRCS_DECLINED), 1);
}

static void a_call_with_floor_control_fits_32_kib(void **state)
{
    plan(FLOOR_SERVER);
    stage_open();
    assert_in_range(call_memory(stage.call), 1, 32 * 1024);
}

static int close_peer(void **state)
{
    floor_srtcp_close(&peer);
    return 0;
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        stage_test(forged_replayed_and_reflected_packets_change_nothing),
        stage_test(another_calls_packet_is_refused_by_its_ssrc),
        stage_test(a_malformed_datagram_is_dropped_whole),
        stage_test(the_spk_may_be_replaced_or_removed),
        stage_test(srtcp_that_is_only_authenticated_opens),
        stage_test(srtcp_indexes_under_a_given_ssrc_never_repeat),
        stage_test(one_stream_at_a_time_has_a_given_ssrc),
        stage_test(a_server_that_always_grants_one_ssrc_gets_no_nonce_twice),
        stage_test(without_a_carried_roc_the_granted_ssrc_is_declined),
        stage_test(a_call_with_floor_control_fits_32_kib),
    };
    return cmocka_run_group_tests(tests, NULL, close_peer);
}
