// npm run bench:peers: times splitq and other programs in turns.
import { Command } from "commander";
import { roundsOption, selectOrRefuse, showProgress, timeOption } from "../src/cli/bench-options.js";
import { runGuarded, stopSignal } from "../src/cli/support/stop.js";
import { formatTable } from "../src/cli/support/table.js";
import { buildPeers } from "./peers/dpdk.js";
import { PEER_SCHEDULE, playAll } from "./peers/match.js";
import { loadMatches } from "./peers/matches.js";
import { describePeerRun, outcomeTable } from "./peers/outcomes.js";

async function run(patterns: string[], { rounds, time }: { rounds: number; time: number }): Promise<void> {
  const all = [...(await loadMatches()).values()].flat();
  const names = selectOrRefuse(all, patterns);
  const matches = all.filter(({ name }) => names.includes(name));
  const version = await buildPeers();
  const outcomes = await showProgress((onProgress) =>
    playAll(matches, { harness: "tinybench", rounds, timeMs: time, signal: stopSignal(), onProgress }),
  );
  process.stdout.write(`${formatTable(outcomeTable(outcomes))}\n${describePeerRun(version, outcomes)}\n`);
}

const program = new Command("bench:peers")
  .argument("[case...]", "the cases to run, such as round-trip or tso/1448")
  .addOption(roundsOption().default(PEER_SCHEDULE.rounds))
  .addOption(timeOption().default(PEER_SCHEDULE.timeMs))
  .exitOverride()
  .action(run);

await runGuarded(() => program.parseAsync());
