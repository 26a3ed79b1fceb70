/* DPDK as the server of a memif link to another process. It is port 0. */
#pragma once
#include "ports.h"

static inline void start_memif_server(char *core, const char *socket) {
  char device[256];
  snprintf(device, sizeof device, "net_memif0,role=server,socket-abstract=no,socket=%s", socket);
  char *args[] = {EAL_ARGS, "-l", core, "--vdev", device};
  require(rte_eal_init(RTE_DIM(args), args) >= 0, "DPDK did not start");
  struct rte_mempool *pool = rte_pktmbuf_pool_create("frames", POOL_SIZE, POOL_CACHE, 0, RTE_MBUF_DEFAULT_BUF_SIZE, 0);
  require(pool != NULL, "no memory for the pool");
  start_port(0, pool);
}
