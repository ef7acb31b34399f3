/* The configured peers: finding them, telling who sent a request, and asking if they are there. */
#include <netinet/in.h>
#include <sofia-sip/msg_addr.h>
#include <sofia-sip/tport.h>

#include "base/memory.h"
#include "lib/control/sip/private.h"

enum { DEFAULT_PORT = 5060 };

struct sip_peer *sip_next_peer(struct sip_service *sip, enum peer_kind kind, struct sip_peer *last)
{
    for (size_t i = last ? last - sip->peers + 1 : 0; i < sip->peer_count; i++)
        if (sip->peers[i].kind == kind)
            return &sip->peers[i];
    return NULL;
}

struct sip_peer *sip_find_peer(struct sip_service *sip, enum peer_kind kind, const char *name)
{
    struct sip_peer *peer = NULL;
    while ((peer = sip_next_peer(sip, kind, peer)) && strcmp(peer->name, name) != 0)
        continue;
    return peer;
}

struct sip_peer *sip_server_for(struct sip_service *sip, const char *mcptt_id)
{
    const char *at = strchr(mcptt_id, '@'), *host = at ? at + 1 : "";
    const size_t length = strcspn(host, ":;");
    struct sip_peer *fallback = NULL;
    for (struct sip_peer *peer = NULL; (peer = sip_next_peer(sip, PEER_MCPTT, peer));) {
        const struct text_list *domains = &peer->config->domains;
        if (!domains->count && !fallback)
            fallback = peer;
        for (size_t i = 0; i < domains->count; i++)
            if (strlen(domains->items[i]) == length &&
                !strncasecmp(domains->items[i], host, length))
                return peer;
    }
    return fallback;
}

void sip_watch(struct sip_service *sip, struct sip_watcher *watcher)
{
    LIST_INSERT_HEAD(&sip->watchers, watcher, link);
}

static void set_lost(struct sip_peer *peer, bool lost)
{
    if (peer->lost == lost)
        return;
    peer->lost = lost;
    const char *reason = lost ? sip_stack_tls_failure() : NULL;
    log_line(lost ? LOG_LEVEL_WARNING : LOG_LEVEL_INFO, "[%s %s] %s%s%s", peer->section->type->kind,
             peer->name, lost ? "does not answer" : "is back", reason ? ": " : "",
             reason ? reason : "");
    struct sip_watcher *watcher;
    LIST_FOREACH (watcher, &peer->sip->watchers, link)
        watcher->changed(watcher->context, peer);
}

static bool sends_from(const struct peer_config *peer, const struct ip_address *ip)
{
    for (unsigned i = 0; i < peer->sources.count; i++)
        if (ip_equal(&peer->sources.ips[i], ip))
            return true;
    return ip_equal(&peer->address.ip, ip);
}

bool sip_is_from_a_peer(const struct sip_service *sip, const struct ip_address *ip)
{
    for (size_t i = 0; i < sip->peer_count; i++)
        if (sends_from(sip->peers[i].config, ip))
            return true;
    return false;
}

static bool is_secure_enough(const struct sip_peer *peer, msg_t *request)
{
    if (peer->config->transport != SIP_OVER_TLS)
        return true;
    tport_t *transport = nta_transport(peer->sip->agent, NULL, request);
    const su_strlst_t *names = transport ? tport_delivered_from_subjects(transport, request) : NULL;
    const bool secure = transport && tport_has_tls(transport) &&
                        (!peer->sip->config->verify_clients ||
                         (names && tport_subject_search(peer->config->tls_name, names)));
    tport_unref(transport);
    return secure;
}

/* Peers may share an address, as behind one proxy. Then the request's own words choose. */
static unsigned likeness(const struct sip_peer *peer, const sip_t *message, uint16_t source_port)
{
    const char *host = message->sip_to->a_url->url_host;
    const bool for_issi = host && !strcasecmp(host, "p25dr");
    bool named = false;
    for (const sip_via_t *via = message->sip_via; via; via = via->v_next)
        named |= !strcasecmp(via->v_host, peer->config->rfss.domain);
    const char *port = message->sip_via ? message->sip_via->v_port : NULL;
    const unsigned long reply_port = port ? strtoul(port, NULL, 10) : DEFAULT_PORT;
    const uint16_t its_port = peer->config->address.port;
    return 1 + (its_port == source_port || its_port == reply_port) +
           2 * (for_issi == (peer->kind == PEER_RFSS)) + 4 * named;
}

struct sip_peer *sip_identify(struct sip_service *sip, msg_t *request, struct sip_peer *expected)
{
    const struct endpoint source = endpoint_from_sockaddr(msg_addrinfo(request)->ai_addr);
    struct sip_peer *best = NULL;
    unsigned best_likeness = 0;
    for (struct sip_peer *peer = sip->peers; peer < sip->peers + sip->peer_count; peer++) {
        if ((expected && peer != expected) || !sends_from(peer->config, &source.ip) ||
            !is_secure_enough(peer, request))
            continue;
        const unsigned score = likeness(peer, sip_object(request), source.port);
        if (score > best_likeness) {
            best = peer;
            best_likeness = score;
        }
    }
    const nanos now = clock_read(CLOCK_MONOTONIC);
    sip->strangers += !best;
    if (best) {
        set_lost(best, false);
    } else if (now >= sip->next_complaint) {
        char text[ENDPOINT_TEXT_MAX];
        log_warning("SIP from %s is refused: no peer has that address, transport and certificate",
                    endpoint_to_text(&source, text));
        sip->next_complaint = now + 10 * SECOND;
    }
    return best;
}

/* Any answer of its own will do, even that it does not know OPTIONS. */
static void take_ping_answer(void *context, int status, const sip_t *response)
{
    struct sip_peer *peer = context;
    peer->ping = NULL;
    loop_timer_start(peer->sip->daemon->loop, &peer->ping_timer, peer->config->ping);
    set_lost(peer, status == 408 || status == 503);
}

static void ping(void *context)
{
    struct sip_peer *peer = context;
    char uri[CALL_URI_MAX], from[CALL_URI_MAX];
    snprintf(uri, sizeof(uri), "sip:%s", peer->config->rfss.domain);
    snprintf(from, sizeof(from), "sip:%s", peer->sip->config->rfss.domain);
    const bool rfss = peer->kind == PEER_RFSS;
    const struct sip_outgoing options = {.method = "OPTIONS",
                                         .uri = rfss ? uri : peer->config->controlling,
                                         .from = rfss ? from : NULL};
    peer->ping = sip_send(peer, &options, take_ping_answer, peer);
}

/* Always an address, so that nothing waits for the DNS, which has no p25dr names anyway. */
static void set_next_hop(struct sip_peer *peer)
{
    const struct peer_config *config = peer->config;
    char address[ENDPOINT_TEXT_MAX];
    endpoint_to_text(&config->address, address);
    if (config->transport != SIP_OVER_TLS) {
        snprintf(peer->next_hop, sizeof(peer->next_hop), "sip:%s;transport=%s", address,
                 sip_transport_names[config->transport]);
        return;
    }
    *strrchr(address, ':') = '\0';
    snprintf(peer->next_hop, sizeof(peer->next_hop), "sips:%s:%u;maddr=%s", config->tls_name,
             config->address.port, address);
}

void sip_peers_open(struct sip_service *sip)
{
    sip->peers = memory_zeroed(sizeof(*sip->peers) * PEER_KIND_COUNT * SIP_MAX_PEERS);
    for (enum peer_kind kind = 0; kind < PEER_KIND_COUNT; kind++) {
        const struct section_list all =
            config_sections(sip->daemon->gateway->config, peer_sections[kind]);
        for (size_t i = 0; i < all.count; i++) {
            struct sip_peer *peer = &sip->peers[sip->peer_count++];
            *peer = (struct sip_peer){.sip = sip,
                                      .kind = kind,
                                      .name = all.items[i]->name,
                                      .config = all.items[i]->values,
                                      .section = section_hold(all.items[i]),
                                      .ping_timer = {.fire = ping, .context = peer}};
            set_next_hop(peer);
            if (peer->config->ping)
                loop_timer_start(sip->daemon->loop, &peer->ping_timer, peer->config->ping);
        }
    }
}

void sip_peers_close(struct sip_service *sip)
{
    for (size_t i = 0; i < sip->peer_count; i++) {
        loop_timer_stop(&sip->peers[i].ping_timer);
        section_release(sip->peers[i].section);
    }
    free(sip->peers);
}
