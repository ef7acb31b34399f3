#include "lib/datapath/worker/network.h"

#include <stdlib.h>

static uint8_t device_index(struct network *network, const char *text)
{
    struct device device;
    struct error ignored;
    device_from_text(text, &device, &ignored);
    for (unsigned i = 0; i < network->device_count; i++) {
        const struct device *known = &network->devices[i];
        if (network->offline || (known->kind == device.kind && !strcmp(known->name, device.name)))
            return (uint8_t)i;
    }
    network->devices[network->device_count] = device;
    return (uint8_t)network->device_count++;
}

bool network_init(struct network *network, const struct plane_config *config, bool offline)
{
    const size_t workers = offline ? 1 : plane_config_workers(config);
    network->offline = offline;
    network->port_count = config->port_count;
    for (unsigned i = 0; i < config->port_count; i++) {
        const struct port_config *port = &config->ports[i];
        network->ports[i] = *port;
        network->port_devices[i] = device_index(network, port->device);
        for (unsigned j = 0; j < port->address_count; j++) {
            struct site *site = &network->sites[network->site_count++];
            *site = (struct site){
                .ip = port->addresses[j].ip,
                .port = (uint8_t)i,
                .device = network->port_devices[i],
                .vlan = port->vlan,
                .flows = calloc(workers * UDP_PORTS, sizeof(*site->flows)),
                .owners = calloc(UDP_PORTS, sizeof(*site->owners)),
                .strays = calloc(UDP_PORTS, sizeof(*site->strays)),
            };
            if (!site->flows || !site->owners || !site->strays)
                return false;
        }
    }
    return true;
}

void network_free(struct network *network)
{
    for (unsigned i = 0; i < network->site_count; i++) {
        free(network->sites[i].flows);
        free(network->sites[i].owners);
        free(network->sites[i].strays);
    }
}

void network_set_mac(struct network *network, unsigned device, struct mac mac)
{
    for (unsigned i = 0; i < network->port_count; i++)
        if (network->port_devices[i] == device && !mac_is_set(&network->ports[i].mac))
            network->ports[i].mac = mac;
}
