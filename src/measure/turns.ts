import { setImmediate } from "node:timers/promises";
import { thisMachine } from "../report/machine.js";
import type { TimedRound } from "./harness.js";
import { type BenchResult, RESULT_FORMAT, RESULT_VERSION } from "./result.js";
import type { Timing } from "./settings.js";

export interface Figure {
  readonly name: string;
  readonly unit: string;
  readonly value: number;
}

export interface Round {
  readonly timed?: TimedRound | undefined;
  readonly figures?: readonly Figure[] | undefined;
}

/** Whatever can run cases by name: this process, a build, or another program. An unknown name gives an empty round. */
export type Contender = (name: string, timing: Timing) => Promise<Round>;

export interface Schedule extends Timing {
  readonly rounds: number;
  readonly signal?: AbortSignal | undefined;
  /** Called before each case of each round. */
  readonly onProgress?: (name: string, done: number, total: number) => void;
}

class Tally {
  readonly #cases = new Map<string, { name: string; bytesPerPacket: number | null; nsPerPacket: number[] }>();
  readonly #figures = new Map<string, { name: string; unit: string; values: number[] }>();

  constructor(readonly contender: Contender) {}

  add(caseName: string, { timed, figures = [] }: Round): void {
    if (timed) {
      const nsPerPacket = [...(this.#cases.get(caseName)?.nsPerPacket ?? []), timed.nsPerPacket];
      this.#cases.set(caseName, { name: caseName, bytesPerPacket: timed.bytesPerPacket, nsPerPacket });
    }
    for (const figure of figures) {
      const name = `${caseName}/${figure.name}`;
      const values = [...(this.#figures.get(name)?.values ?? []), figure.value];
      this.#figures.set(name, { name, unit: figure.unit, values });
    }
  }

  result({ harness }: Timing): BenchResult {
    return {
      format: RESULT_FORMAT,
      version: RESULT_VERSION,
      date: new Date().toISOString(),
      machine: thisMachine(),
      harness,
      cases: [...this.#cases.values()],
      figures: [...this.#figures.values()],
    };
  }
}

/**
 * One result for each contender. A round goes through all the cases, so that a busy minute falls on all alike. Within
 * it the contenders take each case back to back, and in reverse order in the next round, so that drift favours none.
 */
export async function runInTurns<const Contenders extends readonly Contender[]>(
  contenders: Contenders,
  names: readonly string[],
  schedule: Schedule,
): Promise<{ [Index in keyof Contenders]: BenchResult }> {
  const { rounds, harness, timeMs, signal, onProgress } = schedule;
  const tallies = contenders.map((contender) => new Tally(contender));
  for (let round = 0; round < rounds; round++) {
    for (const [index, name] of names.entries()) {
      onProgress?.(name, round * names.length + index, rounds * names.length);
      for (const tally of round % 2 === 0 ? tallies : tallies.toReversed()) {
        // Timing never yields to the event loop, which is where an abort comes from.
        await setImmediate();
        signal?.throwIfAborted();
        tally.add(name, await tally.contender(name, { harness, timeMs }));
      }
    }
  }
  return tallies.map((tally) => tally.result(schedule)) as { [Index in keyof Contenders]: BenchResult };
}
