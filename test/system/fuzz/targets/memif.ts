import assert from "node:assert/strict";
import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Nic } from "../../../../src/index.js";
import * as mock from "../../../wires/mock-memif.js";

const { addRing, descriptor, descriptorAt, fields, message, MockPeer } = mock;
const { HEAD, NEXT, TAIL, TO_CLIENT, TO_SERVER } = mock;
const Step = { say: 0, write: 1, transmit: 2, connect: 3 };
const Attach = { memory: 1, eventfd: 2 };
const STEP_HEADER_BYTES = 4;
const MAX_STEPS = 64;
const MAX_FRAME = 9700;

/** An input is our role, and then steps: a kind, the length of its bytes, a 16-bit argument and those bytes. */
const step = (kind: number, argument = 0, bytes: Uint8Array = Buffer.alloc(0)) =>
  Buffer.concat([fields(STEP_HEADER_BYTES, [0, 1, kind], [1, 1, bytes.length], [2, 2, argument]), bytes]);
const say = (bytes: Buffer, attach = 0) => step(Step.say, attach, bytes);
const count = (offset: number, value: number) => step(Step.write, offset, fields(2, [0, 2, value]));
const slots = (ring: number, slot: number, ...list: object[]) =>
  step(Step.write, descriptorAt(ring, slot), Buffer.concat(list.map(descriptor)));
const input = (isClient: boolean, ...steps: Buffer[]) => Buffer.concat([Buffer.of(Number(isClient)), ...steps]);
const transmissions = [60, 700, 256, 3000].map((length) => step(Step.transmit, length));
const CHAIN = [{ length: 60 }, { flags: NEXT }, { flags: NEXT, offset: 1024 }, { length: 1 }];

const asClient = [
  slots(TO_CLIENT, 0, ...Array(mock.SLOTS).fill({})),
  count(TO_CLIENT + HEAD, mock.SLOTS),
  slots(TO_SERVER, 0, ...CHAIN),
  count(TO_SERVER + HEAD, 4),
  ...transmissions,
  slots(TO_SERVER, 4, ...CHAIN),
  count(TO_SERVER + HEAD, 8),
  count(TO_CLIENT + HEAD, 12),
];
const asServer = [
  slots(TO_CLIENT, 0, ...CHAIN),
  count(TO_CLIENT + TAIL, 4),
  ...transmissions,
  count(TO_SERVER + TAIL, 5),
];

export const seeds: Uint8Array[] = [
  input(false, step(Step.connect), ...asClient),
  input(true, step(Step.connect), ...asServer),
  input(
    false,
    say(mock.init()),
    say(mock.addRegion(), Attach.memory),
    ...[TO_SERVER, TO_CLIENT].map((ring) => say(addRing(ring), Attach.eventfd)),
    say(message(mock.CONNECT)),
    ...asClient,
  ),
  input(
    true,
    ...[mock.hello(), ...Array(4).fill(message(mock.ACK)), message(mock.CONNECTED)].map((each) => say(each)),
    ...asServer,
  ),
  input(false, say(Buffer.alloc(0), Attach.memory)),
];

/** Returns the lengths of the packets that have arrived. */
function take(nic: Nic): number[] {
  const burst = nic.createBurst(64);
  nic.rx[0].receive(burst);
  const lengths = Array.from({ length: burst.length }, (_, index) => burst.byteLength(index));
  burst.free();
  return lengths;
}

function play(nic: Nic, peer: mock.MockPeer, bytes: Buffer): void {
  const burst = nic.createBurst(1);
  for (let at = 1, steps = 0; at + STEP_HEADER_BYTES <= bytes.length && steps < MAX_STEPS; steps++) {
    const [kind, argument] = [bytes[at] & 3, bytes.readUInt16LE(at + 2)];
    const body = bytes.subarray(at + STEP_HEADER_BYTES, at + STEP_HEADER_BYTES + bytes[at + 1]);
    const fds = [argument & Attach.memory && peer.memory, argument & Attach.eventfd && peer.eventfds[0]];
    at += STEP_HEADER_BYTES + body.length;
    if (kind === Step.say) peer.say(body, ...fds.filter(Boolean));
    else if (kind === Step.connect) peer.connect();
    else if (kind === Step.write && peer.memory !== undefined) peer.write(argument, body);
    else if (kind === Step.transmit && burst.push(Buffer.alloc(1 + (argument % MAX_FRAME), 2))) nic.tx[0].send(burst);
    burst.free();
    peer.listen();
    take(nic);
  }
}

function serveHonestClient(nic: Nic, path: string, turn: () => void): void {
  const peer = MockPeer.client(path, turn);
  try {
    peer.connect();
    peer.publish(TO_SERVER, HEAD, 0, [descriptor({ length: 99 })]);
    turn();
    assert.deepEqual(take(nic), [99], `the next client was not served: ${peer.reason}`);
  } finally {
    peer.close();
    turn();
  }
}

let descriptors: number | undefined;

/** Whatever the peer says or writes, the card runs on, serves the next client, and keeps no descriptor or buffer. */
export async function fuzzMemif(bytes: Uint8Array): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), "splitq-"));
  const path = join(folder, "memif.sock");
  const isClient = (bytes[0] & 1) === 1;
  const card = isClient ? await MockPeer.server(path) : { ...(await mock.openCard(path, "server")), peer: undefined };
  const { nic, wire, turn, peer = MockPeer.client(path, turn) } = card;
  try {
    play(nic, peer, Buffer.from(bytes));
    peer.close();
    do turn();
    while (take(nic).length > 0 || wire.whyDown === undefined);
    if (!isClient) serveHonestClient(nic, path, turn);
  } finally {
    peer.close();
    await nic.close();
    rmSync(folder, { recursive: true });
  }
  assert.equal(nic.counters().buffersInUse, 0);
  // The first input opens the two that last as long as the process.
  descriptors ??= readdirSync("/proc/self/fd").length;
  assert(readdirSync("/proc/self/fd").length <= descriptors, "a descriptor leaked");
}
