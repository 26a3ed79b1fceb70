import { availableParallelism } from "node:os";
import { join } from "node:path";
import * as z from "zod";
import { BYTE_BITS, MILLIS_PER_SECOND, NANOS_PER_SECOND } from "../../../src/engine/units.js";
import { THIS_BUILD } from "../../../src/measure/build.js";
import { roundOfWindows, type TimedRound } from "../../../src/measure/harness.js";
import { type Timing, WINDOWS } from "../../../src/measure/settings.js";
import { Host } from "../../../test/system/vm/rig/host.js";
import { receivedIn } from "../../../test/system/vm/rig/network.js";
import { peerProgram } from "../dpdk.js";
import { benchCase, bestOf, type Match, type Side } from "../match.js";

const SIZES = [64, 1500];
const TCP_SEGMENT_BYTES = 1448;
const NO_IPV6 = "echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6";

type Round = (host: Host, timing: Timing) => Promise<TimedRound>;

/** Each round has a network namespace of its own, which needs root. */
async function withHost<T>(use: (host: Host) => Promise<T>): Promise<T> {
  const host = await Host.create();
  try {
    await host.run(NO_IPV6);
    return await use(host);
  } finally {
    await host.close();
  }
}

function inNamespace(round: Round): Side {
  return (timing) => withHost((host) => round(host, timing));
}

async function lastJson(host: Host, ...command: (string | number)[]): Promise<unknown> {
  const output = await host.start(...command.map(String)).finished();
  return JSON.parse(output.match(/^[[{].*/gm)?.at(-1) ?? output);
}

async function ours(host: Host, timing: Timing, bytes: number, ...rig: string[]): Promise<TimedRound> {
  const script = join(THIS_BUILD, "bench/peers/wire-round.mjs");
  return (await lastJson(host, process.execPath, script, JSON.stringify(timing), bytes, ...rig)) as TimedRound;
}

async function dpdk(
  host: Host,
  { timeMs }: Timing,
  program: string,
  ...args: (string | number)[]
): Promise<TimedRound> {
  const windows = await lastJson(host, "taskset", "-c", 0, peerProgram(program), WINDOWS, timeMs, ...args);
  return roundOfWindows(z.array(z.number()).parse(windows), null);
}

/** A client against DPDK's reflector, which has the last core to itself. */
function memif(bytes: number): Match {
  const reflect = async (host: Host): Promise<string> => {
    const socket = join(host.folder, "memif.sock");
    const core = String(availableParallelism() - 1);
    await host.start("taskset", "-c", core, peerProgram("memif"), "reflect", socket).expect(/listening/);
    return socket;
  };
  return {
    name: `memif/${bytes}`,
    ours: inNamespace(async (host, timing) => ours(host, timing, bytes, "memif", await reflect(host))),
    peers: { net_memif: inNamespace(async (host, timing) => dpdk(host, timing, "memif", bytes, await reflect(host))) },
  };
}

/** One thread has a port on each end of a veth. A packet crosses it twice. */
function veth(kind: string, driver: string, bytes: number): Match {
  const onVeth = (round: Round): Side =>
    inNamespace(async (host, timing) => {
      await host.run("ip link add name near type veth peer name far; ip link set near up; ip link set far up");
      return round(host, timing);
    });
  return {
    name: `${kind}/${bytes}`,
    ours: onVeth((host, timing) => ours(host, timing, bytes, kind, "near", "far")),
    peers: { [`net_${driver}`]: onVeth((host, timing) => dpdk(host, timing, "veth", driver, bytes, "near", "far")) },
  };
}

/** There and back through two NICs. */
function cable(bytes: number): Match {
  const twoTrips: Side = async (timing, signal) => {
    const one = await benchCase(`round-trip/${bytes}`)(timing, signal);
    return one && { ...one, nsPerPacket: 2 * one.nsPerPacket, bestNsPerPacket: 2 * bestOf([one]) };
  };
  return {
    name: `cable/${bytes}`,
    ours: inNamespace((host, timing) => ours(host, timing, bytes, "cable")),
    peers: { "two loopback trips": twoTrips },
  };
}

/** iperf3 between two hosts, each on a veth to a third that `bridge` sets up. A packet is 1,448 bytes, so 1 Gbit/s is 0.086 Mpps. */
function tcpThrough(bridge: (middle: Host) => Promise<unknown>): Side {
  const transfer = async (middle: Host, client: Host, server: Host, { timeMs }: Timing): Promise<TimedRound> => {
    for (const [side, { pid }] of [client, server].entries()) {
      await middle.run(`ip link add name side${side} up type veth peer name eth0 netns ${pid}`);
    }
    await client.run("ip address add 192.0.2.1/24 dev eth0; ip link set eth0 up");
    await server.run("ip address add 192.0.2.2/24 dev eth0; ip link set eth0 up");
    await Promise.all([bridge(middle), server.start("iperf3", "--server", "--forceflush").expect(/listening/)]);
    const report = await client.run(`iperf3 --json --client 192.0.2.2 --time ${Math.ceil(timeMs / MILLIS_PER_SECOND)}`);
    const segments = receivedIn(report).bitsPerSecond / BYTE_BITS / TCP_SEGMENT_BYTES;
    return { nsPerPacket: NANOS_PER_SECOND / segments, bytesPerPacket: TCP_SEGMENT_BYTES };
  };
  return inNamespace((middle, timing) =>
    withHost((client) => withHost((server) => transfer(middle, client, server, timing))),
  );
}

function tcp(kind: string): Match {
  const forward = [process.execPath, join(THIS_BUILD, "dist/cli/main.js"), "forward"];
  const wires = [0, 1].flatMap((side) => ["--wire", `${kind}:side${side}`]);
  const linuxBridge =
    "ip link add name bridge0 up type bridge; for n in 0 1; do ip link set side$n master bridge0; done";
  return {
    name: `forward-tcp/${kind}`,
    ours: tcpThrough((middle) => middle.start(...forward, ...wires).expect(/is up\n.*is up/s)),
    peers: { "Linux bridge": tcpThrough((middle) => middle.run(linuxBridge)) },
  };
}

export default [
  ...SIZES.map(memif),
  ...SIZES.map((bytes) => veth("interface", "af_packet", bytes)),
  ...SIZES.map((bytes) => veth("xdp", "af_xdp", bytes)),
  ...SIZES.map(cable),
  ...["interface", "xdp"].map(tcp),
] satisfies Match[];
