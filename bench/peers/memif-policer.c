/* A device whose capacity is known: a memif server that sends frames back, and drops those over a rate.
 * It runs until SIGTERM or for SECONDS, and then prints the frames that it received and sent as a JSON array.
 *   memif-policer FRAMES_A_SECOND SECONDS CORE SOCKET */
#include "memif-server.h"

#include <signal.h>

#include <rte_cycles.h>

/* The depth of the token bucket. */
static const double BUCKET_SECONDS = 0.02;

static volatile sig_atomic_t is_stopped;

static void stop(int signal) { is_stopped = signal; }

static void police(double pps) {
  const double depth = pps * BUCKET_SECONDS;
  double tokens = depth;
  uint64_t received = 0, sent = 0, last = rte_rdtsc();
  while (!is_stopped) {
    struct rte_mbuf *burst[BURST];
    const unsigned count = rte_eth_rx_burst(0, 0, burst, BURST);
    const uint64_t now = rte_rdtsc();
    tokens = RTE_MIN(depth, tokens + (now - last) * pps / rte_get_tsc_hz());
    last = now;
    const unsigned passed = RTE_MIN(count, (unsigned)tokens);
    tokens -= passed;
    rte_pktmbuf_free_bulk(burst + passed, count - passed);
    unsigned taken = 0;
    while (taken < passed && !is_stopped) taken += rte_eth_tx_burst(0, 0, burst + taken, passed - taken);
    received += count;
    sent += taken;
  }
  printf("[%lu,%lu]\n", received, sent);
  fflush(stdout);
}

int main(int argc, char **argv) {
  require(argc == 5, "usage: memif-policer FRAMES_A_SECOND SECONDS CORE SOCKET");
  start_memif_server(argv[3], argv[4]);
  signal(SIGALRM, stop);
  signal(SIGTERM, stop);
  alarm(atoi(argv[2]));
  police(atof(argv[1]));
  _exit(0);
}
