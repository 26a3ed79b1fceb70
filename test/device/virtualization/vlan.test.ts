import { expect, test } from "vitest";
import { buildFrame } from "../../support/frames.js";
import { be16, concat } from "../../support/reference.js";
import { BROADCAST, card } from "./card.js";

const TPIDS = [0x8100, 0x88a8, 0x9100];

test("v2 is preferred to legacy, and nothing works without a grant", async () => {
  const { admin } = await card([0]);
  const outer = { strip: { outer: 0x88a8 } };
  expect(await admin.negotiateVlan(0, ["legacy", "v2"])).toMatchObject({ version: "v2", maxFilters: 8 });
  await admin.setVlan(0, outer);
  expect((await admin.negotiateVlan(0, ["legacy"])).offloads).toEqual({ outer: [], inner: [0x8100] });
  for (const settings of [outer, { strip: { inner: 0x88a8 } }]) {
    await expect(admin.setVlan(0, settings)).rejects.toThrow(/not among the VLAN capabilities/);
  }
  expect((await admin.negotiateVlan(0, [])).version).toBe("none");
  await expect(admin.setVlan(0, { filters: { inner: [{ id: 1 }] } })).rejects.toThrow(/not among/);
});

test("under legacy the one tag is the frame's first", async () => {
  const { admin, send, port } = await card([0]);
  await admin.negotiateVlan(0, ["legacy"]);
  await admin.setVlan(0, { filters: { inner: [{ id: 5 }] }, strip: { inner: 0x8100 } });
  expect(send("wire", { dstMac: port(0).mac, vlans: [5] })).toMatchObject([{ metadata: { vlan: 5 } }]);
  expect(send("wire", { dstMac: port(0).mac, vlans: [6] })).toEqual([]);
});

test.each(["split", "single"] as const)(
  "two tags go round under each combination of offloads: %s",
  async (queueModel) => {
    const { admin, send, port } = await card([], { wire: "loopback", queueModel });
    const plain = buildFrame({ srcMac: port("pf").mac, dstMac: port("pf").mac, payload: 40 });
    const tagged = (tags) =>
      concat(plain.subarray(0, 12), ...tags.flatMap(({ tpid, tci }) => [be16(tpid), be16(tci)]), plain.subarray(12));
    for (const tpid of TPIDS) {
      const [outer, inner] = [
        { tpid, tci: 0x2064 },
        { tpid: 0x8100, tci: 0xa0c8 },
      ];
      // An inner tag cannot be inserted behind an outer one that is already in the frame.
      for (const inserted of [0, 1, 2]) {
        for (const [stripsOuter, stripsInner] of [
          [0, 0],
          [0, 1],
          [1, 0],
          [1, 1],
        ]) {
          await admin.setVlan("pf", {
            insert: { outer: tpid, inner: 0x8100 },
            strip: { outer: stripsOuter ? tpid : undefined, inner: stripsInner ? 0x8100 : undefined },
          });
          const offloads = {
            outerVlan: inserted > 0 ? outer.tci : undefined,
            vlan: inserted > 1 ? inner.tci : undefined,
          };
          const [{ bytes, metadata }] = send("pf", tagged([outer, inner].slice(inserted)), offloads);
          expect(bytes).toEqual(tagged([...(stripsOuter ? [] : [outer]), ...(stripsInner ? [] : [inner])]));
          expect(metadata).toMatchObject({
            outerVlan: stripsOuter ? outer.tci : null,
            vlan: stripsInner ? inner.tci : null,
            l4: "udp",
          });
        }
      }
    }
  },
);

test("filters go by tag and TPID, and let untagged and priority-tagged frames in", async () => {
  const { admin, reached, port } = await card([0]);
  await admin.setVlan(0, {
    filters: {
      outer: [
        { id: 10, tpid: 0x88a8 },
        { id: 11, tpid: 0x9100 },
      ],
      inner: [{ id: 20 }],
    },
  });
  const service = { tpid: 0x88a8, tci: 0xe00a };
  const passes = (vlans) => reached("wire", { dstMac: port(0).mac, vlans }).length === 1;
  expect([[], [0x2000], [service], [service, 20], [{ tpid: 0x9100, tci: 11 }]].map(passes)).not.toContain(false);
  expect([[10], [20], [service, 21], [{ tpid: 0x88a8, tci: 11 }]].map(passes)).not.toContain(true);
});

test("a refused setting changes nothing", async () => {
  const { admin, send, port } = await card([{ id: 0, portVlan: 10 }]);
  await admin.setVlan(0, { strip: { inner: 0x8100 } });
  const filters = { inner: Array.from({ length: 9 }, (_, index) => ({ id: index + 1 })) };
  for (const settings of [{ strip: { inner: TPIDS } }, { strip: { outer: 0x8100 } }, { strip: {}, filters }]) {
    await expect(admin.setVlan(0, settings as never)).rejects.toThrow();
  }
  expect(send("wire", { dstMac: port(0).mac, vlans: [10, 30] })).toMatchObject([{ metadata: { vlan: 30 } }]);
});

test("a port VLAN is added, hidden and cannot be left", async () => {
  const { admin, send, reached, port } = await card([0, { id: 1, portVlan: 10 }, { id: 2, portVlan: 11 }]);
  await admin.apply(["ip link set dev eth0 vf 0 vlan 10 qos 3"]);
  const spec = { srcMac: port(0).mac, dstMac: BROADCAST, payload: 30 };
  const tagged = buildFrame({ ...spec, vlans: [0x600a] });
  expect(send(0, spec)).toMatchObject([
    { at: "wire", bytes: tagged },
    { at: "pf", bytes: tagged },
    { at: 1, bytes: buildFrame(spec), metadata: { vlan: null, outerVlan: null } },
  ]);
  expect(reached(0, { dstMac: port(2).mac, vlans: [11] })).toEqual(["wire"]);
  const segments = send(0, { l4: "tcp", payload: 300 }, { mss: 100 });
  expect(segments.map(({ bytes }) => [...bytes.subarray(12, 16)])).toEqual(Array(3).fill([0x81, 0, 0x60, 10]));
  await admin.addSwitchRule({ match: { promiscuous: true }, action: "mirror", to: 0 });
  const strangers = [[], [11], [0], [{ tpid: 0x88a8, tci: 10 }]];
  expect(strangers.flatMap((vlans) => reached("wire", { dstMac: port(0).mac, vlans }))).toEqual([]);
});

test("the driver's own offloads work, and survive a reset", async () => {
  const { admin, send, port } = await card([0, 1]);
  await port(0).setVlanOffloads({ insert: true });
  await port(1).setVlanOffloads({ strip: true });
  for (const vf of [0, 1]) await admin.resetVf(vf);
  const spec = { srcMac: port(0).mac, dstMac: port(1).mac, payload: 30 };
  expect(send(0, spec, { vlan: 7 })).toMatchObject([{ bytes: buildFrame(spec), metadata: { vlan: 7 } }]);
  await port(1).setVlanOffloads({ strip: false });
  expect(send(0, spec, { vlan: 7 })).toMatchObject([{ bytes: buildFrame({ ...spec, vlans: [7] }) }]);
});

test("segments from two VLANs are not coalesced once their tags are stripped", async () => {
  const { clock, send, collect, port } = await card([], { coalescing: true, promiscuous: true });
  await port("pf").setVlanOffloads({ strip: true });
  const arrivals = [0, 1].flatMap((at) =>
    send("wire", { l4: "tcp", id: at, seq: 100 * at, payload: 100, vlans: [5 + at] }),
  );
  clock.now += 1e9;
  expect([...arrivals, ...collect()].map(({ metadata }) => metadata.vlan)).toEqual([5, 6]);
});

test("the shortest frame keeps its verdict when two tags are taken off", async () => {
  const { admin, send, port } = await card([0]);
  await admin.setVlan(0, { strip: { outer: 0x88a8, inner: 0x8100 } });
  const frame = buildFrame({ dstMac: port(0).mac, vlans: [{ tpid: 0x88a8, tci: 1 }, 2], length: 60 });
  const verdicts = (sent) => send("wire", sent).map(({ bytes, metadata }) => [bytes.length, metadata.l4Checksum]);
  expect(verdicts(frame)).toEqual([[52, "good"]]);
  frame[59] ^= 1;
  expect(verdicts(frame)).toEqual([[52, "bad"]]);
});
