import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { RxFlag, restoreNic, snapshotNic } from "../../../src/index.js";
import { arpFrame, buildFrame, optionsHeader, pattern, routingHeader, vxlanFrame } from "../../support/frames.js";
import { clockedNic, cut, drain, hex, openNic, wiredNic } from "../../support/nic.js";
import { concat, Extension, padded } from "../../support/reference.js";
import { flagsFor, headersOf, MODELS, read, readAll, received } from "./support.js";

const extensions = [optionsHeader(Extension.hopByHop), routingHeader(4, 0, ["2001:db8::9"])];
const LAYOUTS: [Uint8Array, number | null, number | null][] = [
  [buildFrame(), 14, 34],
  [buildFrame({ l4: "tcp", vlans: [5], ipOptions: [1, 1, 1, 1], length: 9000 }), 18, 42],
  [buildFrame({ l4: "sctp", vlans: [{ tpid: 0x88a8, tci: 1 }, 2], length: 300 }), 22, 42],
  [buildFrame({ vlans: [1, 2, 3] }), null, null],
  [buildFrame({ ip: 6, l4: "icmp", length: 100 }), 14, 54],
  [buildFrame({ ip: 6, l4: "tcp", extensions, length: 2100 }), 14, 86],
  [buildFrame({ ip: 6, extensions: [optionsHeader(Extension.hopByHop, 160)], length: 400 }), 14, 214],
  [buildFrame({ ip: 6, extensions: [optionsHeader(Extension.hopByHop, 400)], length: 600 }), 14, 454],
  [buildFrame({ fragment: { offset: 0, more: true } }), 14, null],
  [buildFrame({ ip: 6, fragment: { offset: 8, more: false }, length: 100 }), 14, null],
  [buildFrame({ l4: 47 }), 14, null],
  [buildFrame({ dstMac: "01:00:5e:00:00:01" }), 14, 34],
  [vxlanFrame(buildFrame({ ip: 6, length: 90 })), 14, 34],
  [padded(arpFrame()), null, null],
];
const FRAMES = LAYOUTS.map(([frame]) => frame);
const HEADERS = LAYOUTS.map(([, l3, l4]) => ({ l3, l4 }));

describe.each(MODELS)("%s", (_, options) => {
  test("a received packet has its bytes, headers and flags", async () => {
    const burst = received(await openNic({ ...options, tunnels: true }), FRAMES);
    expect(FRAMES.map((_, at) => headersOf(burst, at))).toEqual(HEADERS);
    expect(hex(readAll(burst))).toEqual(hex(FRAMES));
    expect(FRAMES.map((_, at) => burst.flags(at))).toEqual(FRAMES.map((_, at) => flagsFor(burst.metadata(at))));
    const good = RxFlag.IP_CHECKSUM_GOOD | RxFlag.L4_CHECKSUM_GOOD;
    expect(burst.flags(0)).toBe(RxFlag.IPV4 | RxFlag.UDP | RxFlag.RSS_HASH | good);
    burst.free();
  });

  test("growing and trimming do to a packet what they do to an array, and it is sent so", async () => {
    const { nic, sent, port } = await wiredNic(options);
    const burst = nic.createBurst(1);
    const step = fc.tuple(
      fc.constantFrom("growStart", "growEnd", "trimStart", "trimEnd"),
      fc.oneof(fc.nat(20), fc.constantFrom(175, 176, 177), fc.nat(1000)),
    );
    const length = fc.oneof(fc.integer({ min: 60, max: 300 }), fc.integer({ min: 1900, max: 4200 }));
    const property = fc.property(length, fc.boolean(), fc.array(step, { maxLength: 5 }), (length, isPushed, steps) => {
      let model = buildFrame({ l4: "tcp", length });
      if (isPushed) burst.pushFragments(cut(model, [200, 2000]));
      else port.deliver(model);
      nic.poll();
      nic.rx[0].receive(burst);
      for (const [name, wanted] of steps) {
        const count = name.startsWith("trim") ? wanted % model.length : wanted;
        const start = burst[name](0, count);
        const zeros = new Uint8Array(count);
        if (name.startsWith("grow")) model = name === "growStart" ? concat(zeros, model) : concat(model, zeros);
        else model = name === "trimStart" ? model.subarray(count) : model.subarray(0, model.length - count);
        expect([start, hex([read(burst, 0)])]).toEqual([burst.offset(0), hex([model])]);
        model = pattern(model.length, count);
        burst.bytes(0).set(model);
      }
      nic.tx[0].send(burst);
      nic.poll();
      expect(hex(sent.splice(0))).toEqual(hex([padded(model)]));
    });
    fc.assert(property, { seed: 12, numRuns: 60 });
  });

  test("a tunnel is put on and taken off, with checksums from the card", async () => {
    const nic = await openNic(options);
    const inner = buildFrame({ l4: "tcp", length: 1400 });
    const outer = vxlanFrame(inner);
    const burst = received(nic, [inner, inner]);
    for (const at of [0, 1]) {
      const before = burst.offset(at);
      expect(burst.growStart(at, 50)).toBe(before - 50);
      burst.bytes(at).set(outer.subarray(0, 50));
      burst.view.setUint16(burst.l3Offset(at) + 10, 0);
      burst.view.setUint16(burst.l4Offset(at) + 6, 1);
    }
    burst.setAllOffloads({ checksum: true });
    nic.tx[0].send(burst);
    nic.poll();
    nic.rx[0].receive(burst);
    expect(hex(readAll(burst))).toEqual(hex([outer, outer]));
    expect(burst.view.getUint16(burst.l4Offset(1) + 2)).toBe(4789);
    burst.trimStart(1, 50);
    expect(burst.view.getUint16(burst.l4Offset(1) + 2)).toBe(5678);
    burst.free();
  });

  test("grown and trimmed packets survive a snapshot, in a ring and in a burst", async () => {
    const nic = await openNic(options);
    const frames = [250, 250, 2048, 2048].map((length) => buildFrame({ length }));
    const [sent, held] = [received(nic, frames), received(nic, frames)];
    for (const burst of [sent, held]) {
      for (const at of [0, 2]) burst.view.setUint32(burst.growStart(at, 100), 0x02020202);
      for (const at of [1, 3]) burst.trimStart(at, 30);
    }
    const expected = hex(readAll(held));
    nic.tx[0].send(sent);
    const restored = await restoreNic(await snapshotNic(nic, { bursts: [held] }));
    expect(hex(drain(restored.nic))).toEqual(expected);
    expect(hex(readAll(restored.bursts[0]))).toEqual(expected);
    held.free();
    await restored.nic.close();
  });
});

test("flags and offsets are the same in whatever order they are asked for, among packets that were pushed", async () => {
  const nic = await openNic();
  const asks = fc.array(fc.tuple(fc.nat(FRAMES.length), fc.boolean()), { minLength: 1 });
  const property = fc.property(asks, (order) => {
    const burst = nic.createBurst(FRAMES.length + 1);
    burst.push(FRAMES[0]);
    received(nic, FRAMES).dispatch(new Uint8Array(FRAMES.length), [burst]);
    for (const [index, isFlags] of order) {
      if (isFlags) expect(burst.flags(index)).toBe(index === 0 ? 0 : flagsFor(burst.metadata(index)));
      else expect(headersOf(burst, index)).toEqual(HEADERS[Math.max(0, index - 1)]);
    }
    burst.free();
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});

test("a packet's flags and offsets do not depend on the packet before it", async () => {
  const nic = await openNic({ tunnels: true });
  await nic.ports[0].setVlanOffloads({ strip: true });
  const changed = (frame, at, ...bytes) => concat(frame.subarray(0, at), bytes, frame.subarray(at + bytes.length));
  const udp = buildFrame({ length: 80 });
  const frames = [
    udp,
    changed(udp, 24, udp[24] ^ 1),
    changed(udp, 40, udp[40] ^ 1),
    changed(udp, 40, 0, 0),
    buildFrame({ dstMac: "ff:ff:ff:ff:ff:ff" }),
    buildFrame({ ipOptions: [1, 1, 1, 1] }),
    vxlanFrame(udp),
    vxlanFrame(changed(udp, 24, udp[24] ^ 1)),
    vxlanFrame(changed(udp, 40, udp[40] ^ 1)),
    buildFrame({ vlans: [5] }),
    ...FRAMES,
  ];
  const burst = nic.createBurst(2);
  const describeLast = (...train) => {
    for (const frame of train) burst.push(frame);
    nic.tx[0].send(burst);
    nic.poll();
    const last = nic.rx[0].receive(burst) - 1;
    const said = { flags: burst.flags(last), ...headersOf(burst, last) };
    expect(said.flags).toBe(flagsFor(burst.metadata(last)));
    burst.free();
    return said;
  };
  for (const frame of frames) {
    const alone = describeLast(frame);
    for (const before of frames) expect(describeLast(before, frame)).toEqual(alone);
  }
});

test("a packet that was never received has headers as its bytes are now, and no flags", async () => {
  const burst = (await openNic()).createBurst(FRAMES.length + 1);
  for (const frame of FRAMES) burst.reserve(frame.length).fill(0);
  for (const [at, frame] of FRAMES.entries()) {
    expect(burst.l3Offset(at)).toBe(0);
    burst.bytes(at).set(frame);
    expect([headersOf(burst, at), burst.flags(at), burst.timestamp(at)]).toEqual([HEADERS[at], 0, 0]);
  }
  burst.pushFragments(cut(FRAMES[1], [7, 3000]));
  expect(headersOf(burst, FRAMES.length)).toEqual(HEADERS[1]);
  burst.free();
});

test("a stripped tag and merged segments show in the flags, and the offsets follow the bytes", async () => {
  const { nic, clock } = await clockedNic({ coalescing: true });
  await nic.ports[0].setVlanOffloads({ strip: true });
  const segments = [0, 1, 2].map((at) => buildFrame({ l4: "tcp", seq: at * 1400, payload: 1400 }));
  const burst = received(nic, [buildFrame({ vlans: [7], length: 100 }), ...segments]);
  clock.now += 1e6;
  nic.poll();
  nic.rx[0].receive(burst);
  const special = RxFlag.VLAN_STRIPPED | RxFlag.COALESCED;
  expect([0, 1].map((at) => [burst.flags(at) & special, headersOf(burst, at), burst.byteLength(at)])).toEqual([
    [RxFlag.VLAN_STRIPPED, { l3: 14, l4: 34 }, 96],
    [RxFlag.COALESCED, { l3: 14, l4: 34 }, 54 + 4200],
  ]);
  burst.free();
});

test("a VF has them too, with its outer tag, and a view from before the memory grew still serves", async () => {
  const nic = await openNic({ promiscuous: false });
  const early = nic.createBurst(1);
  early.push(FRAMES[0]);
  const { view } = early;
  await nic.admin.addVfs([{ id: 0 }]);
  const vf = await nic.openVf(0, { spareBuffers: 8192 });
  await nic.admin.setVlan(0, { strip: { outer: 0x88a8 } });
  expect(early.view.byteLength).toBeGreaterThan(view.byteLength);
  expect(view.getUint16(early.l4Offset(0))).toBe(1234);
  early.free();
  early.push(buildFrame({ dstMac: vf.ports[0].mac, vlans: [{ tpid: 0x88a8, tci: 1 }, 2], length: 100 }));
  nic.tx[0].send(early);
  nic.poll();
  const burst = vf.createBurst(1);
  vf.rx[0].receive(burst);
  expect([headersOf(burst, 0), burst.view.getUint16(burst.l4Offset(0))]).toEqual([{ l3: 18, l4: 38 }, 1234]);
  expect(burst.flags(0) & RxFlag.OUTER_VLAN_STRIPPED).not.toBe(0);
  burst.free();
});

test.each(["split", "single"])("a timestamp is whole across a wrap of its 32 bits (%s)", async (queueModel) => {
  const { nic, clock } = await clockedNic({ timestamps: true, queueModel });
  const burst = nic.createBurst(1);
  for (const arrival of [0, 2 ** 32 - 5, 2 ** 45 + 12_345]) {
    clock.now = arrival;
    burst.push(FRAMES[0]);
    nic.tx[0].send(burst);
    nic.poll();
    clock.now += 4e9;
    nic.rx[0].receive(burst);
    clock.now += 1e8;
    expect([burst.timestamp(0), burst.metadata(0).timestamp]).toEqual([arrival, arrival % 2 ** 32]);
    burst.free();
  }
});

test("a wrong index or count is named, and changes nothing", async () => {
  const burst = received(await openNic({ spareBuffers: 256 }), [FRAMES[0]]);
  for (const name of ["offset", "l3Offset", "l4Offset", "flags", "timestamp", "growStart", "trimEnd"]) {
    for (const index of [1, -1, 0.5, Number.NaN, 2 ** 32, "0", 0n, undefined])
      expect(() => burst[name](index, 1)).toThrow(/there is no packet .* in a burst of 1/);
  }
  expect(() => burst.trimStart(0, 64)).toThrow("the bytes to trim must be a whole number from 0 to 63, not 64");
  expect(() => burst.growEnd(0, -1)).toThrow("the bytes to add");
  expect(() => burst.growStart(0, 262_592)).toThrow("from 0 to 262591");
  expect(() => burst.setAllOffloads({ checksums: true })).toThrow('"checksums" is not one of');
  expect(hex(readAll(burst))).toEqual(hex([FRAMES[0]]));
  burst.free();
});

test("growth for which the pool has no buffer says so, and keeps the packet", async () => {
  const burst = received(await openNic({ spareBuffers: 256 }), [FRAMES[0], FRAMES[0]]);
  burst.growStart(0, 262_591);
  expect(() => burst.growEnd(1, 100_000)).toThrow("no buffer of 100064 bytes is free");
  expect(hex([read(burst, 1)])).toEqual(hex([FRAMES[0]]));
  burst.free();
});
