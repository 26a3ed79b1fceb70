// One trial of timed-comparison.ts: compares two copies of the router example, as two checkouts would be.
import { pathToFileURL } from "node:url";
import { compareInTurns } from "splitq/bench";

const BURSTS_A_RUN = 10;

/** The IPv4 case, with a run that counts as ten bursts and takes `bursts`. So the slowdown is known exactly. */
async function load(path, bursts) {
  const [{ name, setUp }] = (await import(pathToFileURL(path))).default;
  const scaled = (workload) => ({
    ...workload,
    packets: BURSTS_A_RUN * workload.packets,
    run() {
      for (let burst = 0; burst < bursts; burst++) workload.run();
    },
  });
  return [{ name, setUp: async () => scaled(await setUp()) }];
}

const [baseline, candidate, extraBursts] = process.argv.slice(2);
const sides = [await load(baseline, BURSTS_A_RUN), await load(candidate, BURSTS_A_RUN + Number(extraBursts))];
console.log(JSON.stringify(await compareInTurns(...sides)));
