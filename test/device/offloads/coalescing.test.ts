import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { RxBuffer, RxCompletion, RxField } from "../../../src/abi/descriptors.js";
import { WireMode } from "../../../src/abi/records/worker.js";
import { Virtchnl } from "../../../src/abi/virtchnl-constants.js";
import { buildFrame, optionsHeader, pattern, TcpFlag } from "../../support/frames.js";
import { clockedNic, drain, drops, hex, roundTrip } from "../../support/nic.js";
import { bareDevice, RawDriver } from "../../support/raw-driver.js";
import { concat, dissect, Extension, padded, verifyChecksums } from "../../support/reference.js";

const TIMEOUT_NANOS = 50_000;

async function coalescingNic(options = {}) {
  const { nic, clock } = await clockedNic({ coalescing: true, ...options });
  const through = (frames, offloads) => {
    const early = roundTrip(nic, frames, offloads);
    clock.now += TIMEOUT_NANOS;
    return [...early, ...drain(nic)];
  };
  return { nic, clock, through };
}

function payloadOf({ bytes }) {
  const { payload, end } = dissect(bytes);
  return bytes.subarray(payload, end);
}

const segment = (at: number, spec = {}) =>
  buildFrame({ l4: "tcp", flags: TcpFlag.ack, id: at, seq: at * 1000, payload: pattern(1000, at), ...spec });

test.each([{}, { headerSplit: true }, { ringSize: 20 }])(
  "TSO and then RSC gives the payload back in valid packets (%j)",
  async (options) => {
    const { nic, through } = await coalescingNic(options);
    const input = fc.record({
      ip: fc.constantFrom(4, 6),
      seq: fc.integer({ min: 0, max: 0xffffffff }),
      id: fc.nat(0xffff),
      flags: fc.constantFrom(0x10, 0x18, 0x19, 0x50),
    });
    const property = fc.property(
      input,
      fc.integer({ min: 1, max: 60_000 }),
      fc.integer({ min: 88, max: 9000 }),
      (spec, length, mss) => {
        const payload = pattern(length, mss);
        const frame = buildFrame({ ...spec, l4: "tcp", payload });
        const got = through([frame], { mss });
        expect(hex([concat(...got.map(payloadOf))])).toEqual(hex([payload]));
        for (const packet of got) {
          expect(verifyChecksums(packet.bytes)).toEqual({ ip: spec.ip === 4 ? "good" : "none", l4: "good" });
          expect(packet.segmentBytes).toBe(payloadOf(packet).length > mss ? mss : null);
          expect(payloadOf(packet).length).toBeLessThanOrEqual(16 * 2048);
        }
        if (length + mss < 10_000) expect(hex(got)).toEqual(hex([padded(frame)]));
      },
    );
    fc.assert(property, { seed: 4, numRuns: 150 });
    const { tx, rx, coalesced } = nic.counters();
    expect(coalesced).toBeGreaterThan(0);
    expect(rx.packets + coalesced).toBe(tx.packets);
  },
);

test("two one-byte segments, each padded to 60 bytes, merge into two bytes", async () => {
  const { through } = await coalescingNic();
  const got = through([0, 1].map((at) => padded(segment(at, { seq: at, payload: Uint8Array.of(0xa0 + at) }))));
  expect(got.map((packet) => [...payloadOf(packet)])).toEqual([[0xa0, 0xa1]]);
});

describe("a second segment", () => {
  test.each([
    ["that continues the first", {}],
    ["with the same IP id", { id: 0 }],
    ["that is shorter", { payload: 10 }],
    ["with PSH", { flags: TcpFlag.ack | TcpFlag.psh }],
  ])("%s merges", async (_, change) => {
    const { through } = await coalescingNic();
    expect(through([segment(0), segment(1, change)])).toHaveLength(1);
  });

  const damaged = segment(1);
  damaged[100] ^= 1;
  test.each([
    ["with another TTL", { ttl: 63 }],
    ["with MF set", { fragment: { offset: 0, more: true } }],
    ["with another TOS", { tos: 3 }],
    ["with an IP id that jumps", { id: 5 }],
    ["with IP options", { ipOptions: [1, 1, 1, 1] }],
    ["after a gap", { seq: 1001 }],
    ["with another acknowledgement", { ack: 99 }],
    ["with another window", { window: 77 }],
    ["with TCP options", { tcpOptions: [1, 1, 1, 1] }],
    ["with CWR", { flags: TcpFlag.ack | TcpFlag.cwr }],
    ["with ECE", { flags: TcpFlag.ack | TcpFlag.ece }],
    ["with URG", { flags: TcpFlag.ack | TcpFlag.urg }],
    ["with RST", { flags: TcpFlag.ack | TcpFlag.rst }],
    ["that is longer", { payload: 1001 }],
    ["with no payload", { payload: 0 }],
    ["from another MAC address", { srcMac: "02:00:00:00:77:77" }],
    ["of another flow", { srcPort: 9 }],
    ["with a bad checksum", damaged],
  ])("%s stays apart, and both are unchanged", async (_, change) => {
    const { through } = await coalescingNic();
    const frames = [segment(0), change instanceof Uint8Array ? change : padded(segment(1, change))];
    const got = hex(through(frames));
    const isOtherFlow = change.srcPort || change.fragment;
    expect(isOtherFlow ? got.sort() : got).toEqual(isOtherFlow ? hex(frames).sort() : hex(frames));
  });
});

describe("as the kernel's gro.c selftest expects,", () => {
  test.each([4, 6])("a change of CWR starts a new merge (IPv%i)", async (ip) => {
    const { through } = await coalescingNic();
    const frames = [0, 1, 1, 0, 0].map((cwr, at) => segment(at, { ip, flags: TcpFlag.ack | (cwr * TcpFlag.cwr) }));
    expect(through(frames).map((packet) => payloadOf(packet).length)).toEqual([1000, 2000, 2000]);
  });

  test("IPv6 extension headers merge if they are equal", async () => {
    const { through } = await coalescingNic();
    const extensions = [optionsHeader(Extension.destination)];
    const other = [{ ...extensions[0], body: [0x1e, 4, 1, 2, 3, 4] }];
    const frames = [extensions, extensions, other].map((each, at) => segment(at, { ip: 6, extensions: each }));
    const merged = segment(0, { ip: 6, extensions, payload: concat(pattern(1000, 0), pattern(1000, 1)) });
    expect(hex(through(frames))).toEqual(hex([merged, frames[2]]));
  });

  test.each([
    [4, 40, 0],
    [4, 40, 1],
    [6, 60, 0],
    [6, 60, 1],
  ])("an IPv%i packet grows to 65,535 bytes (headers of %i, %i over)", (ip, headers, over) => {
    const { device, clock } = bareDevice(WireMode.RING);
    const driver = new RawDriver(device.addFunction(0)).bringUp({
      promiscuous: true,
      bufferRingSize: 64,
      caps: { rscCaps: 0xff },
      rxInfo: { dataBufferSize: 4096, hdrBufferSize: 256, qflags: Virtchnl.RXQ_RSC | Virtchnl.RXQ_HDR_SPLIT },
    });
    for (let id = 0; id < 32; id++) {
      driver.post(
        driver.bufferRing,
        RxBuffer.encode({ id, payload: driver.allocate(4096), header: driver.allocate(256) }),
      );
    }
    const rest = 0xffff - headers - 65_000 + over;
    for (let at = 0; at <= 65; at++) device.wire.put(segment(at, { ip, ...(at === 65 && { payload: rest }) }));
    device.wire.ingress.publish();
    device.poll();
    clock.now += TIMEOUT_NANOS;
    device.poll();
    const lengths = [0];
    for (let at = 0; at < 32; at++) {
      const { lengthWord, statusLow } = RxCompletion.decode(driver.slot(driver.rx, at));
      lengths[lengths.length - 1] += lengthWord & RxField.LEN_PBUF_M;
      if (statusLow & 2) lengths.push(0);
    }
    expect(lengths.slice(0, -1)).toEqual(over ? [65_000, rest] : [65_000 + rest]);
  });
});

test("the timer closes a merge, not before its time", async () => {
  const { nic, clock } = await coalescingNic();
  expect(roundTrip(nic, [segment(0), segment(1)])).toEqual([]);
  clock.now = TIMEOUT_NANOS - 1;
  expect(drain(nic)).toEqual([]);
  clock.now = TIMEOUT_NANOS;
  expect(drain(nic).map((packet) => payloadOf(packet).length)).toEqual([2000]);
});

test("more flows than merge slots lose nothing and keep their order", async () => {
  const { through } = await coalescingNic();
  const flows = [...Array(12).keys()];
  const got = through([0, 1, 2].flatMap((at) => flows.map((srcPort) => segment(at, { srcPort }))));
  for (const flow of flows) {
    const payload = concat(...got.filter(({ bytes }) => bytes[35] === flow).map(payloadOf));
    expect(payload).toEqual(concat(...[0, 1, 2].map((at) => pattern(1000, at))));
  }
});

test("an open merge is accounted for when its queue stops", async () => {
  const { nic } = await coalescingNic();
  roundTrip(nic, [segment(0), segment(1)]);
  await nic.ports[0].stopQueue("rx", 0);
  expect([drops(nic), nic.counters().coalesced]).toEqual([{ queueStopped: 1 }, 1]);
});

test("a burst of merged packets can be read with the fewest spare buffers", async () => {
  const { nic } = await coalescingNic({ spareBuffers: 256 });
  const [outgoing, incoming] = [nic.createBurst(1), nic.createBurst(32)];
  for (let srcPort = 0; srcPort < incoming.capacity; srcPort++) {
    outgoing.push(buildFrame({ l4: "tcp", flags: 0x18, srcPort, payload: pattern(20_000, srcPort) }), { mss: 2000 });
    nic.tx[0].send(outgoing);
    nic.poll();
  }
  expect(nic.rx[0].receive(incoming)).toBe(32);
  for (let at = 0; at < 32; at++)
    expect(hex([payloadOf({ bytes: incoming.bytes(at) })])).toEqual(hex([pattern(20_000, at)]));
  incoming.free();
});
