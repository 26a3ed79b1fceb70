/** Runs iperf3 between a guest and its host, through splitq and through QEMU's own cards, in turns on one rig. */

import { readdirSync, readFileSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
import { parseArgs } from "node:util";
import { formatTable } from "../src/cli/support/table.js";
import { NANOS_PER_MILLI } from "../src/engine/units.js";
import { median } from "../src/report/statistics.js";
import { buildRig } from "../test/system/vm/rig/build.js";
import { Guest } from "../test/system/vm/rig/guest.js";
import { Host } from "../test/system/vm/rig/host.js";
import {
  bringUp,
  configureTap,
  iperf,
  qemuCard,
  reachHost,
  SOCKET,
  startCard,
  vfioUserCard,
} from "../test/system/vm/rig/network.js";
import type { Process } from "../test/system/vm/rig/process.js";

interface Card {
  readonly name: string;
  /** QEMU's model and Linux's driver, for a peer. */
  readonly peer?: { readonly model: string; readonly driver: string };
  /** Options of `splitq serve`. */
  readonly serve?: string[];
  readonly megabytes?: number;
  /** A command for the guest, once its link is up. */
  readonly tuning?: string;
}

/** One run of iperf3. The times are seconds of CPU for each gigabyte that arrived. */
interface Sample {
  readonly bitsPerSecond: number;
  readonly serverTime: number;
  readonly qemuTime: number;
}

interface Contender {
  readonly card: Card;
  readonly host: Host;
  readonly guest: Guest;
  readonly server: Process | undefined;
  /** One list of rounds for each direction. */
  readonly samples: Sample[][];
}

const CARDS: readonly Card[] = [
  { name: "virtio-net", peer: { model: "virtio-net-pci", driver: "virtio_net" } },
  { name: "igb", peer: { model: "igb", driver: "igb" } },
  { name: "splitq" },
  { name: "no-batching", serve: ["--no-batching"] },
  { name: "mapped-doorbells", serve: ["--mapped-doorbells"] },
  { name: "rx-gro-hw", tuning: "ethtool -K eth0 rx-gro-hw on" },
  { name: "6-GiB", megabytes: 6144 },
];
const DIRECTIONS = [
  { name: "The guest sends", option: "" },
  { name: "The guest sends with sendfile", option: "--zerocopy" },
  { name: "The guest receives", option: "--reverse" },
] as const;
const MEGA = 1e6;
/** V8's background threads are still busy for some seconds after bring-up. */
const SETTLE_MILLIS = 10_000;
/** A guest may be stopped in the middle of a register read, and QEMU gives the card up when one takes 5 s. */
const PATIENT_CARD = vfioUserCard(SOCKET, { "x-msg-timeout": 3_600_000 });

const { values } = parseArgs({
  options: {
    rounds: { type: "string", default: "21" },
    seconds: { type: "string", default: "2" },
    "idle-seconds": { type: "string", default: "10" },
    cards: { type: "string", default: CARDS.map(({ name }) => name).join(",") },
  },
});
const [rounds, seconds, idleSeconds] = [Number(values.rounds), Number(values.seconds), Number(values["idle-seconds"])];
if (![rounds, seconds, idleSeconds + 1].every((count) => Number.isInteger(count) && count > 0)) {
  throw new Error("--rounds and --seconds take whole numbers from 1, and --idle-seconds from 0");
}
const cards = values.cards.split(",").map((name) => {
  const card = CARDS.find((each) => each.name === name);
  if (!card) throw new Error(`--cards takes some of ${CARDS.map((each) => each.name).join(",")}, and not "${name}"`);
  return card;
});
const rig = buildRig();

/** How long all threads of a process have run, in nanoseconds. */
function cpuNanos(running: Process | undefined): number {
  if (!running) return 0;
  const tasks = `/proc/${running.child.pid}/task`;
  const nanosOf = (task: string): number => Number.parseInt(readFileSync(`${tasks}/${task}/schedstat`, "utf8"), 10);
  return readdirSync(tasks).reduce((sum, task) => sum + nanosOf(task), 0);
}

async function prepare(host: Host, card: Card): Promise<Contender> {
  const { peer, serve = [], megabytes, tuning } = card;
  const server = peer ? undefined : await startCard(host, ["--socket", SOCKET, ...serve]);
  const qemuArguments = peer ? qemuCard(peer.model) : PATIENT_CARD;
  const guest = await Guest.boot(rig, host, { kernel: "stable", card: qemuArguments, megabytes });
  if (peer) await configureTap(host);
  await bringUp(guest, peer?.driver ?? "idpf");
  if (tuning) await guest.run(tuning);
  return { card, host, guest, server, samples: DIRECTIONS.map(() => []) };
}

/** The share of a core that each server uses while its guest is up and silent. */
async function idleTable(contenders: readonly Contender[]): Promise<string> {
  const served = contenders.filter(({ server }) => server);
  await setTimeout(SETTLE_MILLIS);
  const before = served.map(({ server }) => cpuNanos(server));
  const millis = idleSeconds * 1000;
  await setTimeout(millis);
  const rows = served.map(({ card, server }, index) => {
    const load = (cpuNanos(server) - (before[index] ?? 0)) / (millis * NANOS_PER_MILLI);
    return [card.name, `${(100 * load).toFixed(1)}%`];
  });
  return formatTable([["Idle", "server's CPU"], ...rows]);
}

async function sample({ host, guest, server }: Contender, option: string): Promise<Sample> {
  const [serverBefore, qemuBefore] = [cpuNanos(server), cpuNanos(guest.qemu)];
  const { bytes, bitsPerSecond } = await iperf(host, guest, `--time ${seconds} ${option}`);
  // Nanoseconds a byte are seconds a gigabyte.
  const serverTime = (cpuNanos(server) - serverBefore) / bytes;
  return { bitsPerSecond, serverTime, qemuTime: (cpuNanos(guest.qemu) - qemuBefore) / bytes };
}

/** Only one guest runs at a time. A first, uncounted round lets QEMU and Node compile their hot code. */
async function measure(contenders: readonly Contender[]): Promise<void> {
  for (const { guest } of contenders) guest.qemu.child.kill("SIGSTOP");
  for (let round = 0; round <= rounds; round++) {
    console.error(round === 0 ? "warming up" : `round ${round} of ${rounds}`);
    for (const contender of contenders) {
      const { guest, samples } = contender;
      guest.qemu.child.kill("SIGCONT");
      await reachHost(guest);
      for (const [index, { option }] of DIRECTIONS.entries()) {
        const taken = await sample(contender, option);
        if (round > 0) samples[index]?.push(taken);
      }
      guest.qemu.child.kill("SIGSTOP");
    }
  }
}

function directionTable(contenders: readonly Contender[], name: string, direction: number): string {
  const series = ({ samples }: Contender, field: keyof Sample): number[] =>
    (samples[direction] ?? []).map((each) => each[field]);
  const peers = contenders.filter(({ card }) => card.peer);
  const megabits = (rate: number): number => Math.round(rate / MEGA);
  const rows = contenders.map((contender) => {
    const rates = series(contender, "bitsPerSecond");
    return [
      contender.card.name,
      megabits(median(rates)),
      `${megabits(Math.min(...rates))}-${megabits(Math.max(...rates))}`,
      ...peers.map((peer) => `${(median(rates) / median(series(peer, "bitsPerSecond"))).toFixed(2)}x`),
      contender.server ? median(series(contender, "serverTime")).toFixed(2) : "",
      median(series(contender, "qemuTime")).toFixed(2),
    ];
  });
  const ratios = peers.map(({ card }) => `to ${card.name}`);
  return formatTable([[name, "Mbit/s", "range", ...ratios, "server, CPU s/GB", "QEMU, CPU s/GB"], ...rows]);
}

const hosts: Host[] = [];
try {
  const contenders: Contender[] = [];
  for (const card of cards) {
    const host = await Host.create(rig.tools);
    hosts.push(host);
    contenders.push(await prepare(host, card));
  }
  const idle = idleSeconds > 0 ? [await idleTable(contenders)] : [];
  await measure(contenders);
  const tables = DIRECTIONS.map(({ name }, direction) => directionTable(contenders, name, direction));
  process.stdout.write([...tables, ...idle].join("\n"));
} finally {
  await Promise.all(hosts.map((host) => host.close()));
}
