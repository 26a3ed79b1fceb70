/** The generator of "splitq/traffic", on a NIC of its own at the far end of the forwarder's wire. */
import { createNic, type WirePort } from "../src/index.js";
import { createGenerator, type TrafficGenerator, type TrafficOptions } from "../src/traffic/index.js";
import { formatCount } from "./format.js";
import type { Batches, Source } from "./sources.js";

interface Traffic extends TrafficOptions {
  /** The forwarder segments the frames, so they do not come back as they were sent. */
  readonly mss?: number;
}

const FLOWS = 251;
/** A whole number of the forwarder's turns. */
const BATCH = 108;
/** Longer than any page stays open, and a pause is no reason to give up. */
const ENDLESS = { count: 1e14, timeout: 1e6 };

export const GENERATORS: Record<string, Traffic> = {
  "Mixed sizes, many flows": { size: "imix", flows: FLOWS },
  "64 bytes, many flows": { size: 64, flows: FLOWS },
  "64 bytes, one flow": { size: 64 },
  "IPv6 behind a VLAN tag": { ip: 6, vlan: 7, size: "128-512", flows: FLOWS },
  "9000 bytes, sent on with TSO": { protocol: "tcp", size: 9000, flows: FLOWS, mss: 1460 },
};

export function generatorSource(name: string, { mss, ...traffic }: Traffic): Source {
  let port: WirePort | undefined;
  let generator: TrafficGenerator | undefined;

  async function* batches(): Batches {
    const frames: Uint8Array[] = [];
    const attach = (given: WirePort): void => {
      port = given;
    };
    const nic = await createNic({ wire: { attach, transmit: (frame) => frames.push(frame.slice()) } });
    try {
      generator = await createGenerator(nic, { ...traffic, ...ENDLESS });
      for (;;) {
        generator.poll(BATCH);
        yield frames.splice(0);
      }
    } finally {
      generator?.close();
      await nic.close();
    }
  }

  const describe = (): string => {
    // One poll carries the returned frames to the Rx ring, and the next checks them.
    do generator?.poll(0);
    while (generator?.poll(0));
    const { received = 0, corrupt = 0, duplicated = 0 } = generator?.report() ?? {};
    const harmed = `${formatCount(corrupt)} corrupt and ${formatCount(duplicated)} twice`;
    return `The generator has got ${formatCount(received)} back intact, ${harmed}.`;
  };
  const checker = { takeBack: (frame: Uint8Array): unknown => port?.deliver(frame), describe };
  return { name, batches: batches(), ...(mss ? { mss } : { checker }) };
}
