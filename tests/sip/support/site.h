/* The gateway between an MCPTT server and two RFSSs, with one group. SIP runs on loopback addresses
 * of the test's own, and voice on memif. */
#pragma once

#include "tests/sip/support/far.h"

#define GROUP_ID "sip:lab1@mc.example"
#define GATEWAY_ID "sip:gateway@" LAB_DOMAIN
#define PHONE_ID "sip:9002@mc.example"
#define RADIO_ID "sip:4711@" LAB_DOMAIN
#define GROUP_AT(domain) "sip:bee07ad50002@" domain ";user=TIA-P25-SG"
#define NORTH "02.ad5.bee07.p25dr"
#define SOUTH "03.ad5.bee07.p25dr"

#define SERVER_SDP PHONE_SDP PHONE_FLOOR
#define SOUTH_SDP RADIO_HEAD "m=audio 8002 RTP/AVP 100\r\na=rtpmap:100 X-TIA-P25-IMBE/8000\r\n"

/* Parts of an MCPTT server's requests. */
#define MULTIPART "multipart/mixed;boundary=b"
#define PART(type, text) "--b\r\nContent-Type: " type "\r\n\r\n" text "\r\n"
#define INFO(text)                                                                                 \
    PART("application/vnd.3gpp.mcptt-info+xml",                                                    \
         "<mcpttinfo xmlns=\"urn:3gpp:ns:mcpttInfo:1.0\"><mcptt-Params>" text                      \
         "</mcptt-Params></mcpttinfo>")
#define LAST_PART "--b--\r\n"
#define CALL_BODY(sdp, info) PART("application/sdp", sdp) INFO(info) LAST_PART
#define TYPE(name) "<session-type>" name "</session-type>"
#define ID(element, uri)                                                                           \
    "<mcptt-" element " type=\"Normal\"><mcpttURI>" uri "</mcpttURI></mcptt-" element ">"
#define EMERGENCY(flag)                                                                            \
    "<emergency-ind type=\"Normal\"><mcpttBoolean>" flag "</mcpttBoolean></emergency-ind>"
#define FROM_CONTROLLER                                                                            \
    TYPE("prearranged")                                                                            \
    ID("request-uri", GATEWAY_ID) ID("calling-user-id", PHONE_ID) ID("calling-group-id", GROUP_ID)

#define PLAIN_CONTACT "<sip:server@[local_ip]:5060;transport=[transport]>;+g.3gpp.mcptt"

enum { HOST_GATEWAY = 1, HOST_SERVER, HOST_NORTH, HOST_SOUTH, HOST_OTHER };

/* Each text is more lines for that section, or NULL. */
struct site_plan {
    bool home; /* otherwise north is */
    const char *sip, *server, *rfss, *group, *sections;
    const char *server_address; /* in place of the server's own */
    bool pings;
    bool deaf_north; /* the test plays it without SIPp */
};

struct site {
    struct rig *rig;
    char network[12]; /* "127.x.y" */
    struct lab_group *group;
    struct far server, north, south;
    struct process proxy;
};

#define site_test(test) cmocka_unit_test_setup_teardown(test, site_set_up, site_tear_down)
int site_set_up(void **state);
int site_tear_down(void **state);

const char *site_host(struct site *site, unsigned host);

/* Starts the listeners that the test has not, and the daemon. */
void site_open(struct site *site, const struct site_plan *plan);
#define site_start(site, ...) site_open(site, &(struct site_plan){__VA_ARGS__})

/* Waits until a member of `status` has that value. */
void site_await(struct site *site, const char *member, json_int_t value);
/* Waits until a column of the group's row in `sip groups` has that text. */
void site_await_group(struct site *site, const char *column, const char *text);
/* Waits until no call, dialog or port is left. The second then stops the daemon. */
void site_await_rest(struct site *site);
void site_finish(struct site *site);

/* A new dialog of the server's, and of an RFSS's about the group. */
struct far_dialog server_dialog(void);
struct far_dialog group_dialog(void);
/* The first INVITE of the server's, with that multipart body; and of an RFSS's. */
const char *server_calls(struct site *site, struct far_dialog *dialog, const char *body);
const char *rfss_calls(struct far *rfss, struct far_dialog *dialog, const char *sdp);
const char *rfss_registers(struct far *rfss, unsigned seconds);

/* A phone and a radio at the far ends, given the gateway's messages with its SDP for each. */
struct live_group site_cast(struct site *site, const char *to_server, const char *to_rfss);
/* One side says something, and the other hears it. */
void site_say(struct site *site, const struct live_group *call, enum side from);
