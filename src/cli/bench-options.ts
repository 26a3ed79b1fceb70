import { Option } from "commander";
import { selectNames } from "../measure/select.js";
import { ROUNDS, TIME_MS } from "../measure/settings.js";
import type { Schedule } from "../measure/turns.js";
import { UsageError } from "./support/exit.js";
import { integerIn } from "./support/options.js";

export function roundsOption(note: string = ""): Option {
  return new Option("--rounds <n>", `how many times to run each case${note}`).argParser(
    integerIn(ROUNDS.min, ROUNDS.max),
  );
}

export function timeOption(): Option {
  return new Option("--time <ms>", "the measured time of one round").argParser(integerIn(TIME_MS.min, TIME_MS.max));
}

export function selectOrRefuse(cases: readonly { readonly name: string }[], patterns: readonly string[]): string[] {
  const names = cases.map(({ name }) => name);
  try {
    return selectNames(names, patterns);
  } catch (cause) {
    throw new UsageError((cause as Error).message, { cause });
  }
}

/** Draws a bar while `work` runs, if standard error is a terminal. */
export async function showProgress<T>(
  work: (onProgress: NonNullable<Schedule["onProgress"]>) => Promise<T>,
): Promise<T> {
  const { SingleBar } = await import("cli-progress");
  const bar = new SingleBar({
    format: "{bar} {percentage}% {name}",
    clearOnComplete: true,
    linewrap: true,
    barsize: 30,
  });
  bar.start(1, 0, { name: "" });
  try {
    return await work((name: string, done: number, total: number): void => {
      bar.setTotal(total);
      bar.update(done, { name });
    });
  } finally {
    bar.stop();
  }
}
