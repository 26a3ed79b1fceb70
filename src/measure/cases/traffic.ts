import { Limit } from "../../abi/records/limits.js";
import { TrafficLimit } from "../../abi/records/traffic.js";
import { ensure } from "../../engine/validation.js";
import type { Nic } from "../../nic/nic.js";
import { createGenerator } from "../../traffic/generator.js";
import { GeneratorLimit } from "../../traffic/options.js";
import type { Workload } from "../case.js";
import { type BuiltInCase, IN_FLIGHT, onNic, type StartNic } from "./rig.js";

const POLLS_A_RUN = 8;

/** Stamps frames at the highest rate, and checks each as it comes back over the loopback wire. */
async function generating(nic: Nic, bytes: number): Promise<Workload> {
  const size = bytes + Limit.FCS_BYTES;
  const generator = await createGenerator(nic, { size, flows: IN_FLIGHT, count: GeneratorLimit.COUNT, wait: 0 });
  const packets = POLLS_A_RUN * TrafficLimit.BURST;
  let runs = 0;
  const run = (): void => {
    for (let poll = 0; poll < POLLS_A_RUN; poll++) generator.poll();
    runs++;
  };
  const verify = (): void => {
    generator.stop();
    while (!generator.isDone) generator.poll();
    generator.close();
    const { sent, received } = generator.report();
    const isWhole = sent === runs * packets && received === sent;
    ensure(isWhole, `of ${runs * packets} frames, ${sent} were sent and ${received} came back intact`, Error);
  };
  return { packets, bytes: packets * bytes, run, verify };
}

/** Their frames are as long as those of the plain round trip. The work follows the real clock, so it cannot be counted. */
export function trafficCases(start: StartNic): BuiltInCase[] {
  return [64, 1500].map((bytes) => ({
    ...onNic(
      `generate/${bytes}`,
      () => start({}),
      (nic) => generating(nic, bytes),
    ),
    uncounted: "all",
  }));
}
