/* A P25 KMF, over UDP. Each datagram is one message, preamble included. */
#include <errno.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/bytes.h"
#include "lib/control/otar/otar.h"

/* UDP has no acknowledgement. A datagram has arrived if no ICMP error follows within this time. */
#define ERROR_WAIT (200 * MILLISECOND)

enum {
    WINDOW = 64,
    DATAGRAMS_PER_TURN = 64,
    RECEIVE_BUFFER = 4 << 20, /* for the rekeying of a whole fleet at once */

    /* Offsets in the preamble, and in a KMM that is not encrypted. */
    AT_VERSION = 0,
    AT_ALGORITHM = 2,
    AT_MESSAGE_ID = 14,
    AT_DESTINATION = 18,
    HEADERS_SIZE = 24,
    ALGORITHM_CLEAR = 0x80,
    MESSAGE_ZEROIZE = 0x21,
};

struct kmf_datagram {
    uint32_t source, destination;
    uint8_t dscp;
    size_t size;
    uint8_t octets[OTAR_BODY_MAX + 1];
};

union ancillary {
    struct cmsghdr alignment;
    char octets[CMSG_SPACE(sizeof(struct in_pktinfo)) + 2 * CMSG_SPACE(sizeof(int))];
};

static struct sockaddr_in socket_address(const struct endpoint *endpoint)
{
    return (struct sockaddr_in){.sin_family = AF_INET,
                                .sin_port = htons(endpoint->port),
                                .sin_addr.s_addr = htonl(bytes_get_be32(endpoint->ip.octets + 12))};
}

bool kmf_knows_unit(const struct otar_entity *kmf, uint32_t unit)
{
    const uint32_t size = kmf->config->radio_network.size;
    return !size || unit - kmf->config->first_unit < size;
}

static bool has_clear_header(const struct kmf_datagram *datagram)
{
    return datagram->size >= HEADERS_SIZE && datagram->octets[AT_VERSION] == 0 &&
           datagram->octets[AT_ALGORITHM] == ALGORITHM_CLEAR;
}

/* An encrypted KMM hides its header too, so only its IP address can tell whom it is for. */
static bool find_unit(const struct entity_config *config, const struct kmf_datagram *datagram,
                      uint32_t *unit)
{
    const uint32_t place = datagram->destination - config->radio_network.base;
    if (place < config->radio_network.size)
        *unit = config->first_unit + place;
    else if (has_clear_header(datagram))
        *unit = bytes_get_be24(datagram->octets + AT_DESTINATION);
    else
        return false;
    return true;
}

static enum otar_refusal accept_datagram(struct otar_entity *kmf,
                                         const struct kmf_datagram *datagram, struct error *error)
{
    const struct entity_config *config = kmf->config;
    char client[CALL_URI_MAX];
    uint32_t unit;
    if (datagram->source != bytes_get_be32(config->address.ip.octets + 12))
        return refuse_as(REFUSAL_FORBIDDEN, error, "its source is not the KMF's address");
    if (!find_unit(config, datagram, &unit))
        return refuse_as(REFUSAL_UNKNOWN_TARGET, error,
                         "it has no clear KMM header, and its address is not in radio_network");
    if (!directory_phone_uri(kmf->otar->daemon->gateway->context.directory, SYSTEM_P25, unit,
                             client))
        return refuse_as(REFUSAL_UNKNOWN_TARGET, error, "unit %u has no MCPTT ID", unit);
    const bool urgent =
        datagram->dscp >= config->urgent_dscp ||
        (has_clear_header(datagram) && datagram->octets[AT_MESSAGE_ID] == MESSAGE_ZEROIZE);
    const struct otar_offer offer = {.direction = TO_MCPTT,
                                     .priority = urgent ? OTAR_URGENT : OTAR_ROUTINE,
                                     .entity = kmf,
                                     .client = client,
                                     .unit = unit,
                                     .body = datagram->octets,
                                     .size = datagram->size};
    return otar_accept(kmf->otar, &offer, error);
}

/* What the kernel had no room for never reaches us, but must not vanish unseen. */
static void count_overruns(struct otar_entity *kmf, uint32_t total)
{
    const uint32_t lost = total - kmf->overruns;
    if (!lost)
        return;
    kmf->overruns = total;
    kmf->otar->counts[TO_MCPTT].refused[REFUSAL_FULL] += lost - 1;
    struct error error;
    error_set(&error, "%u datagrams overran the socket's buffer", lost);
    otar_note_refusal(kmf->otar, TO_MCPTT, REFUSAL_FULL, kmf->section->name, &error);
}

static bool receive(struct otar_entity *kmf, struct kmf_datagram *datagram)
{
    struct sockaddr_in source;
    union ancillary ancillary;
    struct msghdr header = {.msg_name = &source,
                            .msg_namelen = sizeof(source),
                            .msg_iov = &(struct iovec){datagram->octets, sizeof(datagram->octets)},
                            .msg_iovlen = 1,
                            .msg_control = &ancillary,
                            .msg_controllen = sizeof(ancillary)};
    const ssize_t size = recvmsg(kmf->udp.fd, &header, 0);
    if (size < 0)
        return false;
    datagram->size = size;
    datagram->source = ntohl(source.sin_addr.s_addr);
    datagram->destination = 0;
    datagram->dscp = 0;
    for (struct cmsghdr *item = CMSG_FIRSTHDR(&header); item; item = CMSG_NXTHDR(&header, item)) {
        const void *value = CMSG_DATA(item);
        if (item->cmsg_level == SOL_SOCKET && item->cmsg_type == SO_RXQ_OVFL)
            count_overruns(kmf, *(const uint32_t *)value);
        else if (item->cmsg_level == IPPROTO_IP && item->cmsg_type == IP_PKTINFO)
            datagram->destination = ntohl(((const struct in_pktinfo *)value)->ipi_addr.s_addr);
        else if (item->cmsg_level == IPPROTO_IP && item->cmsg_type == IP_TOS)
            datagram->dscp = *(const uint8_t *)value >> 2;
    }
    return true;
}

/* An ICMP error need not quote enough to tell which datagram failed, so all are sent again. */
static void take_errors(struct otar_entity *kmf)
{
    bool failed = false;
    while (recvmsg(kmf->udp.fd, &(struct msghdr){0}, MSG_ERRQUEUE) >= 0)
        failed = true;
    for (struct otar_message *sent; failed && (sent = TAILQ_FIRST(&kmf->destination.sending));)
        otar_retry_later(kmf->otar, sent, "the KMF is unreachable");
}

static void serve(void *context, int events)
{
    struct otar_entity *kmf = context;
    take_errors(kmf);
    struct kmf_datagram datagram;
    for (unsigned i = 0; i < DATAGRAMS_PER_TURN && receive(kmf, &datagram); i++) {
        struct error error;
        const enum otar_refusal refusal = accept_datagram(kmf, &datagram, &error);
        if (refusal)
            otar_note_refusal(kmf->otar, TO_MCPTT, refusal, kmf->section->name, &error);
        explicit_bzero(datagram.octets, datagram.size);
    }
}

static void add_option(struct msghdr *header, int type, const void *value, size_t size)
{
    struct cmsghdr *item = (void *)((char *)header->msg_control + header->msg_controllen);
    *item =
        (struct cmsghdr){.cmsg_len = CMSG_LEN(size), .cmsg_level = IPPROTO_IP, .cmsg_type = type};
    memcpy(CMSG_DATA(item), value, size);
    header->msg_controllen += CMSG_SPACE(size);
}

/* The source address tells the KMF whose message it is. */
static bool transmit(const struct otar_entity *kmf, const struct otar_message *message)
{
    const struct entity_config *config = kmf->config;
    struct sockaddr_in address = socket_address(&config->address);
    union ancillary ancillary = {.octets = {0}};
    struct msghdr header = {.msg_name = &address,
                            .msg_namelen = sizeof(address),
                            .msg_iov = &(struct iovec){message->body, message->size},
                            .msg_iovlen = 1,
                            .msg_control = &ancillary};
    const int service = message->priority == OTAR_URGENT ? config->urgent_dscp << 2 : 0;
    add_option(&header, IP_TOS, &service, sizeof(service));
    if (config->radio_network.size) {
        const uint32_t radio = config->radio_network.base + message->unit - config->first_unit;
        const struct in_pktinfo source = {.ipi_spec_dst.s_addr = htonl(radio)};
        add_option(&header, IP_PKTINFO, &source, sizeof(source));
    }
    return sendmsg(kmf->udp.fd, &header, 0) >= 0;
}

void kmf_tick(struct otar_entity *kmf, nanos now)
{
    struct otar *otar = kmf->otar;
    struct otar_destination *destination = &kmf->destination;
    struct otar_message *message;
    if (destination->sending_count)
        take_errors(kmf);
    while ((message = TAILQ_FIRST(&destination->sending)) && now >= message->due)
        otar_finish(otar, message, RESULT_FORWARDED, "");
    while (!otar->daemon->stopping && (message = otar_queue_next_within(destination, WINDOW))) {
        message->due = now + ERROR_WAIT;
        if (!kmf_knows_unit(kmf, message->unit))
            otar_finish(otar, message, RESULT_REJECTED, "its unit is outside radio_network");
        else if (!transmit(kmf, message))
            otar_retry_later(otar, message, strerror(errno));
    }
}

static bool set_option(int fd, int level, int name, int value)
{
    return setsockopt(fd, level, name, &value, sizeof(value)) == 0;
}

bool kmf_open(struct otar_entity *kmf, struct error *error)
{
    const struct entity_config *config = kmf->config;
    const struct sockaddr_in local = socket_address(&config->listen);
    kmf->udp = (struct watch){.ready = serve, .context = kmf};
    const int fd = socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd >= 0 && set_option(fd, IPPROTO_IP, IP_PKTINFO, 1) &&
        set_option(fd, IPPROTO_IP, IP_RECVTOS, 1) && set_option(fd, IPPROTO_IP, IP_RECVERR, 1) &&
        set_option(fd, SOL_SOCKET, SO_RXQ_OVFL, 1) &&
        set_option(fd, SOL_SOCKET, SO_RCVBUF, RECEIVE_BUFFER) &&
        (!*config->interface || !setsockopt(fd, SOL_SOCKET, SO_BINDTODEVICE, config->interface,
                                            strlen(config->interface))) &&
        !bind(fd, (const struct sockaddr *)&local, sizeof(local)) &&
        loop_watch_start(kmf->otar->daemon->loop, &kmf->udp, fd, POLLIN))
        return true;
    error_set(error, "cannot listen there: %s", strerror(errno));
    section_blame(kmf->section, errno == ENODEV ? "interface" : "listen", error);
    if (fd >= 0)
        close(fd);
    return false;
}

void kmf_close(struct otar_entity *kmf)
{
    if (!kmf->udp.loop)
        return;
    loop_watch_stop(&kmf->udp);
    close(kmf->udp.fd);
}
