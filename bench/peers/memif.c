/* One end of a memif link between two processes.
 * usage: memif reflect SOCKET                              the server: sends every frame back until its input ends
 *        memif WINDOWS TIME_MS FRAME_BYTES SOCKET          the client: keeps IN_FLIGHT frames going round */
#include "ports.h"

#include <pthread.h>

enum { PORT = 0, FILL = 2 };

static struct rte_mempool *start(const char *role, const char *socket) {
  char device[256];
  snprintf(device, sizeof device, "net_memif0,role=%s,socket-abstract=no,socket=%s", role, socket);
  char *args[] = {EAL_ARGS, "--lcores", lcore_map(1), "--vdev", device};
  require(rte_eal_init(RTE_DIM(args), args) >= 0, "DPDK did not start");
  struct rte_mempool *pool = rte_pktmbuf_pool_create("frames", POOL_SIZE, POOL_CACHE, 0, RTE_MBUF_DEFAULT_BUF_SIZE, 0);
  require(pool != NULL, "no memory for the pool");
  start_port(PORT, pool);
  return pool;
}

static void *exit_at_end_of_input(__rte_unused void *argument) {
  while (getchar() != EOF) {}
  _exit(0);
}

static void reflect(const char *socket) {
  pthread_t watcher;
  start("server", socket);
  pthread_create(&watcher, NULL, exit_at_end_of_input, NULL);
  puts("listening");
  fflush(stdout);
  for (;;) {
    struct rte_mbuf *burst[BURST];
    const unsigned count = rte_eth_rx_burst(PORT, 0, burst, BURST);
    for (unsigned sent = 0; sent < count;) sent += rte_eth_tx_burst(PORT, 0, burst + sent, count - sent);
  }
}

static unsigned run_client(void) {
  unsigned packets = 0;
  for (int burst = 0; burst < BURSTS_A_RUN; burst++) packets += bounce(PORT, NULL);
  return packets;
}

int main(int argc, char **argv) {
  if (argc == 3) reflect(argv[2]);
  require(argc == 5, "usage: memif reflect SOCKET, or memif WINDOWS TIME_MS FRAME_BYTES SOCKET");
  const int bytes = atoi(argv[3]);
  struct rte_mempool *pool = start("client", argv[4]);
  usleep(LINK_UP_US);
  bounce(PORT, NULL); /* memif posts its Rx buffers on the first poll. */
  for (int index = 0; index < IN_FLIGHT; index++) {
    struct rte_mbuf *frame = rte_pktmbuf_alloc(pool);
    memset(rte_pktmbuf_append(frame, bytes), FILL, bytes);
    require(rte_eth_tx_burst(PORT, 0, &frame, 1) == 1, "the client refused a frame");
  }
  print_windows(run_client, atoi(argv[1]), atof(argv[2]));
  _exit(0);
}
