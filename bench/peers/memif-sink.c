/* A memif server that frees whatever a client sends, and times that: one judge for every generator.
 *   memif-sink WINDOWS MILLISECONDS BYTES CORE SOCKET */
#include "memif-server.h"

enum { SINK_BURST = 128, SETTLE_MS = 800, PATIENCE_MS = 30000 };

static unsigned frame_bytes;

static unsigned drain(void) {
  unsigned total = 0;
  for (int poll = 0; poll < BURSTS_A_RUN; poll++) {
    struct rte_mbuf *burst[SINK_BURST];
    const unsigned count = rte_eth_rx_burst(0, 0, burst, SINK_BURST);
    require(count == 0 || burst[0]->pkt_len == frame_bytes, "a frame has the wrong length");
    rte_pktmbuf_free_bulk(burst, count);
    total += count;
  }
  return total;
}

int main(int argc, char **argv) {
  require(argc == 6, "usage: memif-sink WINDOWS MILLISECONDS BYTES CORE SOCKET");
  frame_bytes = atoi(argv[3]);
  start_memif_server(argv[4], argv[5]);
  for (const double start = now_ns(); drain() == 0; usleep(1000))
    require(now_ns() - start < PATIENCE_MS * 1e6, "no generator came");
  for (const double start = now_ns(); now_ns() - start < SETTLE_MS * 1e6;) drain();
  print_windows(drain, atoi(argv[1]), atof(argv[2]));
  _exit(0);
}
