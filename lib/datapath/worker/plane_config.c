#include "lib/datapath/worker/plane_config.h"

#include <sched.h>

#include "base/util.h"

unsigned plane_config_workers(const struct plane_config *config)
{
    return config->workers ? config->workers : MAX(config->core_count, 1);
}

static bool check_workers(const struct plane_config *config, struct error *error)
{
    const unsigned workers = plane_config_workers(config);
    if (workers > PLANE_MAX_WORKERS)
        return failure(error, "%u workers are more than the limit of %d", workers,
                       PLANE_MAX_WORKERS);
    if (config->core_count && config->core_count != workers)
        return failure(error, "%u workers need as many cores, not %u", workers, config->core_count);
    for (unsigned i = 0; i < config->core_count; i++) {
        if (config->cores[i] >= CPU_SETSIZE)
            return failure(error, "core %u is beyond the limit of %d", config->cores[i],
                           CPU_SETSIZE - 1);
        for (unsigned j = 0; j < i; j++)
            if (config->cores[j] == config->cores[i])
                return failure(error, "core %u is given twice", config->cores[i]);
    }
    return true;
}

static bool check_beside(const struct port_config *port, const struct device *device,
                         const struct port_config *other, struct error *error)
{
    struct device other_device;
    if (!device_from_text(other->device, &other_device, error))
        return false;
    if (device_is_kernel(device) && device_is_kernel(&other_device) &&
        device->kind != other_device.kind && !strcmp(device->name, other_device.name))
        return failure(error, "port %s opens %s with another driver", other->name, device->name);
    for (unsigned i = 0; i < port->address_count; i++) {
        char text[ENDPOINT_TEXT_MAX];
        if (port_has_address(other, &port->addresses[i].ip))
            return failure(error, "port %s has address %s too", other->name,
                           ip_to_text(&port->addresses[i].ip, text));
    }
    return true;
}

static bool check_port(const struct plane_config *config, unsigned index, struct error *error)
{
    const struct port_config *port = &config->ports[index];
    struct device device;
    if (!port_check(port, error) || !device_from_text(port->device, &device, error))
        return false;
    if (device.kind == DEVICE_PCI && config->hugepages == HUGEPAGES_OFF)
        return failure(error, "a PCI device needs hugepages");
    for (unsigned i = 0; i < index; i++)
        if (!check_beside(port, &device, &config->ports[i], error))
            return false;
    return true;
}

bool plane_config_check(const struct plane_config *config, struct error *error)
{
    if (!config->port_count || config->port_count > PLANE_MAX_PORTS)
        return failure(error, "there must be 1 to %d ports", PLANE_MAX_PORTS);
    for (unsigned i = 0; i < config->port_count; i++)
        if (!check_port(config, i, error))
            return failure_in(error, "port %s", config->ports[i].name);
    return check_workers(config, error);
}

bool plane_config_check_flow(const struct plane_config *config, const struct endpoint *local,
                             const struct endpoint *remote, struct error *error)
{
    const struct port_config *port = config->ports, *end = port + config->port_count;
    while (port < end && !port_has_address(port, &local->ip))
        port++;
    char here[ENDPOINT_TEXT_MAX], there[ENDPOINT_TEXT_MAX];
    if (port == end)
        return failure(error, "no port has the address %s", ip_to_text(&local->ip, here));
    if (!local->port)
        return failure(error, "%s has no UDP port", ip_to_text(&local->ip, here));
    if (!remote->port)
        return true;
    if (ip_is_v4(&local->ip) != ip_is_v4(&remote->ip))
        return failure(error, "%s and %s are of different IP versions",
                       ip_to_text(&local->ip, here), ip_to_text(&remote->ip, there));
    if (!net_is_host_address(&remote->ip))
        return failure(error, "%s is not a host's address", ip_to_text(&remote->ip, there));
    if (!port_next_hop(port, &remote->ip))
        return failure(error, "no route to %s: it is outside port %s's subnets, with no gateway",
                       ip_to_text(&remote->ip, there), port->name);
    return true;
}
