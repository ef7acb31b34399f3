#include "lib/control/config/node.h"

#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/text.h"

/* "2,4-7" */
static bool parse_cores(const struct section *section, const struct setting *setting,
                        const char *text, void *field, struct error *error)
{
    struct core_list *list = field;
    while (*(text += strspn(text, ", "))) {
        char *end;
        const unsigned long first = strtoul(text, &end, 10);
        const unsigned long last = *end == '-' ? strtoul(end + 1, &end, 10) : first;
        if (end == text || last < first || last >= CPU_SETSIZE)
            return failure(error, "expected core numbers such as 2,4-7");
        if (last - first >= PLANE_MAX_WORKERS - list->count)
            return failure(error, "more than the limit of %d cores", PLANE_MAX_WORKERS);
        for (unsigned long core = first; core <= last; core++)
            list->cores[list->count++] = core;
        text = end;
    }
    return true;
}

static void node_defaults(struct section *section)
{
    struct node_config *node = section->values;
    node->isa = codec_best_isa();
    node->keyset = 1;
    node->drain_time = 10 * SECOND;
}

static bool node_finish(struct section *section, struct error *error)
{
    struct node_config *node = section->values;
    if (!strchr(node->identity, '@'))
        return section_failure(section, "identity", error,
                               "expected a user and a domain, as in sip:gateway@iwf.example");
    struct error cause;
    if (!codec_check_isa(node->isa, &cause))
        return section_failure(section, "isa", error, "%s", cause.text);
    if (node->plane.workers && node->cores.count && node->plane.workers != node->cores.count)
        return section_failure(section, "cores", error, "names %u cores for %u workers",
                               node->cores.count, node->plane.workers);
    if (*node->state_key && !section_require(section, "state", "state_key needs it", error))
        return false;
    if (*node->state && !*node->state_key)
        snprintf(node->state_key, sizeof(node->state_key), "%.*s.key", PATH_MAX - 5, node->state);
    memcpy(node->plane.cores, node->cores.cores, sizeof(node->plane.cores));
    node->plane.core_count = node->cores.count;
    return true;
}

/* Adds the ports one at a time, so that the first to be refused is the one at fault. */
static bool node_gather_ports(const struct section *section, const struct config *config,
                              struct error *error)
{
    struct plane_config *plane = &((struct node_config *)section->values)->plane;
    const struct section_list ports = config_sections(config, &port_section);
    if (!ports.count)
        return failure(error, "%s: there is no [port NAME] section", config_path(config));
    const unsigned core_count = plane->core_count;
    plane->core_count = 0;
    for (size_t i = 0; i < ports.count; i++) {
        if (i == PLANE_MAX_PORTS)
            return section_failure(ports.items[i], NULL, error, "more than the limit of %d ports",
                                   PLANE_MAX_PORTS);
        plane->ports[plane->port_count++] = *(const struct port_config *)ports.items[i]->values;
        if (!plane_config_check(plane, error))
            return failure_in(error, "%s:%u", ports.items[i]->file, ports.items[i]->line);
    }
    plane->core_count = core_count;
    if (plane_config_check(plane, error))
        return true;
    section_blame(section, "cores", error);
    return false;
}

#define NODE(name, parser, member) SETTING(name, parser, struct node_config, member)

const struct section_type node_section = {
    .kind = "node",
    .fixed = true,
    .size = sizeof(struct node_config),
    .defaults = node_defaults,
    .finish = node_finish,
    .check = node_gather_ports,
    .settings =
        (const struct setting[]){
            {NODE("identity", parse_uri, identity), .required = true},
            {NODE("keys", parse_path, keys)},
            {NODE("state", parse_path, state)},
            {NODE("state_key", parse_path, state_key)},
            {NODE("socket", parse_path, socket)},
            {NODE("engine", parse_choice, engine), CHOICES_FROM(codec_engine_names)},
            {NODE("isa", parse_choice, isa), CHOICES_FROM(codec_isa_names)},
            {NODE("keyset", parse_number, keyset), .min = 1, .max = UINT8_MAX},
            {NODE("drain_time", parse_duration, drain_time), .max = 3600 * SECOND},
            {NODE("workers", parse_number, plane.workers), .min = 1, .max = PLANE_MAX_WORKERS},
            {NODE("cores", parse_cores, cores)},
            {NODE("spin", parse_flag, plane.spin)},
            {NODE("hugepages", parse_choice, plane.hugepages), CHOICES("auto", "yes", "no")},
            {NODE("max_spurts", parse_number, plane.max_spurts), .max = 1000000},
            {NODE("standby", parse_flag, plane.standby)},
            {0},
        },
};

static bool parse_device(const struct section *section, const struct setting *setting,
                         const char *text, void *field, struct error *error)
{
    struct device device;
    if (!device_from_text(text, &device, error))
        return false;
    if (device.kind != DEVICE_MEMIF)
        return parse_text(section, setting, text, field, error);
    char path[DEVICE_NAME_MAX];
    if (!parse_path(section, &(struct setting){.size = sizeof(path)}, device.name, path, error))
        return false;
    /* DPDK's driver refuses a relative path. */
    char folder[PATH_MAX] = "";
    if (*path != '/' && !getcwd(folder, sizeof(folder)))
        return failure(error, "cannot tell the working directory");
    if (strlen(folder) + 1 + strlen(path) >= sizeof(path))
        return failure(error, "the whole path is longer than the limit of %zu bytes",
                       sizeof(path) - 2);
    stpcpy(stpcpy(stpcpy(stpcpy(field, "memif:"), folder), *folder ? "/" : ""), path);
    return true;
}

static bool add_each(const struct section *section, const char *text,
                     bool (*add)(struct port_config *, const char *, struct error *),
                     struct error *error)
{
    struct text_list list = {0};
    bool good = parse_list(section, NULL, text, &list, error);
    for (size_t i = 0; good && i < list.count; i++)
        good = add(section->values, list.items[i], error);
    text_list_free(&list);
    return good;
}

static bool parse_addresses(const struct section *section, const struct setting *setting,
                            const char *text, void *field, struct error *error)
{
    return add_each(section, text, port_add_address, error);
}

static bool parse_gateways(const struct section *section, const struct setting *setting,
                           const char *text, void *field, struct error *error)
{
    return add_each(section, text, port_add_gateway, error);
}

static bool parse_mac(const struct section *section, const struct setting *setting,
                      const char *text, void *field, struct error *error)
{
    return port_set_mac(section->values, text, error);
}

static bool port_finish(struct section *section, struct error *error)
{
    struct port_config *port = section->values;
    snprintf(port->name, sizeof(port->name), "%s", section->name);
    if (port_check(port, error))
        return true;
    section_blame(section, NULL, error);
    return false;
}

#define PORT(name, parser, member) SETTING(name, parser, struct port_config, member)

const struct section_type port_section = {
    .kind = "port",
    .named = true,
    .fixed = true,
    .size = sizeof(struct port_config),
    .finish = port_finish,
    .settings =
        (const struct setting[]){
            {PORT("device", parse_device, device), .required = true},
            {PORT("address", parse_addresses, addresses), .required = true},
            {PORT("gateway", parse_gateways, gateways)},
            {PORT("vlan", parse_number, vlan), .max = VLAN_MAX},
            {PORT("mac", parse_mac, mac)},
            {0},
        },
};

static void log_defaults(struct section *section)
{
    ((struct log_config *)section->values)->level = LOG_LEVEL_INFO;
}

const struct section_type log_section = {
    .kind = "log",
    .size = sizeof(struct log_config),
    .defaults = log_defaults,
    .settings =
        (const struct setting[]){
            {SETTING("level", parse_choice, struct log_config, level),
             CHOICES("error", "warning", "info", "debug")},
            {SETTING("spurts", parse_path, struct log_config, spurts)},
            {0},
        },
};

/* A bare port is on loopback. */
static bool parse_listen(const struct section *section, const struct setting *setting,
                         const char *text, void *field, struct error *error)
{
    uint64_t port;
    if (!text_to_number(text, UINT16_MAX, &port) || !port)
        return parse_endpoint(section, setting, text, field, error);
    *(struct endpoint *)field = (struct endpoint){ip_from_v4((uint8_t[]){127, 0, 0, 1}), port};
    return true;
}

const struct section_type metrics_section = {
    .kind = "metrics",
    .fixed = true,
    .size = sizeof(struct metrics_config),
    .settings =
        (const struct setting[]){
            {SETTING("listen", parse_listen, struct metrics_config, listen)},
            {SETTING("per_group", parse_flag, struct metrics_config, per_group)},
            {0},
        },
};
