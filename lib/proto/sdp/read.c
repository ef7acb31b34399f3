#include <ctype.h>
#include <sofia-sip/sdp.h>
#include <stdio.h>

#include "base/memory.h"
#include "base/text.h"
#include "base/util.h"
#include "lib/proto/sdp/description.h"

enum { PTIME_MAX = 10000 };
enum media_field { FIELD_MEDIA, FIELD_PORT, FIELD_TRANSPORT, FIELD_FORMAT };

#define BLANK " \t"
#define DIGITS "0123456789"
#define TOKEN DIGITS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ-._*+"
#define LINE_END "\r\n"
#define BYTE_ORDER_MARK "\xef\xbb\xbf"

/* One or more of those characters; and, with `parts`, so many more such runs after slashes. */
static bool is_word(const char *word, const char *characters, unsigned parts)
{
    for (;; word++) {
        const size_t length = strspn(word, characters);
        word += length;
        if (!length || *word != '/' || !parts--)
            return length && !*word;
    }
}

/* sofia-sip allocates without end on an m= line with stray blanks, or a format that is no token.
 * So it gets only "media port[/count] transport format...", with single spaces. */
static bool tidy_media_line(char *fields, FILE *out)
{
    unsigned count = 0;
    for (const char *word; (word = strsep(&fields, BLANK));) {
        if (!*word)
            continue;
        const unsigned parts = count == FIELD_PORT ? 1 : count == FIELD_TRANSPORT ? 4 : 0;
        if (!is_word(word, count == FIELD_PORT ? DIGITS : TOKEN, parts))
            return false;
        fprintf(out, "%s%s", count++ ? " " : "m=", word);
    }
    return count > FIELD_FORMAT;
}

static bool tidy_lines(char *text, FILE *out, struct error *error)
{
    for (unsigned number = 1; *text; number++) {
        char *line = text + strspn(text, BLANK), *end = line + strcspn(line, LINE_END);
        text = end + (strncmp(end, LINE_END, 2) ? *end != '\0' : 2);
        *end = '\0';
        if (!*line)
            continue;
        if (!islower((unsigned char)line[0]) || line[1] != '=')
            return failure(error, "line %u is not of the form x=value", number);
        if (line[0] != 'm')
            fputs(line, out);
        else if (!tidy_media_line(line + 2, out))
            return failure(error, "line %u is not a well-formed m= line", number);
        fputs(LINE_END, out);
    }
    return true;
}

static bool copy_name(char out[SDP_NAME_MAX], const char *name)
{
    return snprintf(out, SDP_NAME_MAX, "%s", name ? name : "") < SDP_NAME_MAX;
}

static const char *attribute(const sdp_attribute_t *list, const char *name)
{
    const sdp_attribute_t *found = sdp_attribute_find(list, name);
    return found ? found->a_value : NULL;
}

static bool read_endpoint(const sdp_media_t *media, struct endpoint *endpoint, struct error *error)
{
    if (media->m_port > UINT16_MAX)
        return failure(error, "m=%s has a port above 65535", media->m_type_name);
    endpoint->port = (uint16_t)media->m_port;
    if (!endpoint->port)
        return true;
    const sdp_connection_t *connection = sdp_media_connections(media);
    if (!connection || !connection->c_address)
        return failure(error, "m=%s has no c= line", media->m_type_name);
    if (!ip_from_text(connection->c_address, &endpoint->ip) ||
        ip_is_v4(&endpoint->ip) != (connection->c_addrtype == sdp_addr_ip4))
        return failure(error, "c= must hold an IP address of the version that it names");
    return true;
}

static unsigned read_time(const sdp_media_t *media, const char *name)
{
    const char *text = attribute(media->m_attributes, name);
    uint64_t time;
    return text && text_to_number(text, PTIME_MAX, &time) ? (unsigned)time : 0;
}

static bool read_voice(const sdp_media_t *media, struct sdp_description *description,
                       struct error *error)
{
    description->format_count = 0;
    for (const sdp_rtpmap_t *map = media->m_rtpmaps; map; map = map->rm_next) {
        if (description->format_count == SDP_MAX_FORMATS)
            return failure(error, "m=audio has more than the limit of %d formats", SDP_MAX_FORMATS);
        struct sdp_format *format = &description->formats[description->format_count];
        format->payload_type = map->rm_pt;
        format->rate = (unsigned)MIN(map->rm_rate, UINT32_MAX);
        description->format_count += copy_name(format->name, map->rm_encoding) &&
                                     (!map->rm_params || !strcmp(map->rm_params, "1")) &&
                                     snprintf(format->fmtp, SDP_FMTP_MAX, "%s",
                                              map->rm_fmtp ? map->rm_fmtp : "") < SDP_FMTP_MAX;
    }
    if (!read_endpoint(media, &description->voice, error))
        return false;
    description->secure = media->m_proto == sdp_proto_srtp;
    description->sends = media->m_mode & sdp_sendonly;
    /* RFC 2543 put a call on hold with an unspecified address. */
    description->receives =
        media->m_mode & sdp_recvonly && !ip_is_unspecified(&description->voice.ip);
    description->ptime = read_time(media, "ptime");
    description->max_ptime = read_time(media, "maxptime");
    return true;
}

static bool read_floor_number(const char *name, const char *text, uint64_t limit, uint64_t *number,
                              struct error *error)
{
    return (text && text_to_number(text, limit, number)) ||
           failure(error, "%s needs a number up to %llu", name, (unsigned long long)limit);
}

static bool read_floor_parameter(char *value, struct sdp_floor *floor, struct error *error)
{
    const char *name = strsep(&value, "=");
    uint64_t number;
    /* The second spelling is in use. */
    floor->queueing |= !strcasecmp(name, "mc_queueing") || !strcasecmp(name, "mc_queing");
    floor->implicit_request |= !strcasecmp(name, "mc_implicit_request");
    floor->granted |= !strcasecmp(name, "mc_granted");
    if (!strcasecmp(name, "mc_priority")) {
        if (!read_floor_number(name, value, UINT8_MAX, &number, error))
            return false;
        floor->has_priority = true;
        floor->priority = (uint8_t)number;
    }
    const bool of_floor = !strcasecmp(name, "mc_floor_ssrc");
    if (of_floor || !strcasecmp(name, "mc_ssrc")) {
        if (!read_floor_number(name, value, UINT32_MAX, &number, error))
            return false;
        *(of_floor ? &floor->floor_ssrc : &floor->voice_ssrc) =
            (struct given_ssrc){true, (uint32_t)number};
    }
    return true;
}

/* The grammar of TS 24.380 12.1.2 parts them with colons, and its examples with semicolons. */
static bool read_floor(const sdp_media_t *media, struct sdp_floor *floor, struct error *error)
{
    const char *fmtp = attribute(media->m_attributes, "fmtp");
    char *copy = memory_text(fmtp ? fmtp : ""), *rest = copy;
    bool good = read_endpoint(media, &floor->at, error);
    while (good && rest)
        good = read_floor_parameter(strsep(&rest, ";:" BLANK), floor, error);
    free(copy);
    return good;
}

static enum sdp_purpose purpose_of(const sdp_media_t *media)
{
    if (media->m_type == sdp_media_audio &&
        (media->m_proto == sdp_proto_rtp || media->m_proto == sdp_proto_srtp))
        return SDP_VOICE;
    const bool floor = media->m_type == sdp_media_application && media->m_proto == sdp_proto_udp &&
                       media->m_format && !strcasecmp(media->m_format->l_text, "MCPTT");
    return floor ? SDP_FLOOR : SDP_UNUSED;
}

static bool name_section(const sdp_media_t *media, struct sdp_section *section)
{
    snprintf(section->format, SDP_NAME_MAX, "%u", media->m_rtpmaps ? media->m_rtpmaps->rm_pt : 0U);
    return copy_name(section->media, media->m_type_name) &&
           copy_name(section->transport, media->m_proto_name) &&
           (!media->m_format || copy_name(section->format, media->m_format->l_text));
}

static const char *find_key_message(const sdp_attribute_t *list)
{
    static const char protocol[] = "mikey ";
    for (; (list = sdp_attribute_find(list, "key-mgmt")); list = list->a_next)
        if (list->a_value && !strncasecmp(list->a_value, protocol, strlen(protocol)))
            return list->a_value + strlen(protocol);
    return NULL;
}

/* Of each purpose, the first section that has a port counts. */
static bool read_session(const sdp_session_t *session, struct sdp_description *description,
                         struct error *error)
{
    struct sdp_layout *layout = &description->layout;
    struct sdp_section *chosen[SDP_FLOOR + 1] = {0};
    const char *key = NULL;
    for (const sdp_media_t *media = session->sdp_media; media; media = media->m_next) {
        if (layout->count == SDP_MAX_SECTIONS)
            return failure(error, "more than the limit of %d m= lines", SDP_MAX_SECTIONS);
        struct sdp_section *section = &layout->sections[layout->count++];
        if (!name_section(media, section))
            return failure(error, "an m= line has a word of more than %d bytes", SDP_NAME_MAX - 1);
        const enum sdp_purpose purpose = purpose_of(media);
        const bool voice = purpose == SDP_VOICE;
        if (purpose == SDP_UNUSED || (voice ? description->voice : description->floor.at).port)
            continue;
        if (voice ? !read_voice(media, description, error)
                  : !read_floor(media, &description->floor, error))
            return false;
        if (voice)
            key = find_key_message(media->m_attributes);
        if (chosen[purpose])
            chosen[purpose]->purpose = SDP_UNUSED;
        chosen[purpose] = section;
        section->purpose = purpose;
    }
    if (!chosen[SDP_VOICE])
        return failure(error, "there is no m=audio line for RTP/AVP or RTP/SAVP");
    key = key ? key : find_key_message(session->sdp_attributes);
    description->key_message = key ? memory_text(key) : NULL;
    return true;
}

static bool parse(const char *text, struct sdp_description *description, struct error *error)
{
    /* Its own checks would refuse a format without an a=rtpmap. */
    sdp_parser_t *parser = sdp_parse(NULL, text, (issize_t)strlen(text), sdp_f_insane);
    const sdp_session_t *session = sdp_session(parser);
    char cause[200];
    if (!session)
        text_printable(cause, sizeof(cause), sdp_parsing_error(parser));
    const bool good =
        session ? read_session(session, description, error) : failure(error, "%s", cause);
    sdp_parser_free(parser);
    return good;
}

bool sdp_read(const char *text, size_t size, struct sdp_description *description,
              struct error *error)
{
    *description = (struct sdp_description){0};
    if (size > SDP_MAX_SIZE)
        return failure(error, "the SDP has more than the limit of %d bytes", SDP_MAX_SIZE);
    if (!size || memchr(text, '\0', size))
        return failure(error, "the SDP is empty, or is not text");
    char *copy = memory_checked(strndup(text, size));
    char *tidy;
    FILE *out = memory_checked(open_memstream(&tidy, &size));
    bool good = tidy_lines(copy + (strncmp(copy, BYTE_ORDER_MARK, 3) ? 0 : 3), out, error);
    fclose(out);
    good = good && parse(memory_checked(tidy), description, error);
    free(tidy);
    free(copy);
    return good || failure_in(error, "SDP");
}

bool sdp_format_is(const struct sdp_format *format, const char *name, unsigned rate)
{
    return format->rate == rate &&
           (!strcasecmp(format->name, name) ||
            (!strcmp(name, SDP_IMBE_NAME) && !strcasecmp(format->name, "X-TIA-P25-FullRate")));
}

/* Lower case, with no spaces. */
static void squeeze(const char *text, char out[SDP_FMTP_MAX])
{
    size_t size = 0;
    for (; *text && size < SDP_FMTP_MAX - 1; text++)
        if (!strchr(BLANK, *text))
            out[size++] = (char)tolower((unsigned char)*text);
    out[size] = '\0';
}

bool sdp_has_parameter(const char *fmtp, const char *parameter)
{
    char list[SDP_FMTP_MAX], wanted[SDP_FMTP_MAX];
    squeeze(fmtp, list);
    squeeze(parameter, wanted);
    const size_t length = strlen(wanted);
    for (char *rest = list; rest;) {
        const char *found = strsep(&rest, ";");
        if (!strncmp(found, wanted, length) &&
            (!found[length] || (found[length] == '=' && strcmp(found + length, "=0") != 0)))
            return true;
    }
    return false;
}
