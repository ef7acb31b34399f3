#include "lib/datapath/net/kernel.h"

#include <dirent.h>
#include <limits.h>
#include <linux/ethtool.h>
#include <linux/if_packet.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/text.h"
#include "base/util.h"

static bool ask(const struct kernel_link *link, unsigned long question, struct ifreq *request)
{
    snprintf(request->ifr_name, sizeof(request->ifr_name), "%s", link->name);
    return !ioctl(link->control, question, request);
}

static bool has_flag(const struct kernel_link *link, int flag)
{
    struct ifreq request = {0};
    return ask(link, SIOCGIFFLAGS, &request) && request.ifr_flags & flag;
}

bool kernel_link_open(struct kernel_link *link, const char *name, struct error *error)
{
    *link = (struct kernel_link){
        .name = name,
        .control = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0),
        .packet_socket = -1,
    };
    return ask(link, SIOCGIFINDEX, &(struct ifreq){0}) ||
           failure(error, "cannot find interface %s: %m", name);
}

void kernel_link_close(struct kernel_link *link)
{
    if (link->name && link->control >= 0)
        close(link->control);
}

bool kernel_link_is_up(const struct kernel_link *link)
{
    /* IFF_RUNNING follows the carrier up to a second late, so ask the driver first. */
    struct ethtool_value carrier = {.cmd = ETHTOOL_GLINK};
    if (ask(link, SIOCETHTOOL, &(struct ifreq){.ifr_data = (void *)&carrier}))
        return carrier.data;
    return has_flag(link, IFF_RUNNING);
}

bool kernel_link_is_promiscuous(const struct kernel_link *link)
{
    return has_flag(link, IFF_PROMISC);
}

unsigned kernel_link_queues(const struct kernel_link *link)
{
    struct ethtool_channels channels = {.cmd = ETHTOOL_GCHANNELS};
    ask(link, SIOCETHTOOL, &(struct ifreq){.ifr_data = (void *)&channels});
    return MAX(channels.combined_count + channels.rx_count, 1);
}

static bool is_packet_socket_on(int descriptor, int interface)
{
    struct sockaddr_ll address = {0};
    socklen_t size = sizeof(address);
    return !getsockname(descriptor, (struct sockaddr *)&address, &size) &&
           address.sll_family == AF_PACKET && address.sll_ifindex == interface;
}

void kernel_link_adopt_packet_socket(struct kernel_link *link)
{
    struct ifreq request = {0};
    DIR *descriptors = ask(link, SIOCGIFINDEX, &request) ? opendir("/proc/self/fd") : NULL;
    if (!descriptors)
        return;
    for (const struct dirent *entry; (entry = readdir(descriptors));) {
        uint64_t number;
        if (text_to_number(entry->d_name, INT_MAX, &number) &&
            is_packet_socket_on((int)number, request.ifr_ifindex))
            link->packet_socket = (int)number;
    }
    closedir(descriptors);
    setsockopt(link->packet_socket, SOL_PACKET, PACKET_IGNORE_OUTGOING, &(int){1}, sizeof(int));
}

uint64_t kernel_link_missed(struct kernel_link *link)
{
    struct tpacket_stats since_last;
    socklen_t size = sizeof(since_last);
    if (!getsockopt(link->packet_socket, SOL_PACKET, PACKET_STATISTICS, &since_last, &size))
        link->missed += since_last.tp_drops;
    return link->missed;
}
