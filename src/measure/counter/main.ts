// The process in which the gate counts a module's cases.
import { writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { inspect } from "node:util";
import { EngineCounter } from "./engines.js";
import { Inspector } from "./inspector.js";
import { CHANNEL, type Message, UNSETTLED_AWAIT } from "./protocol.js";
import { installSteadyTime } from "./steady-time.js";

const OUR_CODE = fileURLToPath(new URL("../..", import.meta.url));
const FRAME = /^\s+at (?:async )?(?:.*? \()?(.+):(\d+):\d+\)?$/gm;

/** Without the event loop, which a case may never let run again. */
function tell(message: Message): void {
  writeFileSync(CHANNEL, `${JSON.stringify(message)}\n`);
}

/** The innermost line of the stack that is the user's. */
function placeOf({ stack = "" }: Error): string {
  for (const [, location = "", line] of stack.matchAll(FRAME)) {
    const path = location.startsWith("file:") ? fileURLToPath(location) : location;
    if (!/^(node:|wasm:|eval at )|[\\/]node_modules[\\/]/.test(path) && !path.startsWith(OUR_CODE)) {
      return ` (at ${path}:${line})`;
    }
  }
  return "";
}

function fail(error: unknown): never {
  tell({ kind: "failed", problem: error instanceof Error ? error.message + placeOf(error) : inspect(error) });
  if (!(error instanceof SyntaxError) || placeOf(error) !== "") process.exit(1);
  // Only Node itself can show the module and the line that it could not parse.
  process.removeAllListeners("uncaughtException");
  throw error;
}

process.on("uncaughtException", fail);
// Or Node would warn of a line in this file.
process.on("beforeExit", () => process.exit(UNSETTLED_AWAIT));
installSteadyTime();
const instruments = { engines: new EngineCounter(), inspector: new Inspector(), tell };
// Only now, because it loads parts of splitq, which must find the instruments in place.
const { countCases } = await import("./count.js");
await countCases(JSON.parse(process.argv[2] ?? ""), instruments).catch(fail);
// A case may have left a timer or a socket behind.
process.exit(0);
