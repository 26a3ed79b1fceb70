/* The round trip through one of DPDK's software NICs, with no offloads: driver Tx, device, driver Rx.
 * usage: rings WINDOWS TIME_MS vhost|memif|memif-zero-copy FRAME_BYTES THREADS SOCKET */
#include "ports.h"

enum { FILL = 2 };

static volatile int stopping;
static int threads;

static int run_device(__rte_unused void *argument) {
  while (!stopping) bounce(DEVICE, NULL);
  return 0;
}

static unsigned run_driver(void) {
  unsigned packets = 0;
  for (int burst = 0; burst < BURSTS_A_RUN; burst++) {
    if (threads == 1) bounce(DEVICE, NULL);
    packets += bounce(DRIVER, NULL);
  }
  return packets;
}

static void fill(uint8_t *frame, int bytes, __rte_unused int index) { memset(frame, FILL, bytes); }

static int is_filled(const uint8_t *frame, int bytes) { return frame[0] == FILL && frame[bytes - 1] == FILL; }

int main(int argc, char **argv) {
  require(argc == 7, "usage: rings WINDOWS TIME_MS vhost|memif|memif-zero-copy FRAME_BYTES THREADS SOCKET");
  const int bytes = atoi(argv[4]);
  threads = atoi(argv[5]);
  send_frames(start_ports(argv[3], argv[6], threads), bytes, fill);

  if (threads == 2) rte_eal_remote_launch(run_device, NULL, 1);
  print_windows(run_driver, atoi(argv[1]), atof(argv[2]));
  stopping = 1;
  rte_eal_mp_wait_lcore();
  verify_frames(bytes, is_filled);
  _exit(0);
}
