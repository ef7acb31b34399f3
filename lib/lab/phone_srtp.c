#include "lib/lab/phone_srtp.h"

#include <pthread.h>

#include "lib/datapath/rtp/rtp.h"

enum { ROC_SIZE = 4, TAG_SIZE = 16 };

static void start_library(void)
{
    srtp_init(); /* it fails if another part of the program has called it, which is as good */
}

bool phone_srtp_session(srtp_t *session, srtp_master_key_t key, srtp_ssrc_t ssrc)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, start_library);

    srtp_policy_t policy = {
        .ssrc = ssrc,
        .keys = (srtp_master_key_t *[]){&key},
        .num_master_keys = 1,
    };
    srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtp);
    srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtcp);
    return srtp_create(session, &policy) == srtp_err_status_ok;
}

bool phone_srtp_open(struct phone_srtp *stream, struct phone_srtp_form form,
                     const struct mc_key *gmk, uint32_t guk_id, uint32_t ssrc)
{
    struct srtp_master master; /* the key and then the salt, as libsrtp2 takes them */
    if (form.private_call)
        derive_srtp_master(gmk, form.of_initiator ? CS_PRIVATE_INITIATOR : CS_PRIVATE_RECEIVER,
                           gmk->id, &master);
    else
        derive_srtp_master(gmk, CS_GROUP_VOICE, guk_id, &master);
    uint8_t mki[8];
    bytes_put_be32(mki, gmk->id);
    bytes_put_be32(mki + 4, guk_id);
    srtp_master_key_t key = {.key = (uint8_t *)&master, .mki_id = mki, .mki_size = form.mki_size};
    *stream = (struct phone_srtp){.form = form, .ssrc = ssrc, .gmk_id = gmk->id, .guk_id = guk_id};
    const bool opened =
        phone_srtp_session(&stream->session, key, (srtp_ssrc_t){ssrc_specific, ssrc});
    explicit_bzero(&master, sizeof(master));
    return opened;
}

void phone_srtp_close(struct phone_srtp *stream)
{
    if (stream->session)
        srtp_dealloc(stream->session);
    stream->session = NULL;
}

const uint8_t *phone_srtp_mki(struct phone_srtp_form form, const uint8_t *packet, size_t size)
{
    const size_t from_end = form.mki_size + (form.roc_trailer ? ROC_SIZE : 0);
    return size < RTP_HEADER_SIZE + TAG_SIZE + from_end ? NULL : packet + size - from_end;
}

size_t phone_srtp_seal(struct phone_srtp *stream, uint8_t *packet, size_t size, uint32_t roc)
{
    int length = (int)size;
    if (srtp_set_stream_roc(stream->session, stream->ssrc, roc) != srtp_err_status_ok ||
        srtp_protect_mki(stream->session, packet, &length, true, 0) != srtp_err_status_ok)
        return 0;
    if (!stream->form.roc_trailer)
        return (size_t)length;
    bytes_put_be32(packet + length, roc);
    return (size_t)length + ROC_SIZE;
}

size_t phone_srtp_unseal(struct phone_srtp *stream, uint8_t *packet, size_t size)
{
    int length = (int)size;
    if (stream->form.roc_trailer) {
        length -= ROC_SIZE;
        srtp_set_stream_roc(stream->session, stream->ssrc, bytes_get_be32(packet + length));
    }
    const srtp_err_status_t status = srtp_unprotect_mki(stream->session, packet, &length, true);
    return status == srtp_err_status_ok ? (size_t)length : 0;
}
