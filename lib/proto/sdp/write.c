#include <inttypes.h>
#include <stdio.h>

#include "base/memory.h"
#include "lib/proto/sdp/description.h"

static void write_address(FILE *out, const struct ip_address *ip)
{
    char text[ENDPOINT_TEXT_MAX];
    fprintf(out, "IN IP%d %s\r\n", ip_is_v4(ip) ? 4 : 6, ip_to_text(ip, text));
}

static void write_voice(FILE *out, const struct sdp_description *description)
{
    const struct sdp_format *end = description->formats + description->format_count;
    fprintf(out, "m=audio %u RTP/%s", description->voice.port,
            description->secure ? "SAVP" : "AVP");
    for (const struct sdp_format *format = description->formats; format < end; format++)
        fprintf(out, " %u", format->payload_type);
    fputs(description->titled ? "\r\ni=speech\r\n" : "\r\n", out);
    for (const struct sdp_format *format = description->formats; format < end; format++) {
        fprintf(out, "a=rtpmap:%u %s/%u\r\n", format->payload_type, format->name, format->rate);
        if (*format->fmtp)
            fprintf(out, "a=fmtp:%u %s\r\n", format->payload_type, format->fmtp);
    }
    if (description->ptime)
        fprintf(out, "a=ptime:%u\r\n", description->ptime);
    if (description->max_ptime)
        fprintf(out, "a=maxptime:%u\r\n", description->max_ptime);
    if (!description->sends)
        fputs(description->receives ? "a=recvonly\r\n" : "a=inactive\r\n", out);
    else if (!description->receives)
        fputs("a=sendonly\r\n", out);
    if (description->key_message)
        fprintf(out, "a=key-mgmt:mikey %s\r\n", description->key_message);
}

static void write_floor(FILE *out, const struct sdp_description *description)
{
    const struct sdp_floor *floor = &description->floor;
    const struct {
        const char *name;
        bool present, numbered;
        uint32_t number;
    } parameters[] = {
        {"mc_queueing", .present = floor->queueing},
        {"mc_priority", floor->has_priority, true, floor->priority},
        {"mc_granted", .present = floor->granted},
        {"mc_implicit_request", .present = floor->implicit_request},
        {"mc_ssrc", floor->voice_ssrc.given, true, floor->voice_ssrc.value},
        {"mc_floor_ssrc", floor->floor_ssrc.given, true, floor->floor_ssrc.value},
    };
    fprintf(out, "m=application %u udp MCPTT", floor->at.port);
    if (!ip_equal(&floor->at.ip, &description->voice.ip)) {
        fputs("\r\nc=", out);
        write_address(out, &floor->at.ip);
    } else {
        fputs("\r\n", out);
    }
    bool begun = false;
    for (size_t i = 0; i < sizeof(parameters) / sizeof(*parameters); i++) {
        if (!parameters[i].present)
            continue;
        fprintf(out, "%s%s", begun ? ";" : "a=fmtp:MCPTT ", parameters[i].name);
        if (parameters[i].numbered)
            fprintf(out, "=%u", parameters[i].number);
        begun = true;
    }
    fputs(begun ? "\r\n" : "", out);
}

static void include(struct sdp_layout *layout, struct sdp_section section)
{
    for (unsigned i = 0; i < layout->count; i++)
        if (layout->sections[i].purpose == section.purpose)
            return;
    if (layout->count < SDP_MAX_SECTIONS)
        layout->sections[layout->count++] = section;
}

char *sdp_write(struct sdp_description *description)
{
    struct sdp_layout *layout = &description->layout;
    include(layout, (struct sdp_section){SDP_VOICE, "audio", "RTP/AVP", "0"});
    if (description->floor.at.port)
        include(layout, (struct sdp_section){SDP_FLOOR, "application", "udp", "MCPTT"});

    char *text;
    size_t size;
    FILE *out = memory_checked(open_memstream(&text, &size));
    fprintf(out, "v=0\r\no=- %" PRIu64 " %" PRIu64 " ", description->id, description->version);
    write_address(out, &description->voice.ip);
    fprintf(out, "s=%s\r\nc=", description->subject ? description->subject : "-");
    write_address(out, &description->voice.ip);
    fputs("t=0 0\r\n", out);
    for (unsigned i = 0; i < layout->count; i++) {
        const struct sdp_section *section = &layout->sections[i];
        if (section->purpose == SDP_VOICE && description->voice.port)
            write_voice(out, description);
        else if (section->purpose == SDP_FLOOR && description->floor.at.port)
            write_floor(out, description);
        else
            fprintf(out, "m=%s 0 %s %s\r\n", section->media, section->transport, section->format);
    }
    fclose(out);
    return memory_checked(text);
}
