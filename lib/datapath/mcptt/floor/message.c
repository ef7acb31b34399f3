#include "lib/datapath/mcptt/floor/message.h"

#include "base/bytes.h"
#include "base/text.h"
#include "base/util.h"

enum {
    WORD = 4,
    VERSION_BITS = 0xc0,
    VERSION_2 = 0x80,
    PADDING_BIT = 0x20,
    ACK_BIT = 0x10,
    TYPE_BITS = 0x0f,
    RTCP_APP = 204,
    FIRST_LONG_FIELD = 192, /* from here on the length has two octets */
    FIRST_OLD_FIELD = 102,
    SSRC_FIELD_SIZE = 6,
};

static const uint8_t name[WORD] = {'M', 'C', 'P', 'T'};

/* Early Release 13 numbered the fields from 102, and left out 107. */
static unsigned current_id(unsigned id)
{
    if (id < FIRST_OLD_FIELD || id > FIRST_OLD_FIELD + FIELD_INDICATOR + 1)
        return id;
    const unsigned place = id - FIRST_OLD_FIELD;
    return place == FIELD_PERMISSION ? FIELD_COUNT : place - (place > FIELD_PERMISSION);
}

static enum floor_field uri_field(const struct floor_message *message)
{
    return message->type == FLOOR_TAKEN ? FIELD_GRANTED_PARTY : FIELD_USER_ID;
}

void floor_set_ssrc(struct floor_message *message, uint32_t voice_ssrc)
{
    message->present |= 1U << FIELD_SSRC;
    message->voice_ssrc = voice_ssrc;
}

void floor_set_uri(struct floor_message *message, const char *uri)
{
    const size_t size = strnlen(uri, sizeof(message->uri) - 1);
    memcpy(message->uri, uri, size);
    message->uri[size] = '\0';
    message->present |= (unsigned)(size > 0) << uri_field(message);
}

/* Some senders count a terminator or the padding. */
static bool read_uri(struct floor_message *message, const uint8_t *value, size_t size)
{
    while (size && !value[size - 1])
        size--;
    char *uri = memcpy(message->uri, value, size);
    uri[size] = '\0';
    for (size_t at = 0, step; at < size; at += step) {
        step = text_character_size(uri + at);
        if (!step || value[at] < ' ' || value[at] == 0x7f) {
            *uri = '\0';
            return false;
        }
    }
    return size > 0;
}

static size_t references_offset(const uint8_t *track)
{
    return 2 + ROUND_UP((size_t)track[1], WORD);
}

static bool read_track(struct floor_track *track, const uint8_t *value, size_t size)
{
    if (size % WORD != 2 || references_offset(value) > size)
        return false;
    track->size = (uint8_t)size;
    memcpy(track->octets, value, size);
    return true;
}

/* False for one that is unknown or malformed, which is then skipped (8.1.4). */
static bool read_field(struct floor_message *message, unsigned id, const uint8_t *value,
                       size_t size)
{
    switch (id) {
    case FIELD_GRANTED_PARTY:
    case FIELD_USER_ID:
    case FIELD_QUEUED_USER:
        return id == uri_field(message) && read_uri(message, value, size);
    case FIELD_TRACK:
        return read_track(&message->track, value, size);
    case FIELD_SSRC:
        if (size != SSRC_FIELD_SIZE)
            return false;
        message->voice_ssrc = bytes_get_be32(value);
        return true;
    default:
        if (id >= FIELD_COUNT || (id == FIELD_CAUSE ? size < 2 : size != 2))
            return false;
        message->values[id] = bytes_get_be16(value);
        return true;
    }
}

static bool read_fields(struct floor_message *message, const uint8_t *fields, size_t size)
{
    for (size_t at = 0; at + WORD <= size;) {
        const unsigned id = current_id(fields[at]);
        const bool is_long = id >= FIRST_LONG_FIELD;
        const size_t start = at + 2 + is_long;
        const size_t length = is_long ? bytes_get_be16(fields + at + 1) : fields[at + 1];
        /* Without its Track Info a message would be taken for another user's. */
        if (start + length > size || (id == FIELD_TRACK && length > FLOOR_TRACK_MAX))
            return false;
        if (read_field(message, id, fields + start, length))
            message->present |= 1U << id;
        at = ROUND_UP(start + length, WORD);
    }
    return true;
}

static bool is_known(unsigned type)
{
    return type <= FLOOR_REVOKE || (type >= FLOOR_POSITION_REQUEST && type <= FLOOR_ACK);
}

enum floor_reading floor_read(const uint8_t **at, const uint8_t *end, struct floor_message *message)
{
    const uint8_t *packet = *at;
    if (end - packet < WORD || (packet[0] & VERSION_BITS) != VERSION_2)
        return READ_MALFORMED;
    const size_t size = ((size_t)bytes_get_be16(packet + 2) + 1) * WORD;
    const bool is_app = packet[1] == RTCP_APP;
    if (size > (size_t)(end - packet) || (is_app && size < FLOOR_HEADER_SIZE))
        return READ_MALFORMED;
    if (!is_app || memcmp(packet + 8, name, WORD) != 0 || !is_known(packet[0] & TYPE_BITS)) {
        *at += size;
        return READ_OTHER;
    }
    *message = (struct floor_message){.type = packet[0] & TYPE_BITS,
                                      .wants_ack = packet[0] & ACK_BIT,
                                      .ssrc = bytes_get_be32(packet + 4)};
    const size_t padding = packet[0] & PADDING_BIT ? packet[size - 1] : 0;
    if (padding > size - FLOOR_HEADER_SIZE ||
        !read_fields(message, packet + FLOOR_HEADER_SIZE, size - FLOOR_HEADER_SIZE - padding))
        return READ_MALFORMED;
    *at += size;
    return READ_MESSAGE;
}

static uint8_t *write_field(uint8_t *out, unsigned id, const void *value, size_t size)
{
    const size_t room = ROUND_UP(2 + size, WORD);
    memset(out + room - WORD, 0, WORD);
    out[0] = (uint8_t)id;
    out[1] = (uint8_t)size;
    memcpy(out + 2, value, size);
    return out + room;
}

size_t floor_write(const struct floor_message *message, uint8_t out[FLOOR_MESSAGE_MAX])
{
    uint8_t *at = out + FLOOR_HEADER_SIZE;
    for (unsigned id = 0; id < FIELD_COUNT; id++) {
        uint8_t value[SSRC_FIELD_SIZE] = {0};
        if (id == FIELD_TRACK && message->track.size) {
            at = write_field(at, id, message->track.octets, message->track.size);
        } else if (id == FIELD_TRACK || !floor_has(message, id)) {
            continue;
        } else if (id == uri_field(message)) {
            at = write_field(at, id, message->uri, strlen(message->uri));
        } else if (id == FIELD_SSRC) {
            bytes_put_be32(value, message->voice_ssrc);
            at = write_field(at, id, value, SSRC_FIELD_SIZE);
        } else {
            bytes_put_be16(value, message->values[id]);
            at = write_field(at, id, value, 2);
        }
    }
    out[0] = VERSION_2 | (message->wants_ack ? ACK_BIT : 0) | message->type;
    out[1] = RTCP_APP;
    bytes_put_be16(out + 2, (uint16_t)((at - out) / WORD - 1));
    bytes_put_be32(out + 4, message->ssrc);
    memcpy(out + 8, name, WORD);
    return at - out;
}

/* The references alone tell users apart. */
bool floor_same_track(const struct floor_track *one, const struct floor_track *other)
{
    if (!one->size || !other->size)
        return one->size == other->size;
    const size_t first = references_offset(one->octets), second = references_offset(other->octets);
    return one->size - first == other->size - second &&
           !memcmp(one->octets + first, other->octets + second, one->size - first);
}

bool floor_track_may_queue(const struct floor_track *track)
{
    return !track->size || track->octets[0] == 1;
}
