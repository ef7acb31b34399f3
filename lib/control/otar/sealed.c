#include "lib/control/otar/sealed.h"

#include <time.h>

enum { MAX_SKEW_SECONDS = 300 };

uint8_t *sealed_make(const struct sealed_route *route, const uint8_t *body, size_t body_size,
                     size_t *size, struct error *error)
{
    const struct mikey_envelope envelope = {.initiator = route->sender,
                                            .initiator_kms = route->sender_kms,
                                            .responder = route->receiver,
                                            .responder_kms = route->receiver_kms,
                                            .time = time(NULL),
                                            .quirks = route->quirks};
    struct mikey_key key;
    mikey_key_generate(&key, route->purpose);
    key.text = (const char *)body;
    key.text_size = body_size;
    uint8_t *message = mikey_create(route->ring, &envelope, &key, size, error);
    mikey_key_clear(&key);
    return message;
}

enum mikey_result sealed_open(const struct sealed_route *route, const struct mikey_message *message,
                              struct mikey_key *key, struct error *error)
{
    const struct mikey_expectation expected = {.initiator = route->sender,
                                               .initiator_kms = route->sender_kms,
                                               .responder = route->receiver,
                                               .types = 1U << route->purpose,
                                               .quirks = route->quirks,
                                               .now = time(NULL),
                                               .max_skew = MAX_SKEW_SECONDS};
    return mikey_open(route->ring, message, &expected, key, error);
}
