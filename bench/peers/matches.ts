import { cpus } from "node:os";
import { setTimeout } from "node:timers/promises";
import { buildIn, THIS_BUILD } from "../../src/measure/build.js";
import type { BenchResult } from "../../src/measure/result.js";
import type { Timing } from "../../src/measure/settings.js";
import { mppsOf } from "../../src/measure/tables.js";
import { type Contender, type Round, runInTurns, type Schedule } from "../../src/measure/turns.js";
import { describeMachine, thisMachine } from "../../src/report/machine.js";
import { median, ratiosByRound } from "../../src/report/statistics.js";
import { formatNumber, type Table } from "../../src/report/table.js";
import { type PeerCommand, timePeer } from "./dpdk.js";

/** One of splitq's cases, and DPDK's ways to do the same work. */
interface Match {
  readonly name: string;
  readonly peers: Readonly<Record<string, PeerCommand>>;
  /** The bytes of a packet, for the bare copy that is the limit. */
  readonly copyBytes?: number;
}

/** Nanoseconds a packet, one value a round. */
type Rounds = readonly number[];

export interface Outcome {
  readonly name: string;
  readonly ours: Rounds;
  /** The fastest first. */
  readonly peers: readonly { readonly label: string; readonly rounds: Rounds }[];
  readonly copy: Rounds | undefined;
  readonly wasBusy: boolean;
}

type StoppableSchedule = Schedule & { readonly signal: AbortSignal };

export const PEER_SCHEDULE = { rounds: 7, timeMs: 400 } as const;

function roundTrip(name: string, bytes: number, threads: number): Match {
  const peers: Match["peers"] = {
    vhost: ["rings", "vhost", bytes, threads],
    memif: ["rings", "memif", bytes, threads],
    "memif zero-copy": ["rings", "memif-zero-copy", bytes, threads],
  };
  return { name, peers, copyBytes: bytes };
}

export const MATCHES: readonly Match[] = [
  roundTrip("round-trip/64", 64, 1),
  roundTrip("round-trip/1500", 1500, 1),
  roundTrip("two-threads/64", 64, 2),
  roundTrip("two-threads/1500", 1500, 2),
  { name: "tso/1448", peers: { rte_gso: ["kernels", "gso", 1448] }, copyBytes: 1502 },
  { name: "checksum/1472", peers: { rte_raw_cksum: ["kernels", "checksum", 1472] } },
  { name: "rss/ipv4", peers: { rte_softrss_be: ["kernels", "softrss", 12], rte_thash_gfni: ["kernels", "gfni", 12] } },
];

function peer(command: PeerCommand | undefined, signal: AbortSignal): Contender {
  return async (_name: string, timing: Timing): Promise<Round> => ({
    timed: command && (await timePeer(command, timing, signal)),
  });
}

/** Whether other programs are using half a core or more. */
async function isMachineBusy(): Promise<boolean> {
  const LOOK_MS = 200;
  const busyMs = (): number => cpus().reduce((total, { times }) => total + times.user + times.nice + times.sys, 0);
  const before = busyMs();
  await setTimeout(LOOK_MS);
  return busyMs() - before >= LOOK_MS / 2;
}

function roundsOf(result: BenchResult | undefined): Rounds | undefined {
  return result?.cases[0]?.nsPerPacket;
}

async function play({ name, peers, copyBytes }: Match, schedule: StoppableSchedule): Promise<Outcome> {
  const { signal } = schedule;
  const wasBusy = await isMachineBusy();
  const bareCopy = peer(copyBytes === undefined ? undefined : ["kernels", "copy", copyBytes], signal);
  const rivals = Object.values(peers).map((command) => peer(command, signal));
  const [copy, ours, ...theirs] = await runInTurns(
    [bareCopy, buildIn(THIS_BUILD, undefined, signal), ...rivals],
    [name],
    schedule,
  );
  const ourRounds = roundsOf(ours);
  if (!ourRounds) throw new Error(`this build has no case ${name}`);
  const timed = Object.keys(peers).flatMap((label, index) => {
    const rounds = roundsOf(theirs[index]);
    return rounds ? [{ label, rounds }] : [];
  });
  timed.sort((first, second) => median(first.rounds) - median(second.rounds));
  return { name, ours: ourRounds, peers: timed, copy: roundsOf(copy), wasBusy };
}

export async function playAll(names: readonly string[], schedule: StoppableSchedule): Promise<Outcome[]> {
  const outcomes: Outcome[] = [];
  const onProgress = (name: string, done: number, total: number): void =>
    schedule.onProgress?.(name, outcomes.length * total + done, names.length * total);
  for (const match of MATCHES) {
    if (names.includes(match.name)) outcomes.push(await play(match, { ...schedule, onProgress }));
  }
  return outcomes;
}

function rate(rounds: Rounds | undefined): string {
  return rounds ? formatNumber(mppsOf(median(rounds))) : "-";
}

function outcomeRow({ name, ours, peers, copy }: Outcome): string[] {
  const ratios = ratiosByRound(peers[0]?.rounds ?? [], ours);
  const range = `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)}`;
  const theirs = peers.map(({ label, rounds }) => `${label} ${rate(rounds)}`).join(", ");
  const ofBest = Math.min(...peers.flatMap(({ rounds }) => rounds)) / Math.min(...ours);
  return [name, rate(ours), theirs, `${median(ratios).toFixed(2)}x`, range, `${ofBest.toFixed(2)}x`, rate(copy)];
}

export function outcomeTable(outcomes: readonly Outcome[]): Table {
  return [
    ["case", "splitq Mpps", "DPDK Mpps", "ratio to fastest", "range", "best to best", "bare copy Mpps"],
    ...outcomes.map(outcomeRow),
  ];
}

export function describePeerRun(dpdkVersion: string, outcomes: readonly Outcome[]): string {
  const method = `${describeMachine(thisMachine())}, DPDK ${dpdkVersion}; median of ${outcomes[0]?.ours.length} rounds in turns.`;
  const spoilt = outcomes.filter(({ wasBusy }) => wasBusy).map(({ name }) => name);
  return spoilt.length === 0 ? method : `${method}\nThe machine was busy, so do not rely on ${spoilt.join(", ")}.`;
}
