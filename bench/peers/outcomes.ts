import { mppsOf } from "../../src/measure/tables.js";
import { describeMachine, thisMachine } from "../../src/report/machine.js";
import { median, ratiosByRound } from "../../src/report/statistics.js";
import { formatNumber, type Table } from "../../src/report/table.js";
import { bestOf, type Outcome, type Rounds } from "./match.js";

function rate(rounds: Rounds): string {
  return rounds.length > 0 ? formatNumber(mppsOf(bestOf(rounds))) : "-";
}

function outcomeRow({ name, ours, peers, limit }: Outcome): string[] {
  const fastest = ours.map((_, round) =>
    Math.min(...peers.map(({ rounds }) => rounds[round]?.nsPerPacket ?? Infinity)),
  );
  const ratios = ratiosByRound(
    fastest,
    ours.map(({ nsPerPacket }) => nsPerPacket),
  );
  const range = `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)}`;
  const theirs = peers.map(({ label, rounds }) => `${label} ${rate(rounds)}`).join(", ");
  const ofBest = bestOf(peers[0]?.rounds ?? []) / bestOf(ours);
  return [name, rate(ours), theirs, `${ofBest.toFixed(2)}x`, `${median(ratios).toFixed(2)}x`, range, rate(limit)];
}

export function outcomeTable(outcomes: readonly Outcome[]): Table {
  const heading = ["case", "splitq Mpps", "peers' Mpps", "best to best", "median round", "range", "bare copy Mpps"];
  const rows = [heading, ...outcomes.map(outcomeRow)];
  return outcomes.some(({ limit }) => limit.length > 0) ? rows : rows.map((row) => row.slice(0, -1));
}

export function describePeerRun(dpdkVersion: string, outcomes: readonly Outcome[]): string {
  const method = `${describeMachine(thisMachine())}, DPDK ${dpdkVersion}; ${outcomes[0]?.ours.length} rounds in turns.`;
  const spoilt = outcomes.filter(({ wasBusy }) => wasBusy).map(({ name }) => name);
  return spoilt.length === 0 ? method : `${method}\nThe machine was busy, so do not rely on ${spoilt.join(", ")}.`;
}
