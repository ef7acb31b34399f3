/* The real daemon as a relay of key messages, with its far ends on loopback. SIPp cannot carry a
 * NUL, so the MCPTT server here is a bare socket that shares no code with the daemon.
 *
 * There are two entities: `kmf`, P25 over UDP, and `kmc`, TETRA on the socket. Alice is unit 7 and
 * Bob unit 8 in both systems. */
#pragma once

#include <stdio.h>

#include "lib/lab/gateway.h"
#include "tests/support/testing.h"

#define ALICE "sip:unit7@mc.example"
#define BOB "sip:unit8@mc.example"
#define KMF "sip:kmf@iwf.example"
#define KMC "sip:kmc@iwf.example"
#define SECURITY_DATA "application/vnd.3gpp.interworking-data"
#define PATIENCE (60 * SECOND)

/* The last octets of a rig's addresses. Unit N is at RADIOS + N. */
enum { GATEWAY = 1, SERVER, KMF_HOST, STRANGER, RADIOS = 128 };
enum { SIP_PORT = 5060, KMF_PORT = 64414, BLOB_MAX = 16384 };

/* Any octets, with a terminator after them. */
struct blob {
    size_t size;
    char octets[BLOB_MAX];
};

struct blob blob_of(const void *octets, size_t size);
#define BLOB(literal) blob_of(literal, sizeof(literal) - 1)
struct blob blob_from_hex(const char *hex);
void blob_append(struct blob *blob, struct blob more);
void assert_same_blob(struct blob actual, struct blob expected);

struct otar_rig {
    struct lab_gateway gateway;
    struct process sipp;
    char network[16];     /* "127.A.B", of its own */
    uint16_t listen_port; /* the gateway's, for the KMF */
    int server, kmf;
    FILE *control;
    json_t *kept; /* every reply, until the test ends */
    unsigned requests;
    char answered[4096]; /* the Call-IDs, so that a retransmission is known for one */
};

int otar_rig_setup(void **state);
/* Fails unless the daemon stops cleanly. */
int otar_rig_teardown(void **state);
#define OTAR_TEST(test) cmocka_unit_test_setup_teardown(test, otar_rig_setup, otar_rig_teardown)

/* More lines for [mcptt mc], which may go on with other sections. */
void otar_rig_configure(struct otar_rig *rig, const char *more);
void otar_rig_start(struct otar_rig *rig, const char *more);
void otar_rig_crash_and_restart(struct otar_rig *rig);

/* ---- The socket ---- */

/* The whole reply to a request, which is JSON. */
json_t *ask(struct otar_rig *rig, const char *format, ...) __attribute__((format(printf, 2, 3)));
/* Fails the test unless the reply is a result, or else a refusal that says this. */
json_t *result_of(json_t *reply);
void assert_refused(json_t *reply, const char *words);
const char *text_in(const json_t *object, const char *name);
json_int_t number_in(const json_t *object, const char *name);

json_t *offer(struct otar_rig *rig, const char *to, struct blob body, const char *more_members);
/* Sends as `kmc`, and returns the message's ID. */
json_int_t send_routine(struct otar_rig *rig, const char *to, struct blob body);
json_int_t send_urgent(struct otar_rig *rig, const char *to, struct blob body);
/* Takes a message as `kmc`, which must have this body. */
json_t *take(struct otar_rig *rig, struct blob body);
void acknowledge(struct otar_rig *rig, const json_t *message);
json_t *await_state(struct otar_rig *rig, json_int_t id, const char *state);
void await_metric(const struct otar_rig *rig, const char *line);

/* ---- UDP ---- */

int open_udp(const struct otar_rig *rig, unsigned host, uint16_t port);
void send_udp(const struct otar_rig *rig, int fd, unsigned host, uint16_t port, struct blob blob);
struct blob receive_udp(int fd, unsigned *host, int *dscp);

/* ---- The MCPTT server ---- */

struct blob mime_part(const char *type, struct blob content);
/* `service` is mcptt or mcdata. Either URI may be NULL. */
struct blob info_part(const char *service, const char *sender, const char *target);
/* Interworking Security Data: these octets, and then the Payload element. */
struct blob with_payload(const char *hex, struct blob body);
struct blob from_client(const char *sender, const char *entity, struct blob body);

/* Sends a MESSAGE with these parts, whose boundary is `b`, and returns the status. */
int server_send(struct otar_rig *rig, const char *headers, struct blob parts);
/* The daemon's next MESSAGE. */
struct blob server_receive(struct otar_rig *rig);
void server_answer(struct otar_rig *rig, const struct blob *request, int status);
struct blob part_of(const struct blob *request, const char *type);
/* The next MESSAGE must be TETRA security data with this body. */
void server_expect(struct otar_rig *rig, struct blob body, int status);
