import { describe, expect, test } from "vitest";
import { FlowTx, RxBuffer, SingleRxBuffer } from "../../src/abi/descriptors.js";
import { Op } from "../../src/abi/virtchnl-constants.js";
import { VportId } from "../../src/abi/virtchnl-messages.js";
import type { Finding, NicOptions, Rule } from "../../src/index.js";
import { arpFrame, buildFrame } from "../support/frames.js";
import { RawDriver, type RawSetup, tsoContext } from "../support/raw-driver.js";
import { nicRig, range, rawRig } from "./support.js";

const HEADERS = 54;
const frame = buildFrame();
const tcp = (payload: number) => buildFrame({ l4: "tcp", payload });

/** Posts a packet in buffers of these sizes; the last takes what is left. */
function postPieces(driver: RawDriver, bytes: Uint8Array, sizes: number[], ...contexts: Uint8Array[]): void {
  const start = driver.place(bytes);
  let offset = 0;
  const data = [...sizes, bytes.length - sizes.reduce((sum, size) => sum + size, 0)].map((size, at) => {
    offset += size;
    return driver.data(start + BigInt(offset - size), size, { eop: at === sizes.length });
  });
  driver.post(driver.tx, ...contexts, ...data);
}

function postTso(driver: RawDriver, { claimed = 3000, header = HEADERS, mss = 1000, sizes = [HEADERS] } = {}): void {
  postPieces(driver, tcp(3000), sizes, tsoContext(claimed, header, mss));
}

function postBuffers(driver: RawDriver, ...offsets: number[]): void {
  const start = driver.allocate(8192);
  const layout = driver.model === "single" ? SingleRxBuffer : RxBuffer;
  driver.post(driver.bufferRing, ...offsets.map((offset) => layout.encode({ payload: start + BigInt(offset) })));
  driver.send(frame);
}

const sendMany = (driver: RawDriver, count: number) => range(count).forEach(() => void driver.send(frame));
const memoryEnd = (driver: RawDriver) => driver.iova + BigInt(driver.bytes);
const times = (count: number, size: number) => Array<number>(count).fill(size);

interface Case {
  rule: Rule;
  name: string;
  setup?: RawSetup;
  /** Keeps the rule, as narrowly as it can, when `wrong` is 0, and breaks it when `wrong` is 1. */
  act(driver: RawDriver, wrong: number): void;
  finding: Partial<Finding>;
  /** The device reports it even when it is not strict. */
  always?: boolean;
}

const tx = { type: "tx", id: 0 } as const;
const buffer = { type: "buffer", id: 0 } as const;

const CASES: Case[] = [
  {
    rule: "tailPastRing",
    name: "Tx",
    always: true,
    act(driver, wrong) {
      sendMany(driver, 63);
      driver.fn.writeRegister(driver.tx.doorbell, 63 + wrong);
    },
    finding: { queue: tx, index: 0, descriptor: null, message: "the tail 64 lies past the ring" },
  },
  {
    rule: "tailPastRing",
    name: "Rx",
    act(driver, wrong) {
      driver.postBuffers().fn.writeRegister(driver.bufferRing.doorbell, 31 + wrong);
      sendMany(driver, 3);
    },
    finding: { queue: buffer },
  },
  {
    rule: "dmaUnmapped",
    name: "a Tx buffer",
    always: true,
    act: (driver, wrong) => driver.post(driver.tx, driver.data(memoryEnd(driver) - 64n, 64 + wrong, { tag: 7 })),
    finding: { queue: tx, descriptor: { kind: "flowData", buffer: "0x100003fffc0", length: 65, tag: 7, flags: "EOP" } },
  },
  {
    rule: "dmaUnmapped",
    name: "an Rx buffer",
    always: true,
    act(driver, wrong) {
      driver.post(driver.bufferRing, RxBuffer.encode({ id: 5, payload: memoryEnd(driver) - BigInt(64 - wrong) }));
      driver.send(frame);
    },
    finding: { queue: buffer, index: 0, descriptor: { kind: "rxBuffer", id: 5 } },
  },
  {
    rule: "dmaUnmapped",
    name: "the mailbox",
    always: true,
    act(driver, wrong) {
      driver.writeMailbox("ATQBAH", Number(driver.iova >> 32n) + wrong);
      driver.request(Op.ENABLE_VPORT, VportId.encode({}));
    },
    finding: { queue: null, message: "the mailbox's send ring is not mapped" },
  },
  {
    rule: "descriptorType",
    name: "an unknown type",
    always: true,
    act: (driver, wrong) =>
      driver.post(driver.tx, FlowTx.encode({ buffer: driver.place(frame), length: 64, command: 0x2c + wrong })),
    finding: { queue: tx, descriptor: { kind: "unknown", type: 13 } },
  },
  {
    rule: "chainTooLong",
    name: "513 descriptors",
    setup: { ringSize: 600, bufferRingSize: 32 },
    always: true,
    act: (driver, wrong) =>
      postPieces(driver, tcp(51_100), [HEADERS, ...times(509 + wrong, 100)], tsoContext(51_100, HEADERS, 100)),
    finding: { queue: tx, index: 0 },
  },
  {
    rule: "frameLength",
    name: "too long",
    always: true,
    act: (driver, wrong) => postPieces(driver, buildFrame({ length: 9750 + wrong }), []),
    finding: { message: "a frame of 9751 bytes cannot be sent" },
  },
  {
    rule: "tsoMss",
    name: "too small",
    always: true,
    act: (driver, wrong) => postTso(driver, { mss: 88 - wrong }),
    finding: { index: 0, descriptor: { kind: "tsoContext", mss: 87, payloadBytes: 3000, headerBytes: HEADERS } },
  },
  {
    rule: "tsoMss",
    name: "too large",
    always: true,
    act: (driver, wrong) => postTso(driver, { mss: 9728 + wrong }),
    finding: { descriptor: { kind: "tsoContext", mss: 9729 } },
  },
  {
    rule: "tsoHeaders",
    name: "ARP",
    always: true,
    act: (driver, wrong) => postPieces(driver, wrong ? arpFrame() : tcp(10), [], tsoContext(10, HEADERS, 1000)),
    finding: { queue: tx },
  },
  {
    rule: "tsoLength",
    name: "one byte short",
    act: (driver, wrong) => postTso(driver, { claimed: 3000 - wrong }),
    finding: { descriptor: { kind: "tsoContext", payloadBytes: 2999 }, message: expect.stringContaining("3000 bytes") },
  },
  {
    rule: "tsoHeaderLength",
    name: "one byte long",
    act: (driver, wrong) => postTso(driver, { header: HEADERS + wrong }),
    finding: { message: expect.stringContaining("54 bytes") },
  },
  {
    rule: "headerBuffers",
    name: "four",
    act: (driver, wrong) => postTso(driver, { sizes: [14, 20, 20 - wrong] }),
    finding: { index: 4 },
  },
  {
    rule: "segmentBuffers",
    name: "a segment that reaches one byte into another buffer",
    act: (driver, wrong) => postTso(driver, { sizes: [HEADERS, 1000, ...times(8, 100), 200 - wrong] }),
    finding: { index: 12 },
  },
  {
    rule: "segmentBuffers",
    name: "a buffer that holds both header and payload",
    act: (driver, wrong) => postTso(driver, { sizes: [HEADERS + wrong, ...times(8, 100)] }),
    finding: { index: 10 },
  },
  ...(["flow", "queue", "single"] as const).map(
    (model): Case => ({
      rule: "segmentBuffers",
      name: `a whole ${model} frame`,
      setup: { model },
      act: (driver, wrong) => postPieces(driver, frame, times(9 + wrong, 4)),
      finding: { index: 10 },
    }),
  ),
  {
    rule: "emptyBuffer",
    name: "between two others",
    act: (driver, wrong) => postPieces(driver, frame, [14, 1 - wrong]),
    finding: { index: 1, descriptor: { kind: "flowData", length: 0 } },
  },
  {
    rule: "tagInFlight",
    name: "reused before the device ran",
    act(driver, wrong) {
      driver.send(frame, { tag: 0xffff });
      if (!wrong) driver.fn.dataPlane.poll();
      driver.send(frame, { tag: 0xffff });
    },
    finding: { queue: tx, index: 1, descriptor: { kind: "flowData", tag: 0xffff } },
  },
  ...(["flow", "single"] as const).map(
    (model): Case => ({
      rule: "bufferPostedTwice",
      name: model,
      setup: { model },
      act: (driver, wrong) => postBuffers(driver, 0, 2048, wrong ? 0 : 4096),
      finding: { queue: model === "flow" ? buffer : { type: "rx", id: 0 }, index: 2, descriptor: { kind: "rxBuffer" } },
    }),
  ),
  {
    rule: "completionOverrun",
    name: "Tx, by a report",
    setup: { completionRingSize: 16 },
    act(driver, wrong) {
      sendMany(driver, 15);
      driver.send(frame, { report: wrong === 1 });
    },
    finding: { queue: tx, index: 15, message: expect.stringContaining("17 completions") },
  },
  {
    rule: "completionOverrun",
    name: "Rx",
    setup: { ringSize: 16, bufferRingSize: 64 },
    act(driver, wrong) {
      sendMany(driver.postBuffers(), 15);
      driver.fn.dataPlane.poll();
      sendMany(driver, 3 * wrong);
    },
    finding: { queue: { type: "rx", id: 0 }, index: 15 },
  },
  {
    rule: "operationOrder",
    name: "GET_CAPS with a vport",
    act(driver, wrong) {
      if (!wrong) driver.call(Op.DESTROY_VPORT, VportId.encode({}));
      driver.request(Op.GET_CAPS, new Uint8Array(80));
    },
    finding: { queue: null, index: null, descriptor: { kind: "request", op: "GET_CAPS", length: 80 } },
  },
  {
    rule: "badRequest",
    name: "cut short",
    act: (driver, wrong) => void driver.request(Op.ENABLE_VPORT, new Uint8Array(8 - wrong)),
    finding: { message: "VportId needs 8 bytes but the message has 7" },
  },
];

describe.each(CASES)("$rule: $name", ({ rule, setup, act, finding, always }) => {
  const outcome = (wrong: number, strict: boolean) => {
    const { driver, run } = rawRig(setup, strict);
    act(driver, wrong);
    return run();
  };
  test("kept", () => expect(outcome(0, true)).toEqual([]));
  test("broken", () => expect(outcome(1, true)).toMatchObject([{ rule, function: 0, ...finding }]));
  test("broken, not strict", () => expect(outcome(1, false)).toHaveLength(always ? 1 : 0));
});

test("a tag is in flight while its completion is late", () => {
  const { driver, bench, clock, run } = rawRig();
  bench.setFaults({ completionDelay: 10 });
  for (const now of [0, 10_000, 10_000, 10_001]) {
    clock.now = now;
    run();
    if (driver.tx.count === 0 || now > 0) driver.send(frame, { tag: driver.tx.count === 2 ? 4 : 3 });
    run();
  }
  expect(run()).toMatchObject([{ rule: "tagInFlight", index: 3 }]);
});

test("tags, buffers and completions that come round again and again are no mistake", () => {
  const { driver, run } = rawRig({ ringSize: 16, completionRingSize: 8 });
  driver.postBuffers();
  for (const _ of range(1250)) {
    sendMany(driver, 7);
    run();
    expect(driver.receive().length).toBe(7);
  }
  expect(run()).toEqual([]);
});

test("a flood is counted in full, kept and logged in part, and hides no other function's mistake", () => {
  const { driver, device, bench, clock, log, run } = rawRig({ ringSize: 256, bufferRingSize: 32 });
  for (const _ of range(20)) {
    for (const _ of range(200)) driver.post(driver.tx, driver.data(driver.iova, 0, { tag: driver.tx.count }));
    run();
  }
  expect(bench.findings()).toMatchObject({ total: 4000, findings: { length: 16 } });
  expect(log).toHaveLength(11);
  const vf = new RawDriver(device.addFunction(1)).bringUp();
  vf.fn.writeRegister(vf.tx.doorbell, 99);
  expect(run().at(-1)).toMatchObject({ function: 1 });
  expect(log.at(-1)).toBe("vf 0 tx 0 slot 0: tailPastRing: the tail 99 lies past the ring");
  clock.now = 5e9;
  driver.post(driver.tx, driver.data(driver.iova, 0));
  run();
  expect(log).toHaveLength(13);
  expect(JSON.parse(JSON.stringify(bench.findings()))).toEqual(bench.findings());
});

test.each<NicOptions>([
  {},
  { queueModel: "single" },
  { queueModel: "single", tsoContext: "flex", rxDescriptors: "base" },
  { txScheduling: "queue" },
  { pacing: true, headerSplit: true, tunnels: true },
  { queues: 4, txQueuesPerCompletionQueue: 4, rxQueuesPerBufferQueue: 2, ringSize: 32 },
])("our own driver breaks no rule with %o", async (options) => {
  const { nic, turn, received } = await nicRig(options);
  const burst = nic.createBurst(4);
  for (const round of range(100)) {
    const big = buildFrame({ l4: round % 2 ? "tcp" : "udp", ip: round % 3 ? 4 : 6, payload: 4000, srcPort: round });
    const piece = 100 + 7 * round;
    const pieces = range(Math.ceil(big.length / piece)).map((at) => big.subarray(at * piece, (at + 1) * piece));
    burst.pushFragments(pieces, { mss: 1000 });
    burst.pushFragments(pieces, { checksum: true });
    for (; burst.length > 0; await turn()) nic.tx[round % nic.tx.length].send(burst);
  }
  await turn();
  expect(received).toHaveLength(500);
  expect(nic.findings().findings).toEqual([]);
});
