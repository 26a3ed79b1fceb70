/** An input is a list of steps. They are taken on plain memory and on memory in windows, and must end alike. */
import assert from "node:assert/strict";
import { RxBuffer } from "../../../../src/abi/descriptors.js";
import { WireMode } from "../../../../src/abi/records/worker.js";
import { RamSpace } from "../../../../src/linux/vfio-user/ram/space.js";
import { pack } from "../../../linux/client.js";
import { WindowedRam } from "../../../linux/windowed-ram.js";
import { bareDevice, RawDriver, tsoContext } from "../../../support/raw-driver.js";
import { concat } from "../../../support/reference.js";
import { sampleFrames } from "../samples.js";

const STEP_BYTES = 33;
const Step = { TX: 0, BUFFER: 1, RUN: 2, ARRIVE: 3, UNMAP: 4, READ_ONLY: 5 };
const PIECE_BYTES = 32 << 10;
const PIECES = 16;
const RING = 32;
const FRAMES = sampleFrames({ dstMac: "ff:ff:ff:ff:ff:ff" });
/** The rings lie in the first half of the memory. In the second, these are the ends of windows and of pieces in turn. */
const edge = (index: number) => RawDriver.IOVA + BigInt(((PIECES + 1 + (index % (PIECES - 1))) * PIECE_BYTES) / 2);
const frameAt = (index: number) => edge(index) - 30n;

function cardOf() {
  const { device, clock } = bareDevice(WireMode.RING);
  return { device, clock, space: new RamSpace(device.engine, { takesUnsealedFiles: false, windows: 2 }) };
}
const cards = [cardOf(), cardOf()];

/** Returns the frames that left the card, then the driver's memory. */
function outcome(input: Uint8Array, isWindowed: boolean): Buffer[] {
  const { device, clock, space } = cards[Number(isWindowed)];
  const fn = device.addFunction(0, { patienceNanos: 0 });
  const driver = new RawDriver(fn, PIECES * PIECE_BYTES);
  const ram = isWindowed ? new WindowedRam(driver, space, PIECE_BYTES) : undefined;
  const sent: Buffer[] = [];
  const rangeOf = (piece: number) => [driver.iova + BigInt(piece * PIECE_BYTES), BigInt(PIECE_BYTES)] as const;
  const unmap = (piece: number) =>
    ram ? ram.memory.unmap(pack(24, 0, ...rangeOf(piece))) : fn.dma.unmapWithin(...rangeOf(piece));
  const map = (piece: number, writable: boolean) => {
    const [iova, length] = rangeOf(piece);
    if (ram) ram.map(piece, writable ? 3 : 1);
    else fn.dma.map({ iova, length, address: driver.address + piece * PIECE_BYTES, readable: true, writable });
  };
  const run = () => {
    // A poll that is short of windows ends early.
    for (let idle = 0; idle < 2; idle = device.poll() > 0 ? 0 : idle + 1) space.windows.trim();
    device.wire.take((frame) => sent.push(Buffer.from(frame)) > 0);
  };
  try {
    clock.now = 0;
    if (!ram) fn.dma.clear();
    for (let piece = 0; !ram && piece < PIECES; piece++) map(piece, true);
    driver.bringUp({ ringSize: RING, bufferRingSize: RING, promiscuous: true });
    for (const [index, frame] of FRAMES.entries()) driver.at(frameAt(index), frame.length).set(frame);
    for (let at = 0; at + STEP_BYTES <= input.length; at += STEP_BYTES) {
      const [kind, data] = [input[at] % Object.keys(Step).length, input.subarray(at + 1, at + STEP_BYTES)];
      if (kind === Step.TX) driver.post(driver.tx, data.subarray(0, 16));
      else if (kind === Step.BUFFER) driver.post(driver.bufferRing, data);
      else if (kind === Step.RUN) run();
      else if (kind === Step.ARRIVE) {
        device.wire.put(FRAMES[data[0] % FRAMES.length]);
        device.wire.ingress.publish();
      } else unmap(data[0] % PIECES);
      if (kind === Step.READ_ONLY) map(data[0] % PIECES, false);
    }
    run();
    assert(ram?.guardsAreWhole ?? true, "the device wrote past a mapping");
    return [...sent, Buffer.from(driver.at(driver.iova, driver.bytes))];
  } finally {
    ram?.close();
    device.removeFunction(fn);
    driver.dispose();
    run();
  }
}

export function fuzzWindows(input: Uint8Array): void {
  const [plain, windowed] = [outcome(input, false), outcome(input, true)];
  const isSame = plain.length === windowed.length && plain.every((bytes, at) => bytes.equals(windowed[at]));
  assert(isSame, "windows changed what the device sent or wrote");
}

const step = (kind: number, data: ArrayLike<number> = []) =>
  concat([kind], data, new Uint8Array(STEP_BYTES - 1 - data.length));

function seedOf(...ending: Uint8Array[]): Uint8Array {
  const data = RawDriver.prototype.data.bind({ model: "flow" });
  const traffic = FRAMES.flatMap((frame, index) => [
    ...(index % 3 === 0 ? [step(Step.TX, tsoContext(300, frame.length - 300, 100))] : []),
    step(Step.TX, data(frameAt(index), frame.length, { tag: index, report: true, checksum: true })),
    step(Step.BUFFER, RxBuffer.encode({ id: index, payload: edge(index + PIECES - 3) - 50n })),
    step(Step.ARRIVE, [index]),
    step(Step.RUN),
  ]);
  return concat(...traffic, ...ending, ...traffic);
}

export const seeds: Uint8Array[] = [seedOf(), seedOf(step(Step.UNMAP, [10])), seedOf(step(Step.READ_ONLY, [9]))];
