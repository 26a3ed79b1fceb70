/** What can be typed at `serve --commands`. */

import { createInterface } from "node:readline";
import type { PciFunction } from "../../device/pci/function.js";
import { migrationOf } from "../../device/pci/state/machine.js";
import { MigrationState } from "../../device/pci/state/states.js";
import type { TestBench } from "../../diagnostics/diagnostics.js";
import { FAULT_EVENTS, parseFaults } from "../../diagnostics/fault-settings.js";
import { dumpRings, formatRings, functionName } from "../../diagnostics/ring-dump.js";
import type { RamSpace } from "../../linux/vfio-user/ram/space.js";

/** What commands act on. */
interface Served {
  readonly bench: TestBench;
  readonly ram: RamSpace;
}

interface Action {
  readonly usage: string;
  /** Returns what to print before "ok". */
  run(served: Served, words: string[]): string | undefined;
}

function oneOf<Word extends string>(choices: readonly Word[], word: string | undefined): Word {
  const choice = choices.find((each) => each === word);
  if (choice === undefined) throw new Error(`expected one of ${choices.join(", ")}, not "${word ?? ""}"`);
  return choice;
}

/** "pf" or "vf N"; with no words, every function. */
function functionsNamed({ device }: TestBench, words: string[]): PciFunction[] {
  const all = [...device.functions.values()];
  if (words.length === 0) return all;
  const name = oneOf(
    all.map(({ id }) => functionName(id)),
    words.join(" "),
  );
  return all.filter(({ id }) => functionName(id) === name);
}

/** Saves a function, resets it and loads it again, as a migration to the same place would. */
function reload(pciFunction: PciFunction): string {
  const { id } = pciFunction;
  const migration = migrationOf(pciFunction);
  if (migration.state !== MigrationState.RUNNING) return `${functionName(id)}: not running`;
  migration.setState(MigrationState.STOP_COPY);
  const state = migration.read(migration.stopCopyBytes());
  pciFunction.resetDevice();
  migration.setState(MigrationState.RESUMING);
  migration.write(state);
  migration.setState(MigrationState.RUNNING);
  return `${functionName(id)}: ${state.length} bytes saved and loaded`;
}

const ACTIONS: Readonly<Record<string, Action>> = {
  link: {
    usage: "link up|down",
    run: ({ bench }, [state]) => void bench.device.setLink(oneOf(["up", "down"], state) === "up"),
  },
  faults: {
    usage: "faults LIST|none",
    run: ({ bench }, words) => void bench.setFaults(parseFaults(words.join(" "))),
  },
  inject: {
    usage: `inject ${FAULT_EVENTS.join("|")} [pf|vf N]`,
    run({ bench }, [word, ...target]) {
      const event = oneOf(FAULT_EVENTS, word);
      const struck = functionsNamed(bench, target).filter(({ id }) => bench.inject(event, { function: id }));
      if (struck.length === 0) throw new Error(`there is nothing for a ${event} to strike`);
      return undefined;
    },
  },
  reload: {
    usage: "reload [pf|vf N]",
    run: ({ bench }, target) => functionsNamed(bench, target).map(reload).join("\n"),
  },
  dump: {
    usage: "dump [pf|vf N]",
    run: ({ bench }, target) => formatRings(functionsNamed(bench, target).flatMap((each) => dumpRings(each))),
  },
  counters: {
    usage: "counters [pf|vf N]",
    run: ({ bench }, target) =>
      functionsNamed(bench, target)
        .map((each) => JSON.stringify({ function: functionName(each.id), ...each.counts() }))
        .join("\n"),
  },
  findings: { usage: "findings", run: ({ bench }) => JSON.stringify(bench.findings()) },
  windows: { usage: "windows", run: ({ ram }) => JSON.stringify(ram.windows.counts) },
  help: {
    usage: "help",
    run: () =>
      Object.values(ACTIONS)
        .map(({ usage }) => usage)
        .join("\n"),
  },
};

function answer(served: Served, line: string): string {
  const [verb, ...words] = line.trim().split(/\s+/);
  try {
    const output = ACTIONS[oneOf(Object.keys(ACTIONS), verb)]?.run(served, words);
    return output ? `${output}\nok\n` : "ok\n";
  } catch (error) {
    return `error: ${(error as Error).message}\n`;
  }
}

/** Each answer's last line is "ok" or starts with "error:". The end of the input does not end the server. */
export function takeCommands(served: Served, output: NodeJS.WritableStream, signal: AbortSignal): void {
  createInterface({ input: process.stdin, terminal: false, signal }).on("line", (line: string) => {
    if (line.trim() !== "") output.write(answer(served, line));
  });
  signal.addEventListener("abort", () => process.stdin.destroy());
}
