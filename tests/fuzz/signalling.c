/* What SIP messages carry. */
#include "base/secret.h"
#include "lib/control/b2bua/mcptt/info.h"
#include "lib/control/b2bua/mcptt/presence.h"
#include "lib/control/otar/formats.h"
#include "lib/proto/sdp/description.h"
#include "lib/proto/sip/body.h"
#include "tests/fuzz/fuzz.h"

static bool run_sip_body(const uint8_t *input, size_t size)
{
    struct sip_body body = {0};
    if (!sip_body_split("multipart/mixed", "\"cut\"", (const char *)input, size, &body,
                        &fuzz_error))
        return false;
    char type[SIP_TYPE_MAX];
    free(sip_body_join(&body, "cut", type, &size)); /* which reads every part */
    return true;
}

static void prepare_sip_body(void)
{
    fuzz_seed_text("preamble\r\n--cut\r\nContent-Type: application/sdp; a=b\r\n\r\nv=0\r\n"
                   "--cut \r\ncontent-type:\r\n text/plain\r\nContent-Length: 2\r\n\r\nhi\r\n"
                   "--cut--\r\n");
}

/* An answer repeats parts of the offer, so what was read is also written. */
static bool run_sdp(const uint8_t *input, size_t size)
{
    static struct sdp_description description;
    if (!sdp_read((const char *)input, size, &description, &fuzz_error))
        return false;
    for (unsigned i = 0; i < description.format_count; i++)
        sdp_has_parameter(description.formats[i].fmtp, "octet-align");
    free(sdp_write(&description));
    free(description.key_message);
    return true;
}

static void prepare_sdp(void)
{
    fuzz_seed_text("v=0\r\no=- 1 1 IN IP4 198.18.0.2\r\ns=-\r\nc=IN IP4 198.18.0.2\r\nt=0 0\r\n"
                   "a=key-mgmt:mikey AQID\r\nm=audio 20000 RTP/SAVP 97 0\r\ni=speech\r\n"
                   "a=rtpmap:97 AMR-WB/16000/1\r\na=fmtp:97 mode-set=0,1,2; octet-align=1\r\n"
                   "a=ptime:20\r\na=maxptime:240\r\na=sendrecv\r\nm=video 0 RTP/AVP 31\r\n"
                   "m=application 20002 udp MCPTT\r\nc=IN IP4 198.18.0.4\r\n"
                   "a=fmtp:MCPTT mc_queueing;mc_priority=5;mc_granted;mc_implicit_request;"
                   "mc_ssrc=7;mc_floor_ssrc=8\r\n");
    fuzz_seed_text("v=0\no=- 1 1 IN IP6 2001:db8::3\ns=TIA-P25-GroupCall\nc=IN IP6 2001:db8::3\n"
                   "t=0 0\nm=audio 30000 RTP/AVP 100\na=rtpmap:100 X-TIA-P25-IMBE/8000\n");
}

enum { SECURITY_DATA = 1 }; /* any message type will do */

static bool lies_within(const struct key_message *carried, const uint8_t *input, size_t size)
{
    REQUIRE(carried->octets >= input && carried->octets + carried->size <= input + size);
    REQUIRE(memchr(carried->entity, '\0', sizeof(carried->entity)));
    return true;
}

static bool run_relay(const uint8_t *input, size_t size)
{
    struct key_message carried = {0};
    bool good = otar_sds_signalling_read(input, size, &(uint8_t){0}, &fuzz_error);
    good |= otar_security_data_read(input, size, SECURITY_DATA, &carried, &fuzz_error) &&
            lies_within(&carried, input, size);
    good |= otar_sds_payload_read(input, size, &carried, &fuzz_error) &&
            lies_within(&carried, input, size);
    return good;
}

static void prepare_relay(void)
{
    const struct key_message carried = {NETWORK_P25, "sip:kmf@iwf.example", (const uint8_t *)"KMM",
                                        3};
    uint8_t out[FORMAT_OVERHEAD + 3];
    fuzz_seed(out, otar_security_data_write(SECURITY_DATA, &carried, out));
    fuzz_seed(out, otar_sds_payload_write(&carried, out));
    otar_sds_signalling_write(1700000000, (const uint8_t[UUID_SIZE]){1}, 7, out);
    fuzz_seed(out, SDS_SIGNALLING_SIZE);
}

#define USER "sip:ann@mc.example"

/* The input is tried as each of the XML parts. */
static bool run_mcptt_xml(const uint8_t *input, size_t size)
{
    struct sip_body body = {0};
    const struct sip_part *part = sip_body_add(&body, MCPTT_INFO_TYPE, input, size);
    char uri[CALL_URI_MAX];
    bool good = false;
    sip_body_add(&body, info_types[SERVICE_MCDATA], input, size);
    for (enum mc_service service = 0; service < MC_SERVICE_COUNT; service++) {
        struct mcptt_info info;
        if (!mcptt_info_read(&body, service, &info, &fuzz_error))
            continue;
        secret_release(mcptt_info_write(&info));
        good = true;
    }
    good |= mcptt_resource_list_read(part, uri, &fuzz_error);
    good |= presence_read(part, USER, &(struct presence_report){0}, &fuzz_error);
    return good;
}

static void prepare_mcptt_xml(void)
{
    const char *const group = "sip:fire@mc.example";
    char *const documents[] = {
        mcptt_info_write(&(struct mcptt_info){"prearranged", USER, USER, USER, USER, MCPTT_TRUE}),
        mcptt_info_write(&(struct mcptt_info){.calling_user = USER, .service = SERVICE_MCDATA}),
        mcptt_resource_list_write(USER),
        presence_write(&(struct presence){group, USER, "urn:uuid:1", "7"}),
    };
    for (size_t i = 0; i < ARRAY_SIZE(documents); i++) {
        fuzz_seed_text(documents[i]);
        secret_release(documents[i]);
    }
}

const struct fuzz_target mcptt_xml_target = {run_mcptt_xml, prepare_mcptt_xml};
const struct fuzz_target relay_target = {run_relay, prepare_relay};
const struct fuzz_target sdp_target = {run_sdp, prepare_sdp};
const struct fuzz_target sip_body_target = {run_sip_body, prepare_sip_body};
