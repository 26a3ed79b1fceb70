#!/usr/bin/env node
import { createRequire } from "node:module";
import { Command } from "commander";
import { registerBench } from "./bench.js";
import { registerGate } from "./gate.js";
import { registerInspect } from "./inspect.js";
import { registerReplay } from "./replay.js";
import { registerSegment } from "./segment.js";
import { registerServe } from "./serve.js";
import { runGuarded } from "./support/stop.js";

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

registerReplay(program);
registerSegment(program);
registerBench(program);
registerGate(program);
registerServe(program);
registerInspect(program);

await runGuarded(() => program.parseAsync());
