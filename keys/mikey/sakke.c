#include "keys/mikey/sakke.h"

#include <string.h>

#include "keys/mikey/wolf.h"

/* wolfSSL writes to its objects in every call and keeps stale state, so each use has its own. */
struct sakke {
    SakkeKey key;
    ecc_point *rsk;
};

static bool begin(struct sakke *sakke)
{
    wolf_init();
    memset(sakke, 0, sizeof(*sakke));
    sakke->rsk = wc_ecc_new_point();
    return sakke->rsk && wc_InitSakkeKey_ex(&sakke->key, SAKKE_SCALAR_SIZE, ECC_SAKKE_1, NULL,
                                            INVALID_DEVID) == 0;
}

/* Z is taken on trust here: it was checked when its certificate was loaded. */
static bool begin_with(struct sakke *sakke, const uint8_t z[SAKKE_POINT_SIZE],
                       const struct identifier *user)
{
    return begin(sakke) && wc_ImportSakkePublicKey(&sakke->key, z, SAKKE_POINT_SIZE, 1) == 0 &&
           wc_SetSakkeIdentity(&sakke->key, user->octets, user->size) == 0;
}

static bool end(struct sakke *sakke, bool result)
{
    wolf_free_point(sakke->rsk);
    if (sakke->key.rsk.rsk)
        wc_ecc_forcezero_point(sakke->key.rsk.rsk);
    wc_FreeSakkeKey(&sakke->key);
    explicit_bzero(sakke, sizeof(*sakke));
    return result;
}

bool sakke_seal(const uint8_t z[SAKKE_POINT_SIZE], const struct identifier *recipient,
                const uint8_t key[MC_KEY_SIZE], uint8_t sealed[SAKKE_SEALED_SIZE])
{
    struct sakke sakke;
    word16 point_size = SAKKE_POINT_SIZE;
    uint8_t *hint = sealed + SAKKE_POINT_SIZE; /* wolfSSL turns the key into H in place */
    memcpy(hint, key, MC_KEY_SIZE);
    const bool done = begin_with(&sakke, z, recipient) &&
                      wc_MakeSakkeEncapsulatedSSV(&sakke.key, WC_HASH_TYPE_SHA256, hint,
                                                  MC_KEY_SIZE, sealed, &point_size) == 0;
    if (!done)
        explicit_bzero(hint, MC_KEY_SIZE);
    return end(&sakke, done);
}

/* Decodes a point into the RSK's place. */
static bool decode_point(struct sakke *sakke, const uint8_t point[SAKKE_POINT_SIZE])
{
    return wc_DecodeSakkeRsk(&sakke->key, point, SAKKE_POINT_SIZE, sakke->rsk) == 0 &&
           wc_ecc_point_is_on_curve(sakke->rsk, wc_ecc_get_curve_idx(ECC_SAKKE_1)) == 0;
}

bool sakke_open(const uint8_t z[SAKKE_POINT_SIZE], const struct identifier *recipient,
                const uint8_t rsk[SAKKE_POINT_SIZE], const uint8_t sealed[SAKKE_SEALED_SIZE],
                uint8_t key[MC_KEY_SIZE])
{
    struct sakke sakke;
    memcpy(key, sealed + SAKKE_POINT_SIZE, MC_KEY_SIZE);
    /* The sender chose R, so it must be on the curve before it is paired with the RSK. */
    const bool opened = begin_with(&sakke, z, recipient) && decode_point(&sakke, sealed) &&
                        decode_point(&sakke, rsk) &&
                        wc_SetSakkeRsk(&sakke.key, sakke.rsk, NULL, 0) == 0 &&
                        wc_DeriveSakkeSSV(&sakke.key, WC_HASH_TYPE_SHA256, key, MC_KEY_SIZE, sealed,
                                          SAKKE_POINT_SIZE) == 0;
    if (!opened)
        explicit_bzero(key, MC_KEY_SIZE);
    return end(&sakke, opened);
}

bool sakke_check_public(const uint8_t z[SAKKE_POINT_SIZE])
{
    struct sakke sakke;
    return end(&sakke, begin(&sakke) && decode_point(&sakke, z) &&
                           wc_ImportSakkePublicKey(&sakke.key, z, SAKKE_POINT_SIZE, 0) == 0);
}

bool sakke_check_rsk(const uint8_t z[SAKKE_POINT_SIZE], const struct identifier *user,
                     const uint8_t rsk[SAKKE_POINT_SIZE])
{
    struct sakke sakke;
    int valid = 0;
    const bool ran =
        begin_with(&sakke, z, user) && decode_point(&sakke, rsk) &&
        wc_ValidateSakkeRsk(&sakke.key, user->octets, user->size, sakke.rsk, &valid) == 0;
    return end(&sakke, ran && valid == 1);
}

bool sakke_make_master(uint8_t secret[SAKKE_SCALAR_SIZE], uint8_t z[SAKKE_POINT_SIZE])
{
    struct sakke sakke;
    WC_RNG random = {0};
    word32 secret_size = SAKKE_SCALAR_SIZE, public_size = SAKKE_POINT_SIZE;
    const bool made = begin(&sakke) && wc_InitRng(&random) == 0 &&
                      wc_MakeSakkeKey(&sakke.key, &random) == 0 &&
                      wc_ExportSakkePrivateKey(&sakke.key, secret, &secret_size) == 0 &&
                      wc_ExportSakkePublicKey(&sakke.key, z, &public_size, 0) == 0;
    wc_FreeRng(&random);
    return end(&sakke, made);
}

bool sakke_issue(const uint8_t secret[SAKKE_SCALAR_SIZE], const struct identifier *user,
                 uint8_t rsk[SAKKE_POINT_SIZE])
{
    struct sakke sakke;
    word32 size = SAKKE_POINT_SIZE;
    return end(&sakke, begin(&sakke) &&
                           wc_ImportSakkePrivateKey(&sakke.key, secret, SAKKE_SCALAR_SIZE) == 0 &&
                           wc_MakeSakkeRsk(&sakke.key, user->octets, user->size, sakke.rsk) == 0 &&
                           wc_EncodeSakkeRsk(&sakke.key, sakke.rsk, rsk, &size, 0) == 0);
}
