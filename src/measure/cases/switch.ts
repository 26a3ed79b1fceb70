import type { Nic } from "../../nic/nic.js";
import type { NicOptions } from "../../nic/options.js";
import type { Workload } from "../case.js";
import { ruleFor, tcpFrame } from "./frames.js";
import { receive } from "./receive.js";
import { type BuiltInCase, flowsFor, IN_FLIGHT, onNic, type StartNic } from "./rig.js";
import { circulate } from "./round-trip.js";

interface Scale {
  readonly vfs: number;
  readonly macs: number;
  readonly rules: number;
}

const ONE_OF_EACH: Scale = { vfs: 1, macs: 1, rules: 1 };
const LARGE: Scale = { vfs: 64, macs: 4096, rules: 8192 };
const SMALL_VF = { ringSize: 64, spareBuffers: 256 };
/** RSS would choose queue 1, which nobody reads. So a packet arrives only if both its filter and its rule are found. */
const STEERED: NicOptions = { promiscuous: false, queues: 2, rss: { table: [1] } };

function macOf(index: number): number[] {
  return [2, 0, 0, 1, index >> 8, index & 0xff];
}

/** Each has a driver and running queues, and no traffic. */
async function addIdleVfs(nic: Nic, count: number): Promise<void> {
  await nic.admin.addVfs(Array.from({ length: count }, (_, id) => ({ id })));
  for (let id = 0; id < count; id++) await nic.openVf(id, SMALL_VF);
}

/** Fills the tables, and returns `count` frames that are spread evenly over their entries. */
async function populate(nic: Nic, { vfs, macs, rules }: Scale, count: number): Promise<Uint8Array[]> {
  await addIdleVfs(nic, vfs);
  for (let index = 0; index < macs; index++) {
    await nic.ports[0]?.addMac(
      macOf(index)
        .map((byte) => byte.toString(16).padStart(2, "0"))
        .join(":"),
    );
  }
  await nic.admin.apply(Array.from({ length: rules }, (_, flow) => `${ruleFor(flow)} action 0`));
  return Array.from({ length: count }, (_, index): Uint8Array => {
    const frame = tcpFrame({ length: 64, flow: Math.floor((index * rules) / count) });
    frame.set(macOf(Math.floor((index * macs) / count)));
    return frame;
  });
}

async function pastIdleVfs(nic: Nic, count: number): Promise<Workload> {
  await addIdleVfs(nic, count);
  return circulate(nic, flowsFor(1, 64));
}

export function switchCases(start: StartNic): BuiltInCase[] {
  const scales = Object.entries({ "one-of-each": ONE_OF_EACH, large: LARGE });
  return [
    ...scales.map(([label, scale]) =>
      onNic(
        `switch/${label}`,
        () => start(STEERED),
        async (nic) => circulate(nic, await populate(nic, scale, IN_FLIGHT), { queues: 1 }),
      ),
    ),
    ...scales.map(([label, scale]) =>
      onNic(
        `switch/rx-${label}`,
        () => start({ ...STEERED, wire: "discard" }),
        async (nic) => receive(nic, { frames: await populate(nic, scale, LARGE.macs) }, 1),
      ),
    ),
    ...scales.map(([, { vfs }]) =>
      onNic(
        `switch/idle-${vfs}`,
        () => start({}),
        (nic) => pastIdleVfs(nic, vfs),
      ),
    ),
  ];
}
