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
            struct local_address *address = &network->addresses[network->address_count++];
            *address = (struct local_address){
                .ip = port->addresses[j].ip,
                .port = (uint8_t)i,
                .device = network->port_devices[i],
                .vlan = port->vlan,
                .flows = calloc(workers * UDP_PORTS, sizeof(*address->flows)),
                .owners = calloc(UDP_PORTS, sizeof(*address->owners)),
                .strays = calloc(UDP_PORTS, sizeof(*address->strays)),
            };
            if (!address->flows || !address->owners || !address->strays)
                return false;
        }
    }
    return true;
}

void network_free(struct network *network)
{
    for (unsigned i = 0; i < network->address_count; i++) {
        free(network->addresses[i].flows);
        free(network->addresses[i].owners);
        free(network->addresses[i].strays);
    }
}

void network_set_mac(struct network *network, unsigned device, struct mac mac)
{
    for (unsigned i = 0; i < network->port_count; i++)
        if (network->port_devices[i] == device && !mac_is_set(&network->ports[i].mac))
            network->ports[i].mac = mac;
}
