// The process that build.ts starts for one round of one case.
import type { RoundAnswer, RoundRequest } from "./build.js";
import { builtInCases } from "./cases/index.js";
import { timeRound } from "./harness.js";

async function answer(request: RoundRequest): Promise<Omit<RoundAnswer, "version">> {
  const found = builtInCases({ capture: request.capture }).find(({ name }) => name === request.name);
  if (!found) return {};
  return "observe" in found
    ? { figures: await found.observe(request.timeMs) }
    : { timed: await timeRound(found, request) };
}

const outcome = await answer(JSON.parse(process.argv[2] ?? "")).catch((error: Error) => ({ error: error.message }));
process.stdout.write(`${JSON.stringify({ version: 1, ...outcome } satisfies RoundAnswer)}\n`);
