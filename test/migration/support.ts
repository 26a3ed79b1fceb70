import { expect, onTestFinished } from "vitest";
import { join } from "../../src/abi/lists.js";
import { migrationOf } from "../../src/device/pci/state/machine.js";
import { MigrationState } from "../../src/device/pci/state/states.js";
import { FUNCTION_FORMAT, FunctionStream } from "../../src/device/pci/state/stream.js";
import { createNic } from "../../src/index.js";
import { encodeJson, RecordType, RecordWriter } from "../../src/saved-state/records.js";

export { numberedFrame, numberOf, Traffic } from "./traffic.js";

export const PATIENT = { timeout: 20_000, interval: 5 };
const EVERYTHING = 1 << 26;

export async function openNic(options = {}) {
  const nic = await createNic({ ringSize: 64, spareBuffers: 512, ...options });
  onTestFinished(async () => {
    // A stopped function would keep its driver waiting.
    await nic.parts.device.exclusive(() => migrationOf(nic.parts.pf).abort());
    await nic.close();
  });
  return nic;
}

export function dropped(nic) {
  return Object.fromEntries(Object.entries(nic.counters().drops).filter(([, count]) => count > 0));
}

/** Leaves the function in STOP. */
export function save(fn) {
  migrationOf(fn).setState(MigrationState.STOP_COPY);
  const bytes = migrationOf(fn).read(EVERYTHING);
  migrationOf(fn).setState(MigrationState.STOP);
  return bytes;
}

/** Leaves the function in STOP. */
export function load(fn, ...chunks) {
  migrationOf(fn).setState(MigrationState.RESUMING);
  for (const chunk of chunks) migrationOf(fn).write(chunk);
  migrationOf(fn).setState(MigrationState.STOP);
}

export function saveResetAndLoad(fn) {
  const bytes = save(fn);
  fn.resetDevice();
  expect(fn.vports.size).toBe(0);
  load(fn, bytes);
  migrationOf(fn).setState(MigrationState.RUNNING);
}

export function parse(bytes) {
  const stream = new FunctionStream();
  stream.push(bytes);
  return stream.finish();
}

/** The same stream with good checksums, after `edit` has changed its header or state. */
export function edited(bytes, edit) {
  const { header, state } = parse(bytes);
  edit(state, header);
  const writer = new RecordWriter(FUNCTION_FORMAT);
  return join([
    writer.record(RecordType.HEADER, encodeJson(header)),
    writer.record(RecordType.STATE, encodeJson(state)),
  ]);
}

/** A live view of all that the device may reach. */
export function driverMemory(nic) {
  const [{ address, length }] = nic.parts.pf.dma.ranges;
  return Buffer.from(nic.parts.engine.bytes.buffer, address, Number(length));
}

export function interruptCounts(fn) {
  return fn.vectors.records.map(({ count }) => count);
}

export function refusal(code, words) {
  return expect.objectContaining({ code, message: expect.stringMatching(words) });
}

export const CONFIGURATIONS = {
  split: { queues: 2 },
  single: { queues: 2, queueModel: "single" },
  "single with base descriptors": { queueModel: "single", rxDescriptors: "base" },
  "queue scheduling": { queues: 2, txScheduling: "queue" },
  "shared rings": { queues: 4, txQueuesPerCompletionQueue: 2, rxQueuesPerBufferQueue: 2 },
  "header split": { headerSplit: true },
  pacing: { pacing: true },
  "odd rings": { queues: 3, ringSize: 23 },
};
