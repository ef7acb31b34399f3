#include "lib/lab/floor_srtcp.h"

#include "base/bytes.h"

bool floor_srtcp_open(struct floor_srtcp *link, const struct mc_key *spk)
{
    struct srtp_master master;
    derive_srtp_master(spk, CS_SRTCP, spk->id, &master);
    uint8_t mki[4];
    bytes_put_be32(mki, spk->id);
    const srtp_master_key_t key = {(uint8_t *)&master, mki, sizeof(mki)};
    const bool opened =
        phone_srtp_session(&link->sending, key, (srtp_ssrc_t){.type = ssrc_any_outbound}) &&
        phone_srtp_session(&link->hearing, key, (srtp_ssrc_t){.type = ssrc_any_inbound});
    explicit_bzero(&master, sizeof(master));
    return opened;
}

void floor_srtcp_close(struct floor_srtcp *link)
{
    if (link->sending)
        srtp_dealloc(link->sending);
    if (link->hearing)
        srtp_dealloc(link->hearing);
    *link = (struct floor_srtcp){0};
}

size_t floor_srtcp_seal(struct floor_srtcp *link, uint8_t *packet, size_t size)
{
    int length = (int)size;
    return srtp_protect_rtcp_mki(link->sending, packet, &length, true, 0) ? 0 : length;
}

size_t floor_srtcp_unseal(struct floor_srtcp *link, uint8_t *packet, size_t size)
{
    int length = (int)size;
    return srtp_unprotect_rtcp_mki(link->hearing, packet, &length, true) ? 0 : length;
}
