/* MIKEY-SAKKE messages, and the documents of a KMS. */
#include "base/base64.h"
#include "base/secret.h"
#include "keys/kms/redirect.h"
#include "keys/mikey/mikey.h"
#include "keys/mikey/parameters.h"
#include "lib/lab/kms/documents.h"
#include "tests/fuzz/fuzz.h"

#define KMS "kms.example"
#define SENDER "sip:gms@mc.example"
#define RECEIVER "sip:gateway@iwf.example"

enum { NOW = 1700000000 };

static const struct kms_protection protection = {.transport = {true, "transport", {1}}};
static const struct signature_key signer = {(const uint8_t *)"a secret of thirty-two octets...",
                                            32};

static struct kms_authority *authority;
static struct key_ring *ring;
static struct mikey_key gmk;

static void open_authority(void)
{
    authority = kms_authority_new(&(struct kms_authority_settings){KMS}, &fuzz_error);
    ring = key_ring_new();
    REQUIRE(authority && kms_authority_attach(authority, ring, &fuzz_error));
}

static void seed_messages(void)
{
    static const char *const groups[] = {"sip:fire@mc.example", "sip:police@mc.example"};
    open_authority();
    gmk = (struct mikey_key){.material = {.id = 1, .key = {1}, .rand_size = 16},
                             .roc_rate = 1,
                             .has_parameters = true,
                             .expiry = NOW + 3600,
                             .text = "text",
                             .text_size = 4,
                             .groups = groups,
                             .group_count = ARRAY_SIZE(groups)};
    for (int fancy = 0; fancy < 2; fancy++) {
        const struct mikey_envelope envelope = {SENDER, KMS,   RECEIVER, KMS,
                                                NOW,    fancy, fancy,    fancy};
        size_t size;
        uint8_t *message = mikey_create(ring, &envelope, &gmk, &size, &fuzz_error);
        REQUIRE(message);
        fuzz_seed(message, size);
        char *text = memory_zeroed(BASE64_CAPACITY(size));
        base64_encode(message, size, text);
        if (!fancy)
            fuzz_seed_text(text);
        free(text);
        free(message);
    }
}

static bool read_message(const uint8_t *input, size_t size, bool open)
{
    struct mikey_message message;
    uint8_t *decoded = mikey_decode(input, size, &size, &fuzz_error);
    if (!decoded)
        return false;
    uint8_t *octets = fuzz_copy(decoded, size);
    bool good = mikey_parse(octets, size, &message, &fuzz_error);
    if (good && open) {
        struct mikey_key key;
        const struct mikey_expectation expected = {SENDER, RECEIVER, .now = NOW};
        good = mikey_open(ring, &message, &expected, &key, &fuzz_error) == MIKEY_OPENED;
        if (good)
            mikey_key_clear(&key);
    } else if (good && message.parameters) { /* which otherwise lie behind the signature */
        struct mikey_key key = {.material = gmk.material};
        parameters_open(message.parameters, message.parameters_size, message.csb_id, &key,
                        &fuzz_error);
        mikey_key_clear(&key);
    }
    free(octets);
    free(decoded);
    return good;
}

static bool run_mikey(const uint8_t *input, size_t size)
{
    struct mikey_key key = {0};
    const bool are_parameters = parameters_parse(input, size, &key, &fuzz_error);
    mikey_key_clear(&key);
    return read_message(input, size, false) || are_parameters;
}

static bool run_mikey_open(const uint8_t *input, size_t size)
{
    return read_message(input, size, true);
}

/* Wrapped keys lie behind the signature, which hardly any change to a seed would pass. */
static void read_signed_again(const uint8_t *input, size_t size, const struct kms_trust *trust,
                              struct kms_response *response)
{
    xmlDoc *document = xml_parse(input, size, KMS_RESPONSE_MAX, &fuzz_error);
    xmlNode *root = xmlDocGetRootElement(document), *signature = signature_of(root);
    const struct signature_key key = {trust->protection.transport.key, KMS_SHARED_KEY_SIZE};
    xmlUnlinkNode(signature);
    if (signature && signature_add(root, &key, &fuzz_error)) {
        char *text = xml_serialize(document, &size);
        kms_response_read(text, size, trust, response, &fuzz_error);
        kms_response_clear(response);
        secret_release(text);
    }
    xmlFreeNode(signature);
    xmlFreeDoc(document);
}

static bool run_kms(const uint8_t *input, size_t size)
{
    static struct kms_response response;
    static struct kms_request request;
    const struct kms_trust trusts[] = {{.quirks = 0}, {protection, &signer, 1}};
    bool good = false;
    for (size_t i = 0; i < ARRAY_SIZE(trusts); i++) {
        good |= kms_response_read(input, size, &trusts[i], &response, &fuzz_error) == KMS_OK;
        kms_response_clear(&response);
        good |= kms_request_read(input, size, &trusts[i].protection, &request, &fuzz_error);
    }
    read_signed_again(input, size, &trusts[1], &response);
    struct kms_authority *loaded = kms_authority_load(input, size, &fuzz_error);
    good |= loaded != NULL;
    kms_authority_free(loaded);
    return good;
}

static void seed_document(char *text)
{
    REQUIRE(text);
    fuzz_seed_text(text);
    secret_release(text);
}

static void prepare_kms(void)
{
    open_authority();
    size_t size;
    seed_document(kms_authority_save(authority, &size));
    seed_document(kms_authority_export(authority, &size));
    struct kms_certificate certificate = *kms_authority_certificate(authority);
    struct kms_key_set set;
    REQUIRE(key_ring_key_set(ring, &certificate, RECEIVER, NOW, &set, &fuzz_error));
    struct kms_response response = {RECEIVER, KMS, "https://" KMS KMS_PATH, NOW,
                                    .keys = {&certificate, 1, &set, 1}};
    for (response.message = KMS_INIT; response.message <= KMS_CERT_CACHE; response.message++) {
        seed_document(kms_response_write(&response, NULL, NULL, &size, &fuzz_error));
        seed_document(kms_response_write(&response, &protection, &signer, &size, &fuzz_error));
    }
    response.message = KMS_INIT;
    response.new_transport = response.new_integrity = protection.transport;
    seed_document(kms_response_write(&response, &protection, NULL, &size, &fuzz_error));
    const struct kms_request request = {RECEIVER, KMS, "https://" KMS KMS_PATH, NOW};
    seed_document(kms_request_write(&request, &protection, NULL, &fuzz_error));
}

/* As a proxy does, which passes on what it read. */
static bool run_redirect(const uint8_t *input, size_t size)
{
    static struct kms_redirect received, filtered;
    if (!kms_redirect_read(input, size, &signer, 1, &received, &fuzz_error))
        return false;
    const struct kms_redirect_origin origin = {RECEIVER, NOW};
    const struct kms_names ours = {(const char *const[]){KMS}, 1};
    if (kms_redirect_filter(&received, KMS_RECEIVER, ours, &origin, &filtered))
        free(kms_redirect_write(&filtered, &received, NULL, &size, &fuzz_error));
    kms_redirect_clear(&received);
    return true;
}

static void prepare_redirect(void)
{
    static const struct kms_redirect redirect = {
        .time = NOW,
        .creator = RECEIVER,
        .sides = {{SENDER, KMS, {.any = true}},
                  {RECEIVER, KMS, {.count = 2, .uris = {KMS, "other.example"}}}}};
    static struct kms_redirect inner;
    size_t size;
    char *text = kms_redirect_write(&redirect, NULL, NULL, &size, &fuzz_error);
    REQUIRE(text && kms_redirect_read(text, size, NULL, 0, &inner, &fuzz_error));
    seed_document(text);
    seed_document(kms_redirect_write(&redirect, &inner, &signer, &size, &fuzz_error));
    kms_redirect_clear(&inner);
}

const struct fuzz_target mikey_target = {run_mikey, seed_messages};
const struct fuzz_target mikey_open_target = {run_mikey_open, seed_messages};
const struct fuzz_target kms_target = {run_kms, prepare_kms};
const struct fuzz_target redirect_target = {run_redirect, prepare_redirect};
