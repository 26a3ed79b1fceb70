import { mppsOf } from "../../src/measure/tables.js";
import { describeMachine, thisMachine } from "../../src/report/machine.js";
import { median, ratiosByRound } from "../../src/report/statistics.js";
import { formatNumber, type Table } from "../../src/report/table.js";
import type { Outcome, Rounds } from "./match.js";

function rate(rounds: Rounds | undefined): string {
  return rounds ? formatNumber(mppsOf(median(rounds))) : "-";
}

function outcomeRow({ name, ours, peers, limit }: Outcome): string[] {
  const ratios = ratiosByRound(peers[0]?.rounds ?? [], ours);
  const range = `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)}`;
  const theirs = peers.map(({ label, rounds }) => `${label} ${rate(rounds)}`).join(", ");
  const ofBest = Math.min(...peers.flatMap(({ rounds }) => rounds)) / Math.min(...ours);
  return [name, rate(ours), theirs, `${median(ratios).toFixed(2)}x`, range, `${ofBest.toFixed(2)}x`, rate(limit)];
}

export function outcomeTable(outcomes: readonly Outcome[]): Table {
  const heading = ["case", "splitq Mpps", "peers' Mpps", "ratio to fastest", "range", "best to best", "bare copy Mpps"];
  const rows = [heading, ...outcomes.map(outcomeRow)];
  return outcomes.some(({ limit }) => limit) ? rows : rows.map((row) => row.slice(0, -1));
}

export function describePeerRun(dpdkVersion: string, outcomes: readonly Outcome[]): string {
  const method = `${describeMachine(thisMachine())}, DPDK ${dpdkVersion}; median of ${outcomes[0]?.ours.length} rounds in turns.`;
  const spoilt = outcomes.filter(({ wasBusy }) => wasBusy).map(({ name }) => name);
  return spoilt.length === 0 ? method : `${method}\nThe machine was busy, so do not rely on ${spoilt.join(", ")}.`;
}
