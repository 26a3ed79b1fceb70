/** Runs iperf3 between a guest and its host, through splitq and through QEMU's igb model, in turns on one rig. */
import { readdirSync, readFileSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
import { parseArgs } from "node:util";
import { formatTable } from "../src/cli/support/table.js";
import { NANOS_PER_MILLI } from "../src/engine/instance.js";
import { median } from "../src/report/statistics.js";
import { buildRig } from "../test/system/vm/rig/build.js";
import { Guest } from "../test/system/vm/rig/guest.js";
import { Host } from "../test/system/vm/rig/host.js";
import {
  bringUp,
  configureTap,
  IGB_CARD,
  iperf,
  reachHost,
  SOCKET,
  startCard,
  vfioUserCard,
} from "../test/system/vm/rig/network.js";
import type { Process } from "../test/system/vm/rig/process.js";

interface Card {
  readonly name: string;
  /** Options of `splitq serve`; the peer has none. */
  readonly serve?: string[];
  /** A command for the guest, once its link is up. */
  readonly tuning?: string;
}

interface Contender {
  readonly card: Card;
  readonly host: Host;
  readonly guest: Guest;
  /** The share of a core that `splitq serve` uses while the guest is up and silent. */
  readonly idleLoad: number | undefined;
  /** Bits a second: one list of rounds for each direction. */
  readonly rates: number[][];
}

const PEER: Card = { name: "QEMU igb" };
const CARDS: readonly Card[] = [
  PEER,
  { name: "splitq", serve: [] },
  { name: "splitq, no batching", serve: ["--no-batching"] },
  { name: "splitq, mapped doorbells", serve: ["--mapped-doorbells"] },
  { name: "splitq, rx-gro-hw on", serve: [], tuning: "ethtool -K eth0 rx-gro-hw on" },
];
const DIRECTIONS = [
  { name: "guest sends", option: "" },
  { name: "sendfile", option: "--zerocopy" },
  { name: "guest receives", option: "--reverse" },
] as const;
const MEGA = 1e6;
/** V8's background threads are still busy for some seconds after bring-up. */
const SETTLE_MILLIS = 10_000;
const IDLE_MILLIS = 10_000;
/** A guest may be stopped in the middle of a register read, and QEMU gives the card up when one takes 5 s. */
const PATIENT_CARD = vfioUserCard(SOCKET, { "x-msg-timeout": 3_600_000 });

const { values } = parseArgs({
  options: { rounds: { type: "string", default: "21" }, seconds: { type: "string", default: "2" } },
});
const [rounds, seconds] = [Number(values.rounds), Number(values.seconds)];
if (![rounds, seconds].every((count) => Number.isInteger(count) && count > 0)) {
  throw new Error("--rounds and --seconds take whole numbers above 0");
}
const rig = buildRig();

async function loadOf({ child }: Process): Promise<number> {
  const tasks = `/proc/${child.pid}/task`;
  const nanosRun = (): number =>
    readdirSync(tasks).reduce(
      (sum, task) => sum + Number.parseInt(readFileSync(`${tasks}/${task}/schedstat`, "utf8"), 10),
      0,
    );
  await setTimeout(SETTLE_MILLIS);
  const before = nanosRun();
  await setTimeout(IDLE_MILLIS);
  return (nanosRun() - before) / (IDLE_MILLIS * NANOS_PER_MILLI);
}

async function prepare(host: Host, card: Card): Promise<Contender> {
  const server = card.serve && (await startCard(host, ["--socket", SOCKET, ...card.serve]));
  const guest = await Guest.boot(rig, host, { kernel: "stable", card: card.serve ? PATIENT_CARD : IGB_CARD });
  if (!card.serve) await configureTap(host);
  await bringUp(guest, card.serve ? "idpf" : "igb");
  if (card.tuning) await guest.run(card.tuning);
  return { card, host, guest, idleLoad: server && (await loadOf(server)), rates: DIRECTIONS.map(() => []) };
}

/** Only one guest runs at a time. A first, uncounted round lets QEMU and Node compile their hot code. */
async function measure(contenders: readonly Contender[]): Promise<void> {
  for (const { guest } of contenders) guest.qemu.child.kill("SIGSTOP");
  for (let round = 0; round <= rounds; round++) {
    console.error(round === 0 ? "warming up" : `round ${round} of ${rounds}`);
    for (const { host, guest, rates } of contenders) {
      guest.qemu.child.kill("SIGCONT");
      await reachHost(guest);
      for (const [index, { option }] of DIRECTIONS.entries()) {
        const rate = await iperf(host, guest, `--time ${seconds} ${option}`);
        if (round > 0) rates[index]?.push(rate);
      }
      guest.qemu.child.kill("SIGSTOP");
    }
  }
}

function table(contenders: readonly Contender[]): string {
  const peerRates = contenders.find(({ card }) => card === PEER)?.rates ?? [];
  const megabits = (rate: number): number => Math.round(rate / MEGA);
  const rows = contenders.map(({ card, rates, idleLoad }) => [
    card.name,
    ...rates.flatMap((samples, index) => [
      megabits(median(samples)),
      `${megabits(Math.min(...samples))}-${megabits(Math.max(...samples))}`,
      `${(median(samples) / median(peerRates[index] ?? [])).toFixed(2)}x`,
    ]),
    idleLoad === undefined ? "" : `${(100 * idleLoad).toFixed(1)}%`,
  ]);
  return formatTable([
    ["card", ...DIRECTIONS.flatMap(({ name }) => [`${name}, Mbit/s`, "range", "to igb"]), "idle CPU"],
    ...rows,
  ]);
}

const hosts: Host[] = [];
try {
  const contenders: Contender[] = [];
  for (const card of CARDS) {
    const host = await Host.create(rig.tools);
    hosts.push(host);
    contenders.push(await prepare(host, card));
  }
  await measure(contenders);
  process.stdout.write(table(contenders));
} finally {
  await Promise.all(hosts.map((host) => host.close()));
}
