/* Two of DPDK's software ports, joined by a socket: one plays the device, and the other its driver. */
#pragma once
#include "peer.h"

#include <rte_ethdev.h>

enum { DEVICE = 0, DRIVER = 1, RING_SIZE = 1024, POOL_SIZE = 8191, BURSTS_A_RUN = 64, LINK_UP_US = 300000 };

typedef void application(struct rte_mbuf **burst, unsigned count);

/* Receives a burst, lets `work` at it unless that is NULL, and sends it back. */
static inline unsigned bounce(int port, application *work) {
  struct rte_mbuf *burst[BURST];
  const unsigned count = rte_eth_rx_burst(port, 0, burst, BURST);
  if (count == 0) return 0;
  if (work) work(burst, count);
  require(rte_eth_tx_burst(port, 0, burst, count) == count, "a Tx ring was full");
  return count;
}

static inline void start_port(int port, struct rte_mempool *pool) {
  const struct rte_eth_conf no_offloads = {0};
  require(rte_eth_dev_configure(port, 1, 1, &no_offloads) == 0 &&
              rte_eth_rx_queue_setup(port, 0, RING_SIZE, 0, NULL, pool) == 0 &&
              rte_eth_tx_queue_setup(port, 0, RING_SIZE, 0, NULL) == 0 && rte_eth_dev_start(port) == 0,
          "a port did not start");
}

/* Starts DPDK and both ports, and returns their pool. `kind` is vhost, memif or memif-zero-copy. */
static inline struct rte_mempool *start_ports(const char *kind, const char *socket, int threads) {
  char device[256], driver[256];
  if (strcmp(kind, "vhost") == 0) {
    snprintf(device, sizeof device, "net_vhost0,iface=%s", socket);
    snprintf(driver, sizeof driver,
             "net_virtio_user0,path=%s,packed_vq=1,in_order=1,mrg_rxbuf=0,vectorized=1,queue_size=%d", socket, RING_SIZE);
  } else {
    snprintf(device, sizeof device, "net_memif0,role=server,socket=%s", socket);
    snprintf(driver, sizeof driver, "net_memif1,role=client,socket=%s,zero-copy=%s", socket,
             strcmp(kind, "memif") == 0 ? "no" : "yes");
  }
  char *args[] = {EAL_ARGS, "--single-file-segments", "--lcores", lcore_map(threads), "--vdev", device};
  require(rte_eal_init(RTE_DIM(args), args) >= 0, "DPDK did not start");
  struct rte_mempool *pool = rte_pktmbuf_pool_create("frames", POOL_SIZE, POOL_CACHE, 0, RTE_MBUF_DEFAULT_BUF_SIZE, 0);
  require(pool != NULL, "no memory for the pool");
  start_port(DEVICE, pool);
  require(rte_dev_probe(driver) == 0, "the driver did not attach");
  start_port(DRIVER, pool);
  usleep(LINK_UP_US);
  bounce(DRIVER, NULL); /* memif posts its Rx buffers on the first poll. */
  return pool;
}

/* Puts IN_FLIGHT frames into circulation. */
static inline void send_frames(struct rte_mempool *pool, int bytes, void (*write)(uint8_t *frame, int bytes, int index)) {
  for (int index = 0; index < IN_FLIGHT; index++) {
    struct rte_mbuf *frame = rte_pktmbuf_alloc(pool);
    write((uint8_t *)rte_pktmbuf_append(frame, bytes), bytes, index);
    require(rte_eth_tx_burst(DRIVER, 0, &frame, 1) == 1, "the driver refused a frame");
  }
}

/* Takes them out again. Each must have its length, and pass `is_intact`. */
static inline void verify_frames(unsigned bytes, int (*is_intact)(const uint8_t *frame, int bytes)) {
  int arrived = 0;
  for (int poll = 0; poll < IN_FLIGHT; poll++) {
    struct rte_mbuf *burst[BURST];
    bounce(DEVICE, NULL);
    const int count = rte_eth_rx_burst(DRIVER, 0, burst, BURST);
    for (int index = 0; index < count; index++) {
      const uint8_t *frame = rte_pktmbuf_mtod(burst[index], uint8_t *);
      require(burst[index]->pkt_len == bytes && is_intact(frame, bytes), "a frame was damaged");
    }
    arrived += count;
  }
  require(arrived == IN_FLIGHT, "frames were lost");
}
