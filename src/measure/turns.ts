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

export class Tally {
  readonly #cases = new Map<string, { name: string; bytesPerPacket: number | null; nsPerPacket: number[] }>();
  readonly #figures = new Map<string, { name: string; unit: string; values: number[] }>();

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

/** Runs one round of a case for all contenders, and gives their figures in the contenders' order. */
export type Match = (name: string, round: number) => Promise<readonly Round[]>;

/** The contenders take the case back to back, and in reverse order in the next round, so that drift favours none. */
export function oneByOne(
  contenders: readonly Contender[],
  { harness, timeMs, signal }: Omit<Schedule, "rounds">,
): Match {
  return async (name: string, round: number): Promise<Round[]> => {
    const rounds: Round[] = [];
    const order = [...contenders.entries()];
    for (const [index, contender] of round % 2 === 0 ? order : order.toReversed()) {
      await heedAbort(signal);
      rounds[index] = await contender(name, { harness, timeMs });
    }
    return rounds;
  };
}

/** Timing never yields to the event loop, which is where an abort comes from. */
export async function heedAbort(signal: AbortSignal | undefined): Promise<void> {
  await setImmediate();
  signal?.throwIfAborted();
}

/** One result for each contender. A round goes through all the cases, so that a busy minute falls on all alike. */
export async function runInTurns<const Contenders extends readonly Contender[]>(
  contenders: Contenders,
  names: readonly string[],
  schedule: Schedule,
): Promise<{ [Index in keyof Contenders]: BenchResult }> {
  const { rounds, onProgress } = schedule;
  const match = oneByOne(contenders, schedule);
  const tallies = contenders.map(() => new Tally());
  for (let round = 0; round < rounds; round++) {
    for (const [index, name] of names.entries()) {
      onProgress?.(name, round * names.length + index, rounds * names.length);
      for (const [side, figures] of (await match(name, round)).entries()) tallies[side]?.add(name, figures);
    }
  }
  return tallies.map((tally) => tally.result(schedule)) as { [Index in keyof Contenders]: BenchResult };
}
