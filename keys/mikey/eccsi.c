#include "keys/mikey/eccsi.h"

#include <string.h>

#include "keys/mikey/wolf.h"

/* wolfSSL writes to its objects in every call and keeps stale state, so each use has its own. */
struct eccsi {
    EccsiKey key;
    WC_RNG random;
    mp_int ssk;
    ecc_point *pvt;
};

static bool begin(struct eccsi *eccsi)
{
    wolf_init();
    memset(eccsi, 0, sizeof(*eccsi));
    eccsi->pvt = wc_ecc_new_point();
    return eccsi->pvt && wc_InitEccsiKey(&eccsi->key, NULL, INVALID_DEVID) == 0 &&
           mp_init(&eccsi->ssk) == 0 && wc_InitRng(&eccsi->random) == 0;
}

static bool begin_with(struct eccsi *eccsi, const uint8_t kpak[ECCSI_POINT_SIZE])
{
    return begin(eccsi) && wc_ImportEccsiPublicKey(&eccsi->key, kpak, ECCSI_POINT_SIZE, 1) == 0;
}

static bool end(struct eccsi *eccsi, bool result)
{
    wc_FreeRng(&eccsi->random);
    wc_FreeEccsiKey(&eccsi->key);
    wolf_free_point(eccsi->pvt);
    explicit_bzero(eccsi, sizeof(*eccsi));
    return result;
}

static bool set_signer(struct eccsi *eccsi, const struct identifier *signer)
{
    uint8_t hash[WC_MAX_DIGEST_SIZE];
    byte size = sizeof(hash);
    return wc_HashEccsiId(&eccsi->key, WC_HASH_TYPE_SHA256, signer->octets, signer->size,
                          eccsi->pvt, hash, &size) == 0 &&
           wc_SetEccsiHash(&eccsi->key, hash, size) == 0;
}

static bool decode_pvt(struct eccsi *eccsi, const uint8_t pvt[ECCSI_POINT_SIZE])
{
    return wc_DecodeEccsiPvt(&eccsi->key, pvt, ECCSI_POINT_SIZE, eccsi->pvt) == 0 &&
           wc_ecc_point_is_on_curve(eccsi->pvt, wc_ecc_get_curve_idx(ECC_SECP256R1)) == 0;
}

static bool decode_keys(struct eccsi *eccsi, const struct kms_key_set *keys)
{
    return wc_DecodeEccsiSsk(&eccsi->key, keys->ssk, ECCSI_SCALAR_SIZE, &eccsi->ssk) == 0 &&
           decode_pvt(eccsi, keys->pvt);
}

/* wolfSSL 5.5.4 reports r = s = 0 as a valid signature of any message. */
static bool signature_is_in_range(const uint8_t signature[ECCSI_SIGNATURE_SIZE])
{
    static const uint8_t zero[ECCSI_SCALAR_SIZE];
    static const uint8_t prime[ECCSI_SCALAR_SIZE] = {
        0xff, 0xff, 0xff, 0xff, 0x00, 0x00, 0x00, 0x01, 0x00, 0x00, 0x00,
        0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0xff, 0xff,
        0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff,
    };
    static const uint8_t order[ECCSI_SCALAR_SIZE] = {
        0xff, 0xff, 0xff, 0xff, 0x00, 0x00, 0x00, 0x00, 0xff, 0xff, 0xff,
        0xff, 0xff, 0xff, 0xff, 0xff, 0xbc, 0xe6, 0xfa, 0xad, 0xa7, 0x17,
        0x9e, 0x84, 0xf3, 0xb9, 0xca, 0xc2, 0xfc, 0x63, 0x25, 0x51,
    };
    const uint8_t *r = signature, *s = signature + ECCSI_SCALAR_SIZE;
    return memcmp(r, zero, sizeof(zero)) > 0 && memcmp(r, prime, sizeof(prime)) < 0 &&
           memcmp(s, zero, sizeof(zero)) > 0 && memcmp(s, order, sizeof(order)) < 0;
}

bool eccsi_verify(const uint8_t kpak[ECCSI_POINT_SIZE], const struct identifier *signer,
                  const uint8_t *message, size_t size,
                  const uint8_t signature[ECCSI_SIGNATURE_SIZE])
{
    if (!signature_is_in_range(signature))
        return false;
    struct eccsi eccsi;
    int verified = 0;
    const bool ran = begin_with(&eccsi, kpak) &&
                     decode_pvt(&eccsi, signature + 2 * ECCSI_SCALAR_SIZE) &&
                     set_signer(&eccsi, signer) &&
                     wc_VerifyEccsiHash(&eccsi.key, WC_HASH_TYPE_SHA256, message, size, signature,
                                        ECCSI_SIGNATURE_SIZE, &verified) == 0;
    return end(&eccsi, ran && verified == 1);
}

bool eccsi_sign(const uint8_t kpak[ECCSI_POINT_SIZE], const struct identifier *signer,
                const struct kms_key_set *keys, const uint8_t *message, size_t size,
                uint8_t signature[ECCSI_SIGNATURE_SIZE])
{
    struct eccsi eccsi;
    word32 written = ECCSI_SIGNATURE_SIZE;
    const bool ran = begin_with(&eccsi, kpak) && decode_keys(&eccsi, keys) &&
                     wc_SetEccsiPair(&eccsi.key, &eccsi.ssk, eccsi.pvt) == 0 &&
                     set_signer(&eccsi, signer) &&
                     wc_SignEccsiHash(&eccsi.key, &eccsi.random, WC_HASH_TYPE_SHA256, message, size,
                                      signature, &written) == 0;
    return end(&eccsi, ran && written == ECCSI_SIGNATURE_SIZE);
}

bool eccsi_check_public(const uint8_t kpak[ECCSI_POINT_SIZE])
{
    /* The curve's order is prime, so every point on it will do. */
    struct eccsi eccsi;
    return end(&eccsi, begin(&eccsi) && decode_pvt(&eccsi, kpak));
}

bool eccsi_check_keys(const uint8_t kpak[ECCSI_POINT_SIZE], const struct identifier *user,
                      const struct kms_key_set *keys)
{
    struct eccsi eccsi;
    int valid = 0;
    const bool ran = begin_with(&eccsi, kpak) && decode_keys(&eccsi, keys) &&
                     wc_ValidateEccsiPair(&eccsi.key, WC_HASH_TYPE_SHA256, user->octets, user->size,
                                          &eccsi.ssk, eccsi.pvt, &valid) == 0;
    return end(&eccsi, ran && valid == 1);
}

bool eccsi_make_master(uint8_t ksak[ECCSI_SCALAR_SIZE], uint8_t kpak[ECCSI_POINT_SIZE])
{
    struct eccsi eccsi;
    word32 secret_size = ECCSI_SCALAR_SIZE, public_size = ECCSI_POINT_SIZE;
    return end(&eccsi, begin(&eccsi) && wc_MakeEccsiKey(&eccsi.key, &eccsi.random) == 0 &&
                           wc_ExportEccsiPrivateKey(&eccsi.key, ksak, &secret_size) == 0 &&
                           wc_ExportEccsiPublicKey(&eccsi.key, kpak, &public_size, 0) == 0);
}

bool eccsi_issue(const uint8_t ksak[ECCSI_SCALAR_SIZE], const uint8_t kpak[ECCSI_POINT_SIZE],
                 const struct identifier *user, struct kms_key_set *keys)
{
    struct eccsi eccsi;
    word32 ssk_size = ECCSI_SCALAR_SIZE, pvt_size = ECCSI_POINT_SIZE;
    /* wolfSSL issues only with a key that was imported whole: KSAK, x, y. */
    uint8_t master[ECCSI_SCALAR_SIZE + ECCSI_POINT_SIZE - 1];
    memcpy(mempcpy(master, ksak, ECCSI_SCALAR_SIZE), kpak + 1, ECCSI_POINT_SIZE - 1);
    const bool ready = begin(&eccsi) && wc_ImportEccsiKey(&eccsi.key, master, sizeof(master)) == 0;
    explicit_bzero(master, sizeof(master));
    return end(&eccsi, ready &&
                           wc_MakeEccsiPair(&eccsi.key, &eccsi.random, WC_HASH_TYPE_SHA256,
                                            user->octets, user->size, &eccsi.ssk, eccsi.pvt) == 0 &&
                           wc_EncodeEccsiSsk(&eccsi.key, &eccsi.ssk, keys->ssk, &ssk_size) == 0 &&
                           wc_EncodeEccsiPvt(&eccsi.key, eccsi.pvt, keys->pvt, &pvt_size, 0) == 0);
}
