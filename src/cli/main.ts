#!/usr/bin/env node
import { createRequire } from "node:module";
import { Command } from "commander";
import { runGuarded } from "./support/stop.js";

type Register = (program: Command) => void;

/** Loading every command would add a tenth to the time that a short `replay` takes. */
const COMMANDS: Readonly<Record<string, () => Promise<Register>>> = {
  replay: async () => (await import("./replay.js")).registerReplay,
  segment: async () => (await import("./segment.js")).registerSegment,
  forward: async () => (await import("./forward.js")).registerForward,
  bench: async () => (await import("./bench.js")).registerBench,
  gate: async () => (await import("./gate.js")).registerGate,
  generate: async () => (await import("./generate.js")).registerGenerate,
  throughput: async () => (await import("./throughput.js")).registerThroughput,
  serve: async () => (await import("./serve.js")).registerServe,
  inspect: async () => (await import("./inspect.js")).registerInspect,
};

const { version, description } = createRequire(import.meta.url)("../../package.json") as {
  version: string;
  description: string;
};

// Commands made with `program.command()` inherit these settings.
const program = new Command("splitq")
  .description(description)
  .version(version)
  .showHelpAfterError("(add --help for usage)")
  .exitOverride();

const [, , firstArgument] = process.argv;
const all = Object.entries(COMMANDS);
const named = all.filter(([name]) => name === firstArgument);
// The help, and the suggestion for a mistyped name, need them all.
for (const [, load] of named.length > 0 ? named : all) (await load())(program);

await runGuarded(() => program.parseAsync());
