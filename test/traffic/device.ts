import type { WirePort } from "../../src/index.js";
import { createGenerator } from "../../src/traffic/index.js";
import { openNic } from "../support/nic.js";

export const MICRO = 1000;
export const MILLI = 1e6;

type Copy = { bytes?: Uint8Array; delay?: number };

/**
 * A NIC on the test's clock, whose wire leads to a device that the test plays. `forward` gets each frame and its
 * number, and returns the copies to send back. `isOpen` says whether the wire takes a frame now.
 */
export async function testBed(forward: (frame: Uint8Array, index: number) => Copy[] = () => [{}], nicOptions = {}) {
  const bed = { now: 0, isOpen: (): boolean => true, frames: [] as Uint8Array[], times: [] as number[], keeps: true };
  const inFlight: { due: number; bytes: Uint8Array }[] = [];
  let count = 0;
  let port: WirePort;
  const hold = (bytes: Uint8Array, delay = 0) => {
    const due = bed.now + delay;
    inFlight.splice(inFlight.findLastIndex((other) => other.due <= due) + 1, 0, { due, bytes });
  };
  const transmit = (view: Uint8Array) => {
    if (!bed.isOpen()) return false;
    const frame = view.slice();
    if (bed.keeps) bed.frames.push(frame) && bed.times.push(bed.now);
    for (const { bytes = frame, delay } of forward(frame, count++)) hold(bytes, delay);
  };
  const deliver = () => {
    while (inFlight[0]?.due <= bed.now && port.deliver(inFlight[0].bytes)) inFlight.shift();
  };
  const wire = { attach: (given) => (port = given), transmit };
  const nic = await openNic({ ...nicOptions, wire, clock: () => bed.now });

  /** Runs the generator in steps of time. Within a step, all that can happen does. */
  const run = async (options, step = MICRO, between = (_generator) => {}) => {
    const generator = await createGenerator(nic, { wait: (200 * step) / 1e9, ...options });
    try {
      for (; !generator.isDone; bed.now += step) {
        do {
          deliver();
          nic.poll();
        } while (generator.poll() > 0);
        between(generator);
      }
      return generator.report();
    } finally {
      generator.close();
    }
  };
  return Object.assign(bed, { nic, run, hold, deliver });
}

export function flipped(frame: Uint8Array, bit: number): Uint8Array {
  const copy = frame.slice();
  copy[bit >> 3] ^= 1 << (bit & 7);
  return copy;
}
