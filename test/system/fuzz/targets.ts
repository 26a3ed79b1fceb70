import { Random } from "../../../src/diagnostics/random.js";
import { mutate } from "./mutate.js";
import * as captures from "./targets/captures.js";
import * as descriptors from "./targets/descriptors.js";
import * as memif from "./targets/memif.js";
import * as packets from "./targets/packets.js";
import * as rules from "./targets/rules.js";
import * as savedState from "./targets/saved-state.js";
import * as vfioUser from "./targets/vfio-user.js";
import * as virtchnl from "./targets/virtchnl.js";
import * as windows from "./targets/windows.js";

export interface Target {
  seeds: Uint8Array[];
  /** Throws only if the code under test is at fault. */
  run(bytes: Uint8Array): void | Promise<void>;
  /** Each input sets a function up, so the quick test gives it fewer inputs. */
  isSlow?: boolean;
}

export const TARGETS: Record<string, Target> = {
  descriptors: { seeds: descriptors.seeds, run: descriptors.fuzzDescriptors, isSlow: true },
  packets: { seeds: packets.seeds, run: packets.fuzzPacket },
  virtchnl: { seeds: virtchnl.seeds, run: virtchnl.fuzzVirtchnl, isSlow: true },
  captures: { seeds: captures.seeds, run: captures.fuzzCapture },
  "vfio-user": { seeds: vfioUser.seeds, run: vfioUser.fuzzVfioUser, isSlow: true },
  memif: { seeds: memif.seeds, run: memif.fuzzMemif, isSlow: true },
  windows: { seeds: windows.seeds, run: windows.fuzzWindows, isSlow: true },
  "saved-state": { seeds: savedState.seeds, run: savedState.fuzzSavedState, isSlow: true },
  rules: { seeds: rules.seeds, run: rules.fuzzRules },
};

/** Each input follows from the seed and its own number alone. The first ones are the target's seeds. */
export function inputOf({ seeds }: Target, seed: number, number: number): Uint8Array {
  return seeds[number]?.slice() ?? mutate(seeds, new Random(seed, number));
}
