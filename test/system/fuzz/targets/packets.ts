/**
 * An input is a request and a frame. Two cards send it and receive it again: one on the hot loops, and one that takes
 * it in pieces, splits its headers and checks its driver. They must agree.
 */
import assert from "node:assert/strict";
import { createNic, type Nic, type TxOffloads } from "../../../../src/index.js";
import { concat } from "../../../support/reference.js";
import { sampleFrames } from "../samples.js";

const REQUEST_BYTES = 4;
const Mode = { CHECKSUM: 1, SEGMENT: 2, TUNNELS: 4, SINGLE: 8 };

const cards = new Map<string, Promise<Nic>>();

function card(mode: number, isCareful: boolean): Promise<Nic> {
  const careful = mode & Mode.SINGLE ? ({ queueModel: "single" } as const) : { headerSplit: true, rawChecksum: true };
  const options = { tunnels: (mode & Mode.TUNNELS) !== 0, ...(isCareful && { strict: true, ...careful }) };
  const key = JSON.stringify(options);
  if (!cards.has(key)) cards.set(key, createNic(options));
  return cards.get(key) as Promise<Nic>;
}

function roundTrip(nic: Nic, pieces: Uint8Array[], offloads: TxOffloads) {
  const before = nic.counters();
  const [out, back] = [nic.createBurst(1), nic.createBurst(64)];
  const received = [];
  assert(out.pushFragments(pieces, offloads));
  do {
    back.free();
    nic.tx[0].send(out);
    nic.poll();
    nic.rx[0].receive(back);
    for (let at = 0; at < back.length; at++) {
      const { headerBytes: _, headerOverflow: __, rawChecksum: ___, ...metadata } = back.metadata(at);
      received.push({ bytes: back.bytes(at).slice(), metadata });
    }
  } while (out.length + back.length > 0);
  nic.rx[0].receive(back);
  const after = nic.counters();
  assert.equal(after.buffersInUse, before.buffersInUse, "a buffer was lost");
  assert(received.length > 0 || after.drops.oversize > before.drops.oversize, "the frame vanished");
  return received;
}

export async function fuzzPacket(input: Uint8Array): Promise<void> {
  const frame = input.subarray(REQUEST_BYTES);
  if (frame.length === 0) return;
  const [mode, low, high, cut] = input;
  const mss = mode & Mode.SEGMENT ? 1 + ((low | (high << 8)) % 9728) : undefined;
  const offloads = { checksum: (mode & Mode.CHECKSUM) !== 0, mss };
  const careful = await card(mode, true);
  const mistakes = careful.findings().total;
  const whole = roundTrip(await card(mode, false), [frame], offloads);
  const pieces = [frame.subarray(0, cut), frame.subarray(cut, 2 * cut), frame.subarray(2 * cut)];
  const inPieces = roundTrip(careful, pieces, offloads);
  assert.equal(careful.findings().total, mistakes, careful.findings().findings.at(-1)?.message);
  assert.deepEqual(inPieces, whole);
  if (whole.length > 1) {
    for (const { metadata } of whole) assert.notEqual((metadata.tunnel ?? metadata).l4Checksum, "bad");
  } else if (whole.length === 1 && !offloads.checksum && !mss) {
    assert.deepEqual(whole[0].bytes, concat(frame, new Uint8Array(Math.max(0, 60 - frame.length))));
  }
}

const EVERY_MODE = Array.from({ length: 2 * Mode.SINGLE }, (_, mode) => mode);

export const seeds: Uint8Array[] = sampleFrames().flatMap((frame) =>
  EVERY_MODE.map((mode) => concat([mode, 99, 0, 27], frame)),
);
