import { describe, expect, test } from "vitest";
import { buildFrame, geneveFrame, greFrame, pattern, vxlanFrame } from "../../support/frames.js";
import { cut, hex, openNic, roundTrip } from "../../support/nic.js";
import {
  concat,
  dissect,
  l4ChecksumOffset,
  onesSum,
  rssHashOf,
  viewOf,
  withChecksums,
} from "../../support/reference.js";

const wrappers = {
  vxlan: vxlanFrame,
  geneve: geneveFrame,
  gre: greFrame,
};
const cases = Object.keys(wrappers).flatMap((kind) => [
  [kind, 4, 4],
  [kind, 6, 4],
  [kind, 4, 6],
]);

describe.each([{}, { queueModel: "single" }, { queueModel: "single", tsoContext: "flex", rxDescriptors: "base" }])(
  "%j",
  (options) => {
    describe.each(cases)("%s over IPv%i carrying IPv%i", (kind, outerIp, ip) => {
      const wrap = (spec, id = 0) =>
        wrappers[kind](buildFrame({ ip, l4: "tcp", flags: 0x10, id, seq: 0, payload: 200, ...spec }), {
          ip: outerIp,
          id,
        });

      test("the inner packet is typed, checked, summed and segmented", async () => {
        const nic = await openNic({ ...options, tunnels: true });
        const frame = wrap({});
        const [sound] = roundTrip(nic, [frame]);
        expect(sound).toMatchObject({
          l3: `ipv${outerIp}`,
          l4: kind === "gre" ? null : "udp",
          rssHash: rssHashOf(frame),
        });
        expect(sound.tunnel).toEqual({
          kind,
          l3: `ipv${ip}`,
          l4: "tcp",
          fragment: false,
          ipChecksum: ip === 4 ? "good" : "none",
          l4Checksum: "good",
        });

        const blank = frame.slice();
        blank[frame.length - 200 - 4] ^= 0x55;
        expect(roundTrip(nic, [blank])[0].tunnel.l4Checksum).toBe("bad");
        expect(hex(roundTrip(nic, [blank], { checksum: true }))).toEqual(hex([frame]));

        const payload = pattern(3001);
        const expected = cut(payload, [999]).map((piece, at) => wrap({ payload: piece, seq: at * 999 }, at));
        expect(hex(roundTrip(nic, [wrap({ payload })], { mss: 999 }))).toEqual(hex(expected));
        expect(nic.counters()).toMatchObject({ segmented: 1, softwareSegmented: 0 });
      });
    });
  },
);

test.each(Object.keys(wrappers))("without the option only the outer headers of %s count", async (kind) => {
  const inner = buildFrame({ l4: "tcp", payload: 100 });
  inner[50] ^= 1;
  const frame = wrappers[kind](inner);
  const [got] = roundTrip(await openNic(), [frame], { checksum: true });
  expect(hex([got])).toEqual(hex([frame]));
  expect(got.tunnel).toBeNull();
});

test("outer and inner faults are told apart", async () => {
  const nic = await openNic({ tunnels: true });
  const damagedAt = (offset: number) => {
    const frame = vxlanFrame(buildFrame({ l4: "tcp", payload: 100 }));
    frame[offset] ^= 1;
    const [{ ipChecksum, l4Checksum, tunnel }] = roundTrip(nic, [frame]);
    return [ipChecksum, l4Checksum, tunnel.ipChecksum, tunnel.l4Checksum];
  };
  expect(damagedAt(22)).toEqual(["bad", "good", "good", "good"]);
  expect(damagedAt(41)).toEqual(["good", "bad", "good", "good"]);
  expect(damagedAt(72)).toEqual(["good", "bad", "bad", "good"]);
});

test("an outer UDP checksum of zero stays zero in every segment", async () => {
  const nic = await openNic({ tunnels: true });
  const frame = vxlanFrame(buildFrame({ l4: "tcp", payload: 3000 }));
  frame.fill(0, 40, 42);
  const got = roundTrip(nic, [frame], { mss: 1000 });
  expect(got.map(({ bytes, tunnel }) => [bytes[40], bytes[41], tunnel.l4Checksum])).toEqual(
    new Array(3).fill([0, 0, "good"]),
  );
});

describe.each([{}, { queueModel: "single" }])("only the checksum that was left open is filled in (%j)", (options) => {
  /** Puts the pseudo-header's sum into the checksum field, as a host does for its card. */
  function leftOpen(sound: Uint8Array) {
    const frame = sound.slice();
    const layers = dissect(frame);
    const length = layers.end - layers.l4;
    const pseudo = concat(layers.source, layers.destination, [0, layers.protocol, length >> 8, length]);
    viewOf(frame).setUint16(l4ChecksumOffset(layers), onesSum(pseudo));
    return frame;
  }
  const inner = buildFrame({ l4: "tcp", payload: 100 });

  test.each([vxlanFrame, geneveFrame])(
    "a plain datagram that looks like a tunnel's keeps its payload",
    async (wrap) => {
      const nic = await openNic({ ...options, tunnels: true });
      const damaged = inner.map((byte, at) => (at === 24 || at === 50 ? byte ^ 1 : byte));
      const datagrams = [damaged, leftOpen(inner)].flatMap((payload) => [wrap(payload), wrap(payload, { ip: 6 })]);
      expect(hex(roundTrip(nic, datagrams.map(leftOpen), { checksum: true }))).toEqual(hex(datagrams));
    },
  );

  test("a tunnel's inner checksum is, even where the outer one equals its pseudo-header's sum", async () => {
    const nic = await openNic({ ...options, tunnels: true });
    const ordinary = vxlanFrame(inner, { srcPort: 0 });
    const [finished, open] = [ordinary, leftOpen(ordinary)].map((frame) => viewOf(frame).getUint16(40));
    const unlucky = vxlanFrame(inner, { srcPort: (finished - open + 0xffff) % 0xffff });
    expect(hex([leftOpen(unlucky)])).toEqual(hex([withChecksums(unlucky)]));
    const sent = [ordinary, unlucky].map((frame) => concat(frame.subarray(0, -inner.length), leftOpen(inner)));
    expect(hex(roundTrip(nic, sent, { checksum: true }))).toEqual(hex([ordinary, unlucky]));
  });
});
