import { Limit } from "../../abi/records/limits.js";
import { ensure } from "../../engine/validation.js";
import type { Nic } from "../../nic/nic.js";
import { createGenerator } from "../../traffic/generator.js";
import { GeneratorLimit } from "../../traffic/options.js";
import type { Workload } from "../case.js";
import { type BuiltInCase, IN_FLIGHT, onNic, StallGuard, type StartNic } from "./rig.js";

const PACKETS = 4 * IN_FLIGHT;

/** Stamps frames at the highest rate, and checks each as it comes back over the loopback wire. */
async function generating(nic: Nic, bytes: number): Promise<Workload> {
  const size = bytes + Limit.FCS_BYTES;
  const generator = await createGenerator(nic, { size, flows: IN_FLIGHT, count: GeneratorLimit.COUNT, wait: 0 });
  // A run may end a part of a burst late, and the next makes up for it.
  let surplus = 0;
  let runs = 0;
  const guard = new StallGuard();
  const run = (): void => {
    // A poll counts each frame twice: as it is sent, and as it is received.
    while (surplus < 2 * PACKETS) surplus += guard.note(generator.poll());
    surplus -= 2 * PACKETS;
    runs++;
  };
  const verify = (): void => {
    generator.stop();
    while (!generator.isDone) generator.poll();
    generator.close();
    const { sent, received } = generator.report();
    const isWhole = sent >= runs * PACKETS && received === sent;
    ensure(isWhole, `of ${runs * PACKETS} frames, ${sent} were sent and ${received} came back intact`, Error);
  };
  return { packets: PACKETS, bytes: PACKETS * bytes, run, verify };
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
