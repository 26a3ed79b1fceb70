/** The round trip with one feature on at a time, at two sizes. Each is to be read against `features/plain`. */
import { DynCtl, Itr } from "../../abi/registers.js";
import type { Burst } from "../../driver/packets/burst.js";
import { InterruptLine } from "../../engine/bus.js";
import { ensure } from "../../engine/validation.js";
import type { Nic } from "../../nic/nic.js";
import type { NicOptions } from "../../nic/options.js";
import type { Workload } from "../case.js";
import { type FrameShape, ruleFor, shapedFrame } from "./frames.js";
import { type BuiltInCase, IN_FLIGHT, onNic, type StartNic } from "./rig.js";
import { circulate } from "./round-trip.js";

/** The smaller has room for IPv6 and a tag. */
const SIZES = [96, 1500];
const FLOW_RULES = 64;
const CHECKSUM = { checksum: true };
const SERVER_MAC = "02:00:00:00:00:02";
/** Vector 0 is the mailbox's. */
const QUEUE_VECTOR = 1;

interface Feature {
  readonly options?: NicOptions;
  /** The flows take these in turn. */
  readonly shapes?: readonly FrameShape[];
  /** What the program does to each burst before it sends it on. */
  readonly touch?: (burst: Burst) => void;
}

function askForChecksums(burst: Burst): void {
  for (let index = 0; index < burst.length; index++) burst.setOffloads(index, CHECKSUM);
}

const LINUX = {
  options: { headerSplit: true, rawChecksum: true },
  shapes: [{}, { isUdp: true }, { isIpv6: true }, { isTagged: true }],
  touch: askForChecksums,
} satisfies Feature;

const FEATURES: Record<string, Feature> = {
  plain: {},
  linux: LINUX,
  "header-split": { options: { headerSplit: true } },
  "tx-checksum": { touch: askForChecksums },
  "single-queue": { options: { queueModel: "single" } },
  pacing: { options: { pacing: true } },
  "queue-scheduling": { options: { txScheduling: "queue" } },
  tunnels: { options: { tunnels: true } },
  "raw-checksum": { options: { rawChecksum: true } },
  timestamps: { options: { timestamps: true } },
  "coalescing-udp": { options: { coalescing: true }, shapes: [{ isUdp: true }] },
  vlan: { shapes: [{ isTagged: true }] },
  "flow-rules": { options: { rules: Array.from({ length: FLOW_RULES }, (_, flow) => `${ruleFor(flow)} action 0`) } },
  ipv6: { shapes: [{ isIpv6: true }] },
};

function framesOf(length: number, { shapes = [{}] }: Feature): Uint8Array[] {
  return Array.from({ length: IN_FLIGHT }, (_, flow) => shapedFrame(length, flow, shapes[flow % shapes.length] ?? {}));
}

/**
 * Linux's offloads on a function that is set up as a guest's is: behind a MAC filter, with timestamps, with every
 * descriptor's GEN bit to be trusted by itself, and with an interrupt for each burst.
 */
async function asGuest(nic: Nic, length: number): Promise<Workload> {
  const { pf, device, engine } = nic.parts;
  await nic.ports[0]?.addMac(SERVER_MAC);
  Object.assign(pf.settings, { publishesBursts: false });
  device.invalidate();
  const line = new InterruptLine(engine, pf.vectors.wiringOf(QUEUE_VECTOR));
  let bursts = 0;
  const touch = (burst: Burst): void => {
    LINUX.touch(burst);
    line.control(DynCtl.INTENA_M | (Itr.NONE << DynCtl.ITR_INDX_S));
    bursts++;
  };
  const workload = circulate(nic, framesOf(length, LINUX), { touch });
  const verify = async (): Promise<void> => {
    await workload.verify();
    ensure((pf.vectors.records[QUEUE_VECTOR]?.count ?? 0) >= bursts, "bursts came without an interrupt", Error);
  };
  return { ...workload, verify };
}

export function featureCases(start: StartNic): BuiltInCase[] {
  return SIZES.flatMap((length) => [
    ...Object.entries(FEATURES).map(([name, feature]) =>
      onNic(
        `features/${name}-${length}`,
        () => start(feature.options ?? {}),
        (nic) => circulate(nic, framesOf(length, feature), { touch: feature.touch }),
      ),
    ),
    onNic(
      `features/guest-${length}`,
      () => start({ ...LINUX.options, timestamps: true, promiscuous: false }),
      (nic) => asGuest(nic, length),
    ),
  ]);
}
