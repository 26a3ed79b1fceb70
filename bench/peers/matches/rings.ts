import { dpdkPort, dpdkRoutine } from "../dpdk.js";
import type { Match } from "../match.js";

function roundTrip(name: string, bytes: number, threads: number): Match {
  const peers: Match["peers"] = {
    vhost: dpdkPort("rings", "vhost", bytes, threads),
    memif: dpdkPort("rings", "memif", bytes, threads),
    "memif zero-copy": dpdkPort("rings", "memif-zero-copy", bytes, threads),
  };
  return { name, peers, limit: dpdkRoutine("copy", bytes) };
}

/** The bare rings and the routines behind them. */
export default [
  roundTrip("round-trip/64", 64, 1),
  roundTrip("round-trip/1500", 1500, 1),
  roundTrip("two-threads/64", 64, 2),
  roundTrip("two-threads/1500", 1500, 2),
  { name: "tso/1448", peers: { rte_gso: dpdkRoutine("gso", 1448) }, limit: dpdkRoutine("copy", 1502) },
  { name: "checksum/1472", peers: { rte_raw_cksum: dpdkRoutine("checksum", 1472) } },
  { name: "rss/ipv4", peers: { rte_softrss_be: dpdkRoutine("softrss", 12), rte_thash_gfni: dpdkRoutine("gfni", 12) } },
] satisfies Match[];
