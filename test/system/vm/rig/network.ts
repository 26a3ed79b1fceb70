import { fileURLToPath } from "node:url";
import type { Guest } from "./guest.js";
import type { Host } from "./host.js";
import type { Process } from "./process.js";

const SPLITQ = fileURLToPath(new URL("../../../../dist/cli/main.js", import.meta.url));

export const TAP = "tap0";
export const SOCKET = "nic.sock";
/** Addresses reserved for documentation; a station is their last part. */
export const ipv4 = (station: number): string => `192.0.2.${station}`;
export const ipv6 = (station: number): string => `2001:db8::${station}`;
export const HOST = 1;
export const GUEST = 2;
/** In a guest: iproute2's program, which the shell would pass over for its own smaller one. */
export const IP = "/usr/bin/ip";

/** One of QEMU's own cards, on the same kind of TAP. */
export function qemuCard(model: string): string[] {
  return ["-netdev", `tap,id=wire,ifname=${TAP},script=no,downscript=no`, "-device", `${model},netdev=wire,romfile=`];
}

export function vfioUserCard(socket: string, properties: object = {}): string[] {
  const device = { driver: "vfio-user-pci", socket: { type: "unix", path: socket }, ...properties };
  return ["-device", JSON.stringify(device)];
}

export async function configureTap(host: Host): Promise<void> {
  await host.run(`
    ip address add ${ipv4(HOST)}/24 dev ${TAP}
    ip address add ${ipv6(HOST)}/64 dev ${TAP} nodad
    ip link set ${TAP} mtu 9000 up`);
}

/** Starts the built `splitq serve` on the host's TAP. */
export async function startCard(host: Host, options: string[]): Promise<Process> {
  const server = host.start(process.execPath, SPLITQ, "serve", "--tap", TAP, ...options);
  await server.expect(/vfio-user-pci/);
  await configureTap(host);
  return server;
}

/** Waits until the guest has a link and gets an answer from the host. */
export async function reachHost(guest: Guest): Promise<void> {
  await guest.until(`grep 1 /sys/class/net/eth0/carrier && ping -c 1 -W 1 ${ipv4(HOST)}`);
}

/** Loads a driver and gives its interface the station's addresses. */
export async function bringUp(guest: Guest, driver: string, station: number = GUEST): Promise<void> {
  await guest.run(`modprobe ${driver}`);
  await guest.until("ip link set eth0 up");
  await guest.run(`
    echo 1 >/proc/sys/net/ipv6/conf/eth0/keep_addr_on_down
    ip address add ${ipv4(station)}/24 dev eth0
    ip address add ${ipv6(station)}/64 dev eth0`);
  await reachHost(guest);
}

/** What arrived in a run of iperf3. */
export interface Received {
  readonly bytes: number;
  readonly bitsPerSecond: number;
}

export function receivedIn(report: string): Received {
  const { bytes, bits_per_second: bitsPerSecond } = JSON.parse(report).end.sum_received;
  return { bytes, bitsPerSecond };
}

/** Runs iperf3 from the guest to a server on the host. */
export async function iperf(host: Host, guest: Guest, options: string, server: string = ipv4(HOST)): Promise<Received> {
  const listener = host.start("iperf3", "--server", "--one-off", "--forceflush");
  try {
    await listener.expect(/listening/);
    return receivedIn(await guest.run(`iperf3 --json --client ${server} ${options}`));
  } finally {
    await listener.stop();
  }
}
