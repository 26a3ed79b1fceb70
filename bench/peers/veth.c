/* Frames that go round a veth, with one of DPDK's ports on each end and one thread for both.
 * usage: veth WINDOWS TIME_MS af_packet|af_xdp FRAME_BYTES NEAR FAR */
#include "ports.h"

enum { FILL = 2 };

static unsigned run_both(void) {
  unsigned packets = 0;
  for (int burst = 0; burst < BURSTS_A_RUN / 8; burst++) {
    bounce(DEVICE, NULL);
    packets += bounce(DRIVER, NULL);
  }
  return packets;
}

/* An EtherType that the host's stack has no use for. */
static void fill(uint8_t *frame, int bytes, __rte_unused int index) { memset(frame, FILL, bytes); }

int main(int argc, char **argv) {
  require(argc == 7, "usage: veth WINDOWS TIME_MS af_packet|af_xdp FRAME_BYTES NEAR FAR");
  char near[256], far[256];
  snprintf(near, sizeof near, "net_%s0,iface=%s", argv[3], argv[5]);
  snprintf(far, sizeof far, "net_%s1,iface=%s", argv[3], argv[6]);
  char *args[] = {EAL_ARGS, "--lcores", lcore_map(1), "--vdev", near, "--vdev", far};
  require(rte_eal_init(RTE_DIM(args), args) >= 0, "DPDK did not start");
  /* net_af_xdp keeps 4,096 buffers in each port's fill ring. */
  struct rte_mempool *pool = rte_pktmbuf_pool_create("frames", 2 * POOL_SIZE, POOL_CACHE, 0, RTE_MBUF_DEFAULT_BUF_SIZE, 0);
  require(pool != NULL, "no memory for the pool");
  start_port(DEVICE, pool);
  start_port(DRIVER, pool);
  usleep(LINK_UP_US);
  send_frames(pool, atoi(argv[4]), fill);
  print_windows(run_both, atoi(argv[1]), atof(argv[2]));
  _exit(0);
}
