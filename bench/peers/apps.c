/* The round trip of rings.c on one thread, with an application between the driver's receive and send.
 * usage: apps WINDOWS TIME_MS vhost|memif route|flows|filter FRAME_BYTES SOCKET
 * TCP/IPv4 frames circulate, each of its own flow and to its own route.
 *   route   looks the destination up among 65,536 prefixes, lowers the TTL, mends the checksum, writes both MACs
 *   flows   finds the 5-tuple in a table of 65,536 flows and adds to its packet and byte counts
 *   filter  runs FILTER, compiled by libpcap and then to machine code; every frame passes */
#include "ports.h"

#include <pcap/pcap.h>
#include <rte_bpf.h>
#include <rte_hash.h>
#include <rte_hash_crc.h>
#include <rte_lpm.h>

#define FILTER "tcp dst port 443 and dst net 10.0.0.0/8 and not src host 192.0.2.1"
#define FRAME(mbuf) rte_pktmbuf_mtod(mbuf, uint8_t *)

enum { ENTRIES = 65536, ENTRY_STEP = 257, HOPS = 16, MACS = 12, IP = 14, TCP = 34, FILL = 2, LONGEST_TTL = 255 };

struct key {
  uint8_t addresses_and_ports[12];
  uint32_t protocol;
};

static application *work;
static struct rte_lpm *routes;
static uint8_t next_hops[HOPS][MACS];
static struct rte_hash *flow_table;
static struct {
  uint64_t packets, bytes;
} counts[2 * ENTRIES];
static struct rte_bpf_jit program;

static uint32_t prefix_of(int entry) { return RTE_IPV4(10, 0, 0, 0) | entry << 8; }

static void write_entry(uint8_t *frame, int bytes, int entry) {
  struct rte_ipv4_hdr ip = {.version_ihl = RTE_IPV4_VHL_DEF, .total_length = rte_cpu_to_be_16(bytes - IP),
                            .time_to_live = 64, .next_proto_id = IPPROTO_TCP,
                            .src_addr = RTE_BE32(RTE_IPV4(198, 18, 0, 1)), .dst_addr = rte_cpu_to_be_32(prefix_of(entry) | 1)};
  const struct rte_tcp_hdr tcp = {.src_port = rte_cpu_to_be_16(entry), .dst_port = RTE_BE16(443), .data_off = 0x50};
  ip.hdr_checksum = rte_ipv4_cksum(&ip);
  memset(frame, FILL, bytes);
  ((struct rte_ether_hdr *)frame)->ether_type = RTE_BE16(RTE_ETHER_TYPE_IPV4);
  memcpy(frame + IP, &ip, sizeof ip);
  memcpy(frame + TCP, &tcp, sizeof tcp);
}

static void write_frame(uint8_t *frame, int bytes, int index) { write_entry(frame, bytes, index * ENTRY_STEP); }

static int has_good_header(const uint8_t *frame, __rte_unused int bytes) {
  return rte_raw_cksum(frame + IP, sizeof(struct rte_ipv4_hdr)) == 0xffff;
}

static void route(struct rte_mbuf **burst, unsigned count) {
  for (unsigned index = 0; index < count; index++) {
    uint8_t *frame = FRAME(burst[index]);
    struct rte_ipv4_hdr *ip = (void *)(frame + IP);
    uint32_t hop;
    require(((struct rte_ether_hdr *)frame)->ether_type == RTE_BE16(RTE_ETHER_TYPE_IPV4), "a packet is not IPv4");
    require(rte_lpm_lookup(routes, rte_be_to_cpu_32(ip->dst_addr), &hop) == 0, "a packet has no route");
    /* The frames circulate, so a TTL that has run out starts again. */
    const uint8_t ttl = ip->time_to_live > 1 ? ip->time_to_live - 1 : LONGEST_TTL;
    ip->hdr_checksum = (ip->hdr_checksum + ip->time_to_live + (uint16_t)~ttl) % 0xffff;
    ip->time_to_live = ttl;
    memcpy(frame, next_hops[hop], MACS);
  }
}

static void prepare_route(void) {
  routes = rte_lpm_create("routes", 0, &(struct rte_lpm_config){.max_rules = ENTRIES, .number_tbl8s = 256});
  memset(next_hops, FILL, sizeof next_hops);
  for (int entry = 0; entry < ENTRIES; entry++)
    require(rte_lpm_add(routes, prefix_of(entry), 24, entry % HOPS) == 0, "a route was refused");
}

static struct key key_of(const uint8_t *frame) {
  const struct rte_ipv4_hdr *ip = (const void *)(frame + IP);
  struct key key = {.protocol = ip->next_proto_id};
  memcpy(key.addresses_and_ports, frame + IP + offsetof(struct rte_ipv4_hdr, src_addr), sizeof key.addresses_and_ports);
  return key;
}

static void flows(struct rte_mbuf **burst, unsigned count) {
  struct key keys[BURST];
  const void *pointers[BURST];
  int32_t found[BURST];
  for (unsigned index = 0; index < count; index++) {
    keys[index] = key_of(FRAME(burst[index]));
    pointers[index] = &keys[index];
  }
  rte_hash_lookup_bulk(flow_table, pointers, count, found);
  for (unsigned index = 0; index < count; index++) {
    require(found[index] >= 0, "a packet has no flow");
    counts[found[index]].packets++;
    counts[found[index]].bytes += burst[index]->pkt_len;
  }
}

static void prepare_flows(void) {
  flow_table = rte_hash_create(&(struct rte_hash_parameters){
      .name = "flows", .entries = 2 * ENTRIES, .key_len = sizeof(struct key), .hash_func = rte_hash_crc});
  for (int entry = 0; entry < ENTRIES; entry++) {
    uint8_t frame[RTE_ETHER_MIN_LEN];
    write_entry(frame, sizeof frame, entry);
    const struct key key = key_of(frame);
    require(rte_hash_add_key(flow_table, &key) >= 0, "a flow was refused");
  }
}

static void filter(struct rte_mbuf **burst, unsigned count) {
  for (unsigned index = 0; index < count; index++) require(program.func(burst[index]) != 0, "a packet did not pass");
}

static void prepare_filter(void) {
  struct bpf_program classic;
  require(pcap_compile(pcap_open_dead(DLT_EN10MB, UINT16_MAX), &classic, FILTER, 1, PCAP_NETMASK_UNKNOWN) == 0 &&
              rte_bpf_get_jit(rte_bpf_load(rte_bpf_convert(&classic)), &program) == 0 && program.func,
          "the filter did not compile");
}

static unsigned run_driver(void) {
  unsigned packets = 0;
  for (int burst = 0; burst < BURSTS_A_RUN; burst++) {
    bounce(DEVICE, NULL);
    packets += bounce(DRIVER, work);
  }
  return packets;
}

int main(int argc, char **argv) {
  static const struct {
    const char *name;
    application *work;
    void (*prepare)(void);
  } applications[] = {{"route", route, prepare_route}, {"flows", flows, prepare_flows}, {"filter", filter, prepare_filter}};
  unsigned chosen = 0;
  while (argc == 7 && chosen < RTE_DIM(applications) && strcmp(argv[4], applications[chosen].name) != 0) chosen++;
  require(argc == 7 && chosen < RTE_DIM(applications),
          "usage: apps WINDOWS TIME_MS vhost|memif route|flows|filter FRAME_BYTES SOCKET");
  const int bytes = atoi(argv[5]);
  struct rte_mempool *pool = start_ports(argv[3], argv[6], 1);
  applications[chosen].prepare();
  work = applications[chosen].work;
  send_frames(pool, bytes, write_frame);

  print_windows(run_driver, atoi(argv[1]), atof(argv[2]));
  verify_frames(bytes, has_good_header);
  _exit(0);
}
