import type { RoundAnswer, RoundRequest } from "./build.js";
import { builtInCases } from "./cases/index.js";
import { timeRound } from "./harness.js";

/** One round of one built-in case, in this process. An unknown name gives an empty answer. */
export async function answer(request: RoundRequest): Promise<Omit<RoundAnswer, "version">> {
  const found = builtInCases({ capture: request.capture }).find(({ name }) => name === request.name);
  if (!found) return {};
  return "observe" in found
    ? { figures: await found.observe(request.timeMs) }
    : { timed: await timeRound(found, request) };
}
