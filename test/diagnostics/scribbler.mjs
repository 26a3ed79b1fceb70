// A thread that writes at random over a driver's rings, tails and frames. Most of what it writes is nearly right,
// because pure noise would halt the queue at its first descriptor and reach nothing behind that.
import { workerData } from "node:worker_threads";

const { buffer, control, seed, operations, descriptors, frames, tails, noise, memoryEnd } = workerData;
const bytes = new Uint8Array(buffer);
const words = new Int32Array(buffer);
const [ROUND, DONE] = [0, 1];
const OPERATIONS_PER_ROUND = 2000;

let state = seed;
function random(limit = 2 ** 32) {
  state ^= state << 13;
  state ^= state >>> 17;
  state ^= state << 5;
  return (state >>> 0) % limit;
}
const pick = (list) => list[random(list.length)];

function writeDescriptor() {
  const { address, size, stride, addressAt, choices } = pick(descriptors);
  const slot = address + random(size) * stride;
  bytes.set(pick(choices), slot);
  const luck = random(1000);
  if (luck < 40) bytes[slot + random(stride)] ^= 1 << random(8);
  else if (luck < 45) words[(slot + addressAt) >> 2] = memoryEnd - random(2048);
  else if (luck < 46) words[(slot >> 2) + random(stride >> 2)] = random();
}

function writeFrame() {
  const { address, original } = pick(frames);
  if (random(4) === 0) bytes.set(original, address);
  else bytes[address + random(original.length)] = random();
}

let round = 0;
for (let done = 0; done < operations; done++) {
  // It may not run ahead of the device.
  if (done % OPERATIONS_PER_ROUND === 0) {
    Atomics.wait(control, ROUND, round);
    round = Atomics.load(control, ROUND);
  }
  const kind = random(100);
  if (kind < 60) writeDescriptor();
  else if (kind < 85) writeFrame();
  else if (kind < 90) bytes[noise.address + random(noise.length)] = random();
  else {
    const { address, size } = pick(tails);
    Atomics.store(words, address >> 2, random(200) === 0 ? random() : random(size));
  }
  control[DONE] = done + 1;
}
