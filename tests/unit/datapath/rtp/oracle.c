#include "tests/unit/datapath/rtp/oracle.h"

#include <srtp2/srtp.h>

#include "base/bytes.h"
#include "tests/support/testing.h"

static srtp_t create_session(struct oracle oracle, const uint8_t *packet)
{
    static bool ready;
    if (!ready)
        assert_int_equal(srtp_init(), srtp_err_status_ok);
    ready = true;

    srtp_master_key_t key = {(uint8_t *)&oracle.master, oracle.mki, oracle.mki_size};
    srtp_policy_t policy = {.ssrc = {ssrc_specific, bytes_get_be32(packet + 8)},
                            .keys = (srtp_master_key_t *[]){&key},
                            .num_master_keys = 1};
    if (oracle.suite == SRTP_AES_128_GCM)
        srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtp);
    else if (oracle.suite == SRTP_AES_CM_SHA1_80)
        srtp_crypto_policy_set_rtp_default(&policy.rtp);
    else
        srtp_crypto_policy_set_aes_cm_128_hmac_sha1_32(&policy.rtp);
    policy.rtcp = policy.rtp;
    srtp_t session;
    assert_int_equal(srtp_create(&session, &policy), srtp_err_status_ok);
    assert_int_equal(srtp_set_stream_roc(session, policy.ssrc.value, oracle.roc),
                     srtp_err_status_ok);
    return session;
}

size_t oracle_seal(const struct oracle *oracle, uint8_t *packet, size_t size)
{
    srtp_t session = create_session(*oracle, packet);
    int length = (int)size;
    assert_int_equal(srtp_protect_mki(session, packet, &length, oracle->mki_size != 0, 0),
                     srtp_err_status_ok);
    srtp_dealloc(session);
    if (!oracle->carries_roc)
        return length;
    bytes_put_be32(packet + length, oracle->roc);
    return length + sizeof(uint32_t);
}

size_t oracle_open(const struct oracle *oracle, uint8_t *packet, size_t size)
{
    struct oracle informed = *oracle;
    if (oracle->carries_roc) {
        size -= sizeof(uint32_t);
        informed.roc = bytes_get_be32(packet + size);
    }
    srtp_t session = create_session(informed, packet);
    int length = (int)size;
    const srtp_err_status_t status =
        srtp_unprotect_mki(session, packet, &length, oracle->mki_size != 0);
    srtp_dealloc(session);
    return status == srtp_err_status_ok ? length : 0;
}
