import { expect } from "vitest";
import type { Nic, Port } from "../../src/index.js";

/** Frame `number` of a stream whose sizes go round `sizes`. Every byte depends on the number. */
export function numbered(number: number, sizes: readonly number[]): Uint8Array {
  const frame = Buffer.alloc(sizes[number % sizes.length], `${number},`);
  frame.set([2, 0, 0, 0, 0, 9, 2, 0, 0, 0, 0, 8, 0x88, 0xb5]);
  frame.writeUInt32BE(number, 14);
  return frame;
}

export interface Stream {
  count: number;
  sizes?: readonly number[];
  /** The most frames that may be on their way. */
  window?: number;
  /** Other NICs that have to be polled. */
  through?: Nic[];
  queue?: number;
}

const turn = () => new Promise((resolve) => setTimeout(resolve));

/** Sends numbered frames from one port, and expects each at the other, whole and in order. */
export async function expectStream([from, out]: [Nic, Port], [to, into]: [Nic, Port], stream: Stream) {
  const { count, sizes = [64], window = Number.POSITIVE_INFINITY, through = [], queue = 0 } = stream;
  const [outgoing, incoming] = [from.createBurst(64), to.createBurst(64)];
  const deadline = Date.now() + 30_000;
  for (let made = 0, received = 0; received < count; ) {
    while (made < Math.min(count, received + window) && outgoing.push(numbered(made, sizes))) made++;
    const sent = out.tx[queue].send(outgoing);
    for (const nic of [from, ...through, to]) nic.poll();
    for (const rx of into.rx) rx.receive(incoming);
    for (let index = 0; index < incoming.length; index++, received++) {
      const wanted = numbered(received, sizes);
      if (Buffer.compare(incoming.bytes(index), wanted) !== 0)
        expect(Buffer.from(incoming.bytes(index))).toEqual(wanted);
    }
    if (sent + incoming.length === 0) await turn();
    incoming.free();
    if (Date.now() > deadline) throw new Error(`${received} of ${count} frames arrived`);
  }
}

export const first = (nic: Nic): [Nic, Port] => [nic, nic.ports[0]];

/** Sends until the NIC pushes back for good, and returns how many frames it took. */
export function flood(nic: Nic, sizes: readonly number[], through: Nic[] = []): number {
  const burst = nic.createBurst(64);
  let sent = 0;
  for (let idle = 0; idle < 3; ) {
    while (burst.push(numbered(sent + burst.length, sizes)));
    const taken = nic.tx[0].send(burst);
    for (const each of [nic, ...through]) each.poll();
    sent += taken;
    idle = taken === 0 ? idle + 1 : 0;
  }
  burst.free();
  return sent;
}

export async function eventually(holds: () => boolean) {
  await expect.poll(holds, { timeout: 30_000, interval: 5 }).toBe(true);
}

export async function linkBecomes(nic: Nic, isUp: boolean, port = 0) {
  await expect.poll(() => nic.ports[port].linkUp, { timeout: 30_000, interval: 5 }).toBe(isUp);
}

export function totalDrops(...nics: Nic[]): number {
  return nics.flatMap((nic) => Object.values(nic.counters().drops)).reduce((sum, count) => sum + count);
}
