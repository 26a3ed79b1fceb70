/**
 * Changed bytes would never get past a checksum, so most inputs are lists of changes to a sound state's values, which
 * is then sealed again. An input that starts like a saved state is taken as it is.
 */

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "../../../../src/abi/lists.js";
import { formatContents } from "../../../../src/cli/inspect-summary.js";
import { migrationOf } from "../../../../src/device/pci/state/machine.js";
import { saveFunction, saveHeader } from "../../../../src/device/pci/state/save.js";
import { MigrationState } from "../../../../src/device/pci/state/states.js";
import { FUNCTION_FORMAT } from "../../../../src/device/pci/state/stream.js";
import { isBurstOf } from "../../../../src/driver/state/bursts.js";
import { DeviceError } from "../../../../src/engine/errors.js";
import { readContents } from "../../../../src/migration/contents.js";
import { MigrationError, restoreNic } from "../../../../src/migration/index.js";
import { NIC_FORMAT } from "../../../../src/migration/schema.js";
import { readSnapshot } from "../../../../src/migration/snapshot-records.js";
import { encodeJson, RecordType, RecordWriter } from "../../../../src/saved-state/records.js";
import { busyNic, SAMPLE_TIME, storedSample } from "../../../migration/samples.js";
import { buildFrame, pattern } from "../../../support/frames.js";

const NAMES = ["split", "single", "shared", "workers"];
const SNAPSHOTS = NAMES.map((name) => readFileSync(storedSample(`nic-${NIC_FORMAT.version}-${name}.bin`)));
const NUMBERS = [
  0,
  1,
  2,
  3,
  7,
  8,
  14,
  15,
  16,
  17,
  63,
  64,
  255,
  256,
  0x7fff,
  0xffff,
  2 ** 18,
  2 ** 32 - 1,
  2 ** 53 - 1,
  -1,
];
const CHANGE_BYTES = 5;
const MAX_CHANGES = 3;

/** Every value's place, grouped by its path without the array indexes, so that long lists get no more than their share. */
function placesOf(value, path = "", groups = new Map()) {
  for (const [key, child] of typeof value === "object" && value !== null ? Object.entries(value) : []) {
    const childPath = `${path}.${Array.isArray(value) ? "" : key}`;
    if (!groups.has(childPath)) groups.set(childPath, []);
    groups.get(childPath).push([value, key]);
    placesOf(child, childPath, groups);
  }
  return groups;
}

function changed(value, how, amount, sibling) {
  if (value === null || how % 8 === 0) return structuredClone(sibling);
  if (typeof value === "boolean") return !value;
  if (typeof value === "number") return how % 2 ? NUMBERS[amount % NUMBERS.length] : value + (amount % 5) - 2;
  if (Array.isArray(value)) return how % 2 ? value.slice(1) : [...value, structuredClone(value.at(-1) ?? amount % 16)];
  if (typeof value !== "string") return value;
  const bytes = Buffer.from(value, "base64");
  if (bytes.toString("base64") !== value) return value.replace(/\d+/, String(amount));
  if (how % 8 === 1) return Buffer.concat([bytes, bytes.subarray(-32)]).toString("base64");
  if (how % 8 === 2) return bytes.subarray(32).toString("base64");
  bytes[(amount + 256 * (how >> 6)) % bytes.length] ^= 1 << ((how >> 3) % 8);
  return bytes.toString("base64");
}

function change(state, script) {
  for (let at = 0; at + CHANGE_BYTES <= Math.min(script.length, MAX_CHANGES * CHANGE_BYTES); at += CHANGE_BYTES) {
    const [low, high, which, how, amount] = script.subarray(at);
    const groups = [...placesOf(state).values()];
    const group = groups[(low + 251 * high + 31 * amount) % groups.length];
    const [[parent, key], [other, otherKey]] = [which, amount].map((index) => group[index % group.length]);
    parent[key] = changed(parent[key], how, amount, other[otherKey]);
  }
  return state;
}

function seal(format, header, memory, state) {
  const writer = new RecordWriter(format);
  return join([
    writer.record(RecordType.HEADER, header),
    ...memory.map(({ payload }) => writer.record(RecordType.MEMORY, payload)),
    writer.record(RecordType.STATE, encodeJson(state)),
  ]);
}

/** Whatever was loaded, the NIC must run without a trap, and carry packets again after a reset. */
async function exercise(nic, restored) {
  const bursts = restored.filter((burst) => isBurstOf(nic.parts.driver.lcore, burst));
  const burst = nic.createBurst(64);
  for (let round = 0; round < 12; round++) {
    for (const { rx, tx } of nic.ports) {
      for (const queue of rx) queue.receive(burst);
      for (let index = 0; index < burst.length; index++) burst.metadata(index);
      burst.free();
      burst.push(buildFrame({ srcPort: round, length: 60 + 200 * round }));
      tx[round % tx.length].send(bursts[round] ?? burst);
    }
    nic.poll();
  }
  nic.counters();
  await nic.parts.driver.start();
  assert.equal(nic.parts.runner.failure, undefined);
}

function inspect(bytes) {
  try {
    formatContents(readContents(bytes));
  } catch (error) {
    if (!(error instanceof DeviceError)) throw error;
  }
}

async function fuzzNic(snapshot, name) {
  inspect(snapshot);
  const clock = name === "workers" ? undefined : () => SAMPLE_TIME + 1e7;
  const options = { wire: name === "single" ? { transmit: () => true } : undefined, clock };
  const restored = await restoreNic(snapshot, options).catch((error) => {
    assert(error instanceof MigrationError, error);
    if (!(error.cause instanceof DeviceError || error.cause instanceof RangeError)) throw error.cause;
  });
  try {
    if (restored) await exercise(restored.nic, restored.bursts);
  } finally {
    await restored?.nic.close();
  }
}

async function fuzzFunction(name, bytesFor) {
  const { nic } = await busyNic(name);
  const { pf } = nic.parts;
  migrationOf(pf).setState(MigrationState.RESUMING);
  const before = saveFunction(pf, SAMPLE_TIME);
  const bytes = bytesFor(encodeJson(saveHeader(pf)), structuredClone(before));
  inspect(bytes);
  try {
    migrationOf(pf).write(bytes);
    migrationOf(pf).setState(MigrationState.RUNNING);
  } catch (error) {
    if (!(error instanceof DeviceError && error.code === "EINVAL")) throw error;
    assert.deepEqual(saveFunction(pf, SAMPLE_TIME), before, "a refused state was partly applied");
    migrationOf(pf).abort();
  }
  // The state may have aimed the device anywhere in its driver's memory, as a driver can, so only the device runs.
  for (let round = 0; round < 4; round++) nic.poll();
  migrationOf(pf).setState(MigrationState.STOP_COPY);
  const again = migrationOf(pf).read(1 << 24);
  pf.resetDevice();
  migrationOf(pf).setState(MigrationState.RESUMING);
  migrationOf(pf).write(again);
  migrationOf(pf).setState(MigrationState.RUNNING);
  await nic.parts.runner.stop();
}

export const seeds: Uint8Array[] = [
  ...Array.from({ length: 56 }, (_, seed) =>
    Uint8Array.of(seed % 7, ...pattern(CHANGE_BYTES * (1 + (seed % 2))).map((byte) => (byte + 3) * (37 * seed + 11))),
  ),
  new Uint8Array(SNAPSHOTS[0]),
  new Uint8Array(readFileSync(storedSample(`function-${FUNCTION_FORMAT.version}.bin`))),
];

export async function fuzzSavedState(bytes: Uint8Array): Promise<void> {
  const start = Buffer.from(bytes.subarray(0, 8)).toString("latin1");
  if (start === NIC_FORMAT.magic) return fuzzNic(bytes, "split");
  if (start.startsWith("SPLITQ")) return fuzzFunction("split", () => bytes);
  const choice = (bytes[0] ?? 0) % 7;
  const script = bytes.subarray(1);
  if (choice >= NAMES.length) {
    return fuzzFunction(NAMES[choice - NAMES.length], (header, state) =>
      seal(FUNCTION_FORMAT, header, [], change(state, script)),
    );
  }
  const { header, memory, state } = readSnapshot(SNAPSHOTS[choice]);
  const values = change(JSON.parse(Buffer.from(state.payload).toString()), script);
  return fuzzNic(seal(NIC_FORMAT, header.payload, memory, values), NAMES[choice]);
}
