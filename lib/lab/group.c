#include "lib/lab/group.h"

#include "base/secret.h"
#include "base/text.h"
#include "codecs/amrwb/amrwb.h"
#include "lib/datapath/identity/directory.h"

enum { FIRST_MCPTT_PORT = 20000, FIRST_LMR_PORT = FIRST_MCPTT_PORT + LAB_MAX_GROUPS };
enum { FIRST_FLOOR_PORT = 2000, SEPARATE_FLOOR_PORTS = FIRST_MCPTT_PORT - FIRST_FLOOR_PORT };

struct lab_addresses lab_default_addresses(void)
{
    return (struct lab_addresses){
        .gateway = ip_from_v4((const uint8_t[]){198, 18, 0, 1}),
        .phone = ip_from_v4((const uint8_t[]){198, 18, 0, 2}),
        .radio = ip_from_v4((const uint8_t[]){198, 18, 0, 3}),
    };
}

struct lab_group lab_group_make(unsigned number, enum lmr_kind kind,
                                const struct lab_addresses *addresses)
{
    struct lab_group group = {
        .call = call_config_defaults(kind),
        .gmk = {.id = 0x04000000 + number, .rand_size = 16},
        .srtp.suite = SRTP_AES_128_GCM,
        .p25 = {.algorithm = P25_AES_256, .id = (uint16_t)(0x1000 + number)},
    };
    secret_random(group.gmk.key, sizeof(group.gmk.key));
    secret_random(group.gmk.rand, group.gmk.rand_size);
    secret_random(group.p25.key, sizeof(group.p25.key));
    secret_random(group.srtp.send.key, SRTP_KEY_SIZE);
    secret_random(group.srtp.send.salt, SRTP_GCM_SALT_SIZE);
    secret_random(group.srtp.receive.key, SRTP_KEY_SIZE);
    secret_random(group.srtp.receive.salt, SRTP_GCM_SALT_SIZE);
    snprintf(group.call.name, sizeof(group.call.name), "lab%u", number);

    struct mcptt_config *mcptt = &group.call.mcptt;
    snprintf(mcptt->group_id, sizeof(mcptt->group_id), "sip:lab%u@mc.example", number);
    mcptt->local = (struct endpoint){addresses->gateway, (uint16_t)(FIRST_MCPTT_PORT + number)};
    mcptt->remote = (struct endpoint){addresses->phone, mcptt->local.port};

    struct lmr_config *lmr = &group.call.lmr;
    lmr->local = (struct endpoint){addresses->gateway, (uint16_t)(FIRST_LMR_PORT + number)};
    lmr->remote = (struct endpoint){addresses->radio, lmr->local.port};
    lmr->wacn = 0xbee07;
    lmr->system = 0xad5;
    lmr->group = 1 + number;
    lmr->unit = 9001;
    snprintf(lmr->key, sizeof(lmr->key), "radio%u", number);
    return group;
}

void lab_group_add_floor(struct lab_group *group, enum floor_role role)
{
    const struct mcptt_config *mcptt = &group->call.mcptt;
    const unsigned number = mcptt->local.port - FIRST_MCPTT_PORT;
    struct floor_config *floor = &group->call.floor;
    floor->role = role;
    floor->local = mcptt->local;
    floor->remote = mcptt->remote;
    if (number < SEPARATE_FLOOR_PORTS) /* the rest share the voice's */
        floor->local.port = floor->remote.port = (uint16_t)(FIRST_FLOOR_PORT + number);
    snprintf(floor->key, sizeof(floor->key), "floor%u", number);
    group->spk = (struct mc_key){.id = 0x30000000 + number, .rand_size = 16};
    secret_random(group->spk.key, sizeof(group->spk.key));
    secret_random(group->spk.rand, group->spk.rand_size);
}

static void write_endpoint(FILE *out, const char *name, const struct endpoint *endpoint)
{
    char text[ENDPOINT_TEXT_MAX];
    if (endpoint->port)
        fprintf(out, "%s = %s\n", name, endpoint_to_text(endpoint, text));
}

static void write_mcptt(const struct mcptt_config *mcptt, FILE *out)
{
    fprintf(out, "mcptt_id = %s\n", mcptt->group_id);
    write_endpoint(out, "mcptt_local", &mcptt->local);
    write_endpoint(out, "mcptt_remote", &mcptt->remote);
    fprintf(out, "mcptt_payload = %u\n", mcptt->payload_type);
    fprintf(out, "mcptt_clear = %s\n", mcptt->clear ? "yes" : "no");
    fprintf(out, "mcptt_mki_size = %u\n", mcptt->mki_size);
    fprintf(out, "mcptt_roc_trailer = %s\n",
            mcptt->roc_trailer == ROC_TRAILER_NONE ? "none" : "every-packet");
    fprintf(out, "mcptt_fmtp = octet-align=%d;mode-set", mcptt->octet_aligned);
    char separator = '=';
    for (unsigned mode = 0; mode < AMRWB_MODES; mode++)
        if (mcptt->mode_set >> mode & 1) {
            fprintf(out, "%c%u", separator, mode);
            separator = ',';
        }
    fputc('\n', out);
}

/* An end-to-end key is for the radios and the phones alone. */
static bool gateway_has_lmr_key(const struct call_config *call)
{
    return *call->lmr.key && (call->carriage != CARRY_END_TO_END ||
                              directory_system_of(call->lmr.kind) == SYSTEM_TETRA);
}

static void write_lmr(const struct call_config *call, FILE *out)
{
    const struct lmr_config *lmr = &call->lmr;

    fprintf(out, "lmr = %s\n", lmr_kind_names[lmr->kind]);
    fprintf(out, "lmr_role = %s\n", lmr->role == LMR_HOME ? "home" : "serving");
    fprintf(out, "lmr_group = %05x.%03x.%04x\n", lmr->wacn, lmr->system, lmr->group);
    fprintf(out, "lmr_unit = %u\n", lmr->unit);
    write_endpoint(out, "lmr_local", &lmr->local);
    write_endpoint(out, "lmr_remote", &lmr->remote);
    fprintf(out, "lmr_key = %s\n", gateway_has_lmr_key(call) ? lmr->key : "clear");
}

static void write_floor(const struct floor_config *floor, FILE *out)
{
    if (floor->role == FLOOR_NONE)
        return;
    fprintf(out, "floor = %s\n", floor->role == FLOOR_SERVER ? "server" : "participant");
    write_endpoint(out, "floor_local", &floor->local);
    write_endpoint(out, "floor_remote", &floor->remote);
    fprintf(out, "floor_key = %s\n", *floor->key ? floor->key : "clear");
    fprintf(out, "floor_queueing = %s\n", floor->queueing ? "yes" : "no");
}

void lab_group_write(const struct lab_group *group, FILE *out)
{
    if (group->link_of) {
        fprintf(out, "\n[link %s]\ngroup = %s\n", group->call.name, group->link_of);
    } else {
        fprintf(out, "\n[group %s]\n", group->call.name);
        write_mcptt(&group->call.mcptt, out);
        write_floor(&group->call.floor, out);
        fprintf(out, "carriage = %s\n", carriage_names[group->call.carriage]);
    }
    write_lmr(&group->call, out);
    fprintf(out, "dscp = %u\n", group->call.dscp);
    fprintf(out, "jitter_wait = %dms\n", (int)(group->call.jitter_wait / MILLISECOND));
    if (group->call.talk_limit != call_config_defaults(group->call.lmr.kind).talk_limit)
        fprintf(out, "talk_limit = %dms\n", (int)(group->call.talk_limit / MILLISECOND));
    if (group->settings)
        fprintf(out, "%s\n", group->settings);
}

static void write_hex(FILE *out, const char *name, const uint8_t *octets, size_t size)
{
    char hex[2 * MC_RAND_MAX + 1];
    text_to_hex(octets, size, hex);
    fprintf(out, "%s = %s\n", name, hex);
}

void lab_group_write_gmk(const struct lab_group *group, FILE *out)
{
    fprintf(out, "\n[gmk %s]\ngroups = %s\nid = 0x%08x\n", group->call.name,
            group->call.mcptt.group_id, group->gmk.id);
    write_hex(out, "key", group->gmk.key, sizeof(group->gmk.key));
    write_hex(out, "rand", group->gmk.rand, group->gmk.rand_size);
}

void lab_group_write_spk(const struct lab_group *group, FILE *out)
{
    if (!*group->call.floor.key)
        return;
    fprintf(out, "\n[spk %s]\nid = 0x%08x\n", group->call.floor.key, group->spk.id);
    write_hex(out, "key", group->spk.key, sizeof(group->spk.key));
    write_hex(out, "rand", group->spk.rand, group->spk.rand_size);
}

static void write_srtp_key(const struct lab_group *group, FILE *out)
{
    fprintf(out, "\n[srtp %s]\n", group->call.lmr.key);
    write_hex(out, "send_key", group->srtp.send.key, SRTP_KEY_SIZE);
    write_hex(out, "send_salt", group->srtp.send.salt, SRTP_GCM_SALT_SIZE);
    write_hex(out, "receive_key", group->srtp.receive.key, SRTP_KEY_SIZE);
    write_hex(out, "receive_salt", group->srtp.receive.salt, SRTP_GCM_SALT_SIZE);
}

void lab_group_write_lmr_key(const struct lab_group *group, FILE *out)
{
    if (!gateway_has_lmr_key(&group->call))
        return;
    if (directory_system_of(group->call.lmr.kind) == SYSTEM_TETRA) {
        write_srtp_key(group, out);
        return;
    }
    const bool des = group->p25.algorithm == P25_DES;
    fprintf(out, "\n[p25 %s]\nalgorithm = %s\nid = 0x%04x\n", group->call.lmr.key,
            des ? "des" : "aes-256", group->p25.id);
    write_hex(out, "key", group->p25.key, des ? 8 : sizeof(group->p25.key));
}
