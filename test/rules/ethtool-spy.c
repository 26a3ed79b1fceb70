/* Preloaded into ethtool in place of a kernel: prints the flow rule that it would have been given. */
#include <linux/ethtool.h>
#include <net/if.h>
#include <stdio.h>

#define SHOW(name, member) show(name, &rule->h_##member, &rule->m_##member, sizeof rule->h_##member)

static void show(const char *name, const void *value, const void *mask, size_t bytes) {
  printf("%s ", name);
  for (size_t at = 0; at < bytes; at++) printf("%02x", ((const unsigned char *)value)[at]);
  printf(" ");
  for (size_t at = 0; at < bytes; at++) printf("%02x", ((const unsigned char *)mask)[at]);
  printf("\n");
}

int ioctl(int socket, unsigned long request, struct ifreq *interface) {
  const struct ethtool_rxnfc *command = (void *)interface->ifr_data;
  const struct ethtool_rx_flow_spec *rule = &command->fs;
  if (command->cmd != ETHTOOL_SRXCLSRLINS) return -1;
  printf("action %llu %u\n", rule->ring_cookie, rule->location);
  switch (rule->flow_type & ~(FLOW_EXT | FLOW_MAC_EXT)) {
  case ETHER_FLOW:
    SHOW("destinationMac", u.ether_spec.h_dest);
    SHOW("sourceMac", u.ether_spec.h_source);
    SHOW("etherType", u.ether_spec.h_proto);
    break;
  case IPV4_USER_FLOW:
    SHOW("protocol", u.usr_ip4_spec.proto);
    /* fall through */
  case TCP_V4_FLOW:
  case UDP_V4_FLOW:
  case SCTP_V4_FLOW:
    SHOW("source4", u.tcp_ip4_spec.ip4src);
    SHOW("destination4", u.tcp_ip4_spec.ip4dst);
    SHOW("sourcePort", u.tcp_ip4_spec.psrc);
    SHOW("destinationPort", u.tcp_ip4_spec.pdst);
    SHOW("tos", u.tcp_ip4_spec.tos);
    break;
  case IPV6_USER_FLOW:
    SHOW("protocol", u.usr_ip6_spec.l4_proto);
    /* fall through */
  default:
    SHOW("source6", u.tcp_ip6_spec.ip6src);
    SHOW("destination6", u.tcp_ip6_spec.ip6dst);
    SHOW("sourcePort", u.tcp_ip6_spec.psrc);
    SHOW("destinationPort", u.tcp_ip6_spec.pdst);
    SHOW("tos", u.tcp_ip6_spec.tclass);
  }
  if (rule->flow_type & FLOW_MAC_EXT) SHOW("destinationMac", ext.h_dest);
  SHOW("tpid", ext.vlan_etype);
  SHOW("tci", ext.vlan_tci);
  SHOW("userDef", ext.data[1]);
  return 0;
}
