#include "keys/mikey/parameters.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/secret.h"
#include "keys/mikey/identity.h"
#include "keys/table/aes_gcm.h"

enum {
    MESSAGE_TYPE = 0x03, /* a data payload (TS 24.282 15.2.2) */
    MESSAGE_ENCRYPTED = 0x40,
    ALGORITHM_AES_128_GCM = 1,
    ALGORITHM_OFFSET = 11,
    IV_OFFSET = 12,
    IV_SIZE = 16,
    HEADER_SIZE = 32, /* up to the DPPK-ID: the associated data */
    TIME_SIZE = 5,
    FUNCTION_DPCK = 0x53,
    STATUS_USABLE = 1 << 0,
    STATUS_SECURITY_GATEWAY = 1 << 1,
    ELEMENT_GROUP_ID = 0x7b,
};

static bool has_groups(unsigned type)
{
    return type == MIKEY_GMK || type == MIKEY_MKFC || type == MIKEY_MUSIK;
}

/* AES-GCM under the DPCK, which is the end of `derived`. The caller wipes that. */
static struct aes_gcm cipher_for(const struct mc_key *key, uint32_t csb_id,
                                 const uint8_t header[HEADER_SIZE], uint8_t derived[DERIVED_SIZE])
{
    uint8_t id[4];
    bytes_put_be32(id, csb_id);
    const struct kdf_parameter parameter = {id, sizeof(id)};
    derive_kdf(key->key, MC_KEY_SIZE, FUNCTION_DPCK, &parameter, 1, derived);
    const uint8_t *dpck = derived + DERIVED_SIZE - MC_KEY_SIZE;
    return (struct aes_gcm){dpck, MC_KEY_SIZE, header + IV_OFFSET, IV_SIZE, header, HEADER_SIZE};
}

/* The strings go into `room`. Each needs one octet more than its text, and had three. */
static bool parse_groups(struct wire_reader in, const char **groups, char *room,
                         struct mikey_key *key, struct error *error)
{
    const size_t count = in.left ? wire_number(&in, 1) : 0;
    for (size_t i = 0; i < count; i++) {
        wire_take(&in, 1); /* the element's ID */
        const struct wire_reader uri = wire_field(&in, 2);
        char checked[IDENTITY_URI_MAX];
        if (in.overrun)
            return failure(error, "the key parameters end inside their list of groups");
        if (!identity_copy_uri(checked, uri.at, uri.left, error))
            return failure_in(error, "group %zu of the key parameters", i + 1);
        groups[i] = room;
        room = mempcpy(room, checked, uri.left + 1);
    }
    key->groups = groups;
    key->group_count = count;
    return true;
}

bool parameters_parse(const uint8_t *plain, size_t size, struct mikey_key *key, struct error *error)
{
    struct wire_reader in = {plain, size, false};
    const unsigned type = wire_number(&in, 1), purpose = mikey_type_of(key->material.id);
    const uint32_t status = wire_number(&in, 4);
    key->activation = (int64_t)wire_number(&in, TIME_SIZE);
    key->expiry = (int64_t)wire_number(&in, TIME_SIZE);
    const struct wire_reader text = wire_field(&in, 2);
    const struct wire_reader groups = has_groups(type) ? wire_field(&in, 2) : wire_take(&in, 0);
    if (in.overrun)
        return failure(error, "the key parameters are cut short");
    if (type != purpose)
        return failure(error, "the key parameters are those of a %s, but the key ID is a %s's",
                       mikey_type_name(type), mikey_type_name(purpose));

    const char **list = calloc(1, MIKEY_GROUP_LIMIT * sizeof(*list) + size);
    if (!list)
        return failure(error, "out of memory");
    char *room = (char *)(list + MIKEY_GROUP_LIMIT);
    key->storage = list;
    key->has_parameters = true;
    key->revoked = !(status & STATUS_USABLE);
    key->security_gateway = status & STATUS_SECURITY_GATEWAY;
    key->text = memcpy(room, text.at, text.left);
    key->text_size = text.left;
    return parse_groups(groups, list, room + text.left + 1, key, error);
}

bool parameters_open(const uint8_t *data, size_t size, uint32_t csb_id, struct mikey_key *key,
                     struct error *error)
{
    struct wire_reader in = {data, size, false};
    wire_take(&in, HEADER_SIZE + 1); /* and the element's ID */
    const struct wire_reader sealed = wire_field(&in, 2);
    if (sealed.left < AES_GCM_TAG_SIZE || !(data[0] & MESSAGE_ENCRYPTED) ||
        data[ALGORITHM_OFFSET] != ALGORITHM_AES_128_GCM)
        return failure(error, "the key parameters are not encrypted with AES-128-GCM");

    uint8_t *plain = malloc(sealed.left);
    if (!plain)
        return failure(error, "out of memory");
    uint8_t derived[DERIVED_SIZE];
    const struct aes_gcm gcm = cipher_for(&key->material, csb_id, data, derived);
    const size_t plain_size = sealed.left - AES_GCM_TAG_SIZE;
    const bool opened = aes_gcm_open(&gcm, sealed.at, plain_size, plain)
                            ? parameters_parse(plain, plain_size, key, error)
                            : failure(error, "the key parameters do not decrypt");
    explicit_bzero(derived, sizeof(derived));
    secret_free(plain, sealed.left);
    return opened;
}

static bool put_fields(struct wire_writer *out, const struct mikey_key *key, struct error *error)
{
    const unsigned type = mikey_type_of(key->material.id);
    wire_put_number(out, type, 1);
    wire_put_number(out,
                    (key->revoked ? 0 : STATUS_USABLE) |
                        (key->security_gateway ? STATUS_SECURITY_GATEWAY : 0),
                    4);
    wire_put_number(out, (uint64_t)key->activation, TIME_SIZE);
    wire_put_number(out, (uint64_t)key->expiry, TIME_SIZE);
    wire_put_field(out, key->text, key->text_size);
    if (!has_groups(type))
        return !key->group_count || failure(error, "a %s has no groups", mikey_type_name(type));
    if (key->group_count > MIKEY_GROUP_LIMIT)
        return failure(error, "a key can name at most %d groups", MIKEY_GROUP_LIMIT);

    const size_t list = wire_begin_field(out);
    wire_put_number(out, key->group_count, 1);
    for (size_t i = 0; i < key->group_count; i++) {
        if (!identity_check_uri(key->groups[i], error))
            return failure_in(error, "group %zu", i + 1);
        wire_put_number(out, ELEMENT_GROUP_ID, 1);
        wire_put_field(out, key->groups[i], strlen(key->groups[i]));
    }
    wire_end_field(out, list);
    return true;
}

bool parameters_seal(struct wire_writer *out, const struct mikey_key *key, uint32_t csb_id,
                     int64_t time, struct error *error)
{
    uint8_t iv[IV_SIZE], tag[AES_GCM_TAG_SIZE] = {0};
    secret_random(iv, sizeof(iv));
    const size_t header = out->used;
    wire_put_number(out, MESSAGE_ENCRYPTED | MESSAGE_TYPE, 1);
    wire_put_number(out, (uint64_t)time, TIME_SIZE);
    wire_put_number(out, 0, 5); /* payload ID and sequence number */
    wire_put_number(out, ALGORITHM_AES_128_GCM, 1);
    wire_put(out, iv, sizeof(iv));
    wire_put_number(out, csb_id, 4);
    wire_put_number(out, 0, 1); /* the element's ID, as vendors send it */

    const size_t text = wire_begin_field(out);
    if (!put_fields(out, key, error))
        return false;
    const size_t text_size = out->used - text;
    wire_put(out, tag, sizeof(tag));
    wire_end_field(out, text);
    if (out->overrun)
        return failure(error, "the key's text, groups or times do not fit an I_MESSAGE");

    uint8_t derived[DERIVED_SIZE];
    const struct aes_gcm gcm = cipher_for(&key->material, csb_id, out->start + header, derived);
    aes_gcm_seal(&gcm, out->start + text, text_size, out->start + text);
    explicit_bzero(derived, sizeof(derived));
    return true;
}
