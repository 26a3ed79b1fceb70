import { expect, test } from "vitest";
import { createNic } from "../../../src/index.js";
import { arpFrame, buildFrame, TcpFlag, vxlanFrame } from "../../support/frames.js";
import { card } from "./card.js";

/** RSS sends everything to queue 0, so any other queue is a rule's doing. */
async function steered(rules, options = {}) {
  const rig = await card([], { queues: 8, promiscuous: true, rss: { table: [0] }, rules, ...options });
  return { ...rig, queueOf: (spec) => rig.send("wire", spec)[0]?.queue };
}

const payloadWith = (offset, length = offset + 2) => {
  const payload = new Uint8Array(offset + 2);
  payload.set([0x12, 0x34], offset);
  return payload.subarray(0, length);
};

test("an exact rule steers its flow, and near misses follow RSS", async () => {
  const text = "flow-type tcp4 src-ip 10.0.0.1 dst-ip 10.0.0.2 src-port 4000 dst-port 80 action 3";
  const { admin, queueOf } = await steered([`ethtool -N eth0 ${text} loc 5`]);
  const flow = { l4: "tcp", src: "10.0.0.1", dst: "10.0.0.2", srcPort: 4000, dstPort: 80 };
  expect([flow, { ...flow, vlans: [7], ipOptions: [1, 1, 1, 1] }].map(queueOf)).toEqual([3, 3]);
  const misses = [{ l4: "udp" }, { src: "10.0.0.3" }, { dst: "11.0.0.2" }, { srcPort: 80 }, { dstPort: 81 }];
  for (const miss of [...misses, { fragment: { offset: 8, more: false } }])
    expect(queueOf({ ...flow, ...miss })).toBe(0);
  expect(admin.flowRules()).toEqual([{ loc: 5, text, hits: 2 }]);
  expect(await admin.apply(["ethtool -n eth0", "ethtool -U eth0 delete 5", "ethtool -u eth0"])).toEqual([
    `${text} loc 5`,
  ]);
  expect(queueOf(flow)).toBe(0);
});

test("a dropped frame is counted", async () => {
  const { nic, queueOf } = await steered(["flow-type udp4 dst-port 53 user-def 0x61234 action -1"]);
  expect(queueOf({ dstPort: 53, payload: payloadWith(6) })).toBeUndefined();
  expect(queueOf({ dstPort: 53, payload: payloadWith(8) })).toBe(0);
  expect(nic.counters().drops.rule).toBe(1);
});

test("masks ignore their set bits, the lowest location wins, and a location is replaced", async () => {
  const { admin, queueOf } = await steered([
    "flow-type udp4 src-ip 10.1.0.0 m 0.0.255.255 action 1 loc 9",
    { flowType: "udp4", srcIp: { value: "10.1.2.0", ignore: "0.0.0.255" }, action: 2, loc: 3 },
  ]);
  const probe = () => ["10.1.9.9", "10.1.2.9", "10.2.2.9"].map((src) => queueOf({ src }));
  expect(probe()).toEqual([1, 2, 0]);
  await admin.apply(["flow-type udp4 src-ip 10.2.0.0 m 0.0.255.255 action 4 loc 3"]);
  expect(probe()).toEqual([1, 1, 4]);
  const twin = admin.apply(["flow-type udp4 src-ip 10.1.7.7 m 0.0.255.255 action 5 loc 3"]);
  await expect(twin).rejects.toMatchObject({ code: "EEXIST" });
  expect(probe()).toEqual([1, 1, 4]);
});

test("a flow type's rules must share their fields", async () => {
  const { admin } = await steered(["flow-type tcp4 src-ip 10.0.0.1 action 1"]);
  const other = "flow-type tcp4 dst-ip 10.0.0.1 action 1";
  await expect(admin.apply([other])).rejects.toThrow(/same fields, but the others use src-ip and this one dst-ip/);
  expect(await admin.apply(["delete 0", other])).toEqual(["Added rule with ID 0"]);
});

test("a batch with a refused line changes nothing", async () => {
  const { admin, queueOf } = await steered(["flow-type udp4 action 1"]);
  queueOf({});
  await expect(admin.apply(["delete 0", "flow-type udp4 action 8"])).rejects.toThrow(/no queue 8.*\n.*action 8/);
  expect(queueOf({})).toBe(1);
  expect(admin.flowRules()[0]?.hits).toBe(2);
});

test("ntuple off deletes the rules and refuses new ones", async () => {
  const { admin, queueOf } = await steered(["flow-type udp4 action 1", "ethtool -K eth0 ntuple off"]);
  expect(queueOf({})).toBe(0);
  await expect(admin.apply(["flow-type udp4 action 1"])).rejects.toThrow(/ntuple is off/);
  await admin.apply(["ntuple on", "flow-type udp4 action 1"]);
  expect(queueOf({})).toBe(1);
});

test.each([
  [0, "udp4", {}],
  [62, "udp4", {}],
  [2, "tcp6", { l4: "tcp", ip: 6, tcpOptions: [1, 1, 1, 1] }],
  [4, "sctp4", { l4: "sctp" }],
  [6, "ip4", { l4: 99 }],
])("flex bytes at %i of %s", async (offset, flowType, spec) => {
  const { queueOf } = await steered([{ flowType, flex: { offset, value: 0x1234, ignore: 0xff }, action: 2 }]);
  expect(queueOf({ ...spec, payload: payloadWith(offset) })).toBe(2);
  // The ignored byte is missing, and padding must not stand in for it.
  expect(queueOf({ ...spec, payload: payloadWith(offset, offset + 1) })).toBe(0);
  expect(queueOf({ ...spec, payload: payloadWith(offset + 2) })).toBe(0);
});

test("Ethernet rules see tags and the type behind them, stripped or not", async () => {
  const { nic, queueOf } = await steered(["flow-type ether proto 0x806 vlan 7 m 0xf000 action 6"]);
  const probe = () => [[0x2007], [8], []].map((vlans) => queueOf(arpFrame({ vlans })));
  expect(probe()).toEqual([6, 0, 0]);
  await nic.ports[0]?.setVlanOffloads({ strip: true });
  expect(probe()).toEqual([6, 0, 0]);
});

test("rx-flow-hash chooses the fields that RSS hashes", async () => {
  const { admin, send } = await steered(["rx-flow-hash udp4 sd"]);
  const hash = (spec) => send("wire", spec)[0].hash;
  expect(hash({ srcPort: 1 })).toBe(hash({ l4: "icmp" }));
  expect(hash({ l4: "tcp" })).not.toBe(hash({ l4: "icmp" }));
  await admin.apply(["ethtool -N eth0 rx-flow-hash udp4 sdfn"]);
  expect(hash({})).toBe(hash({ l4: "tcp" }));
});

test.each([4, 6])("ATR sends IPv%i replies to the sender's queue", async (ip) => {
  const { admin, send, queueOf } = await steered(["flow-director-atr on"]);
  const [here, there] = ip === 4 ? ["10.0.0.1", "10.0.0.2"] : ["2001:db8::1", "2001:db8::2"];
  const out = (flags) => send("pf", { l4: "tcp", src: here, dst: there, srcPort: 1, dstPort: 2, flags }, { queue: 2 });
  const reply = { l4: "tcp", src: there, dst: here, srcPort: 2, dstPort: 1 };
  expect(queueOf(reply)).toBe(0);
  out(TcpFlag.syn);
  expect([reply, { ...reply, srcPort: 3 }].map(queueOf)).toEqual([2, 0]);
  out(TcpFlag.fin);
  expect(queueOf(reply)).toBe(0);
  for (let sent = 0; sent < 20; sent++) out(TcpFlag.ack);
  expect(queueOf(reply)).toBe(2);
  await admin.apply(["flow-type tcp4 dst-port 9 action 5"]);
  expect(queueOf(reply)).toBe(0);
  expect(admin.counters("pf").atrHits).toBe(2);
});

test("a rule aimed at a VF picks a queue, and gives it nobody else's frames", async () => {
  const { admin, send, port } = await card([0, { id: 2, queues: 2 }]);
  await port(2).setRss({ table: [0] });
  await admin.apply(["flow-type udp4 dst-port 7 action 0x300000001"]);
  expect(send("wire", { dstMac: port(2).mac, dstPort: 7 })).toMatchObject([{ at: 2, queue: 1 }]);
  expect(send("wire", { dstMac: port(0).mac, dstPort: 7 })).toMatchObject([{ at: 0, queue: 0 }]);
  await expect(admin.apply(["flow-type udp4 dst-port 8 vf 2 queue 2"])).rejects.toThrow(/no queue 2/);
  await expect(admin.apply([{ flowType: "udp4", action: "drop", vf: 1 }])).rejects.toThrow(/VF 1 does not exist/);
});

const MQPRIO = "tc qdisc add dev eth0 root mqprio num_tc 2 map 0 0 1 1 queues 4@0 4@4 hw 1 mode channel";

test("filters and priorities choose a class, and RSS a queue within it", async () => {
  const { admin, send, queueOf } = await steered([
    `${MQPRIO} shaper bw_rlimit max_rate 1Gbit 2Gbit`,
    "tc filter add dev eth0 protocol ip ingress flower dst_ip 10.0.0.2 ip_proto tcp dst_port 80 skip_sw hw_tc 1",
    "flower enc_key_id 77 hw_tc 1",
  ]);
  for (let srcPort = 1; srcPort < 20; srcPort++) {
    for (const [dstPort, first] of [
      [80, 4],
      [81, 0],
    ]) {
      const [{ queue, hash }] = send("wire", { l4: "tcp", dst: "10.0.0.2", srcPort, dstPort });
      expect(queue).toBe(first + (hash % 4));
    }
  }
  expect([77, 78].map((vni) => queueOf(vxlanFrame(buildFrame(), {}, vni)) >> 2)).toEqual([1, 0]);
  expect([0x2001, 0x4001].map((tci) => queueOf({ vlans: [tci] }) >> 2)).toEqual([0, 1]);
  expect(admin.classFilters().map(({ hits }) => hits)).toEqual([19, 1]);
  await admin.apply(["tc qdisc del dev eth0 root"]);
  expect([admin.classFilters(), queueOf({ vlans: [0x4001] })]).toEqual([[], 0]);
});

test("a class's rate holds back its own queues only", async () => {
  const { nic, clock, collect } = await steered([`${MQPRIO} shaper bw_rlimit max_rate 0 8Mbit`]);
  for (const [queue, length] of [
    [0, 999],
    [5, 1000],
  ]) {
    const burst = nic.createBurst(200);
    while (burst.push(buildFrame({ length })));
    nic.tx[queue]?.send(burst);
  }
  const lengths: number[] = [];
  for (; clock.now < 100e6; clock.now += 1e6) lengths.push(...collect().map(({ bytes }) => bytes.length));
  expect([999, 1000].map((length) => lengths.filter((other) => other === length).length)).toEqual([200, 100]);
});

test.each([
  ["mqprio num_tc 2 queues 4@0 4@3", /from queue 4 on/],
  ["mqprio num_tc 2 queues 4@0 5@4", /no queue 8/],
  ["mqprio num_tc 9", /1 to 8/],
  ["mqprio num_tc 2 queues 1@0 1@1 max_rate 60Gbit 41Gbit", /add up/],
  ["mqprio num_tc 1 queues 1@0 min_rate 2Gbit max_rate 1Gbit", /minimum/],
  ["flower dst_ip 10.0.0.1 hw_tc 1", /no class 1/],
  ["flow-type udp4 user-def 0x31234 action 1", /even offset up to 62/],
  ["flow-type udp4 user-def 0x401234 action 1", /even offset up to 62/],
])("createNic refuses %s", async (rule, message) => {
  await expect(createNic({ queues: 8, rules: [rule] })).rejects.toThrow(message);
});

test("16,384 rules and 32 masks work, and one more of either is refused", async () => {
  const { admin, queueOf } = await steered([]);
  const masked = (index) => `flow-type tcp4 dst-port 0 m ${index} action 1`;
  await admin.apply(Array.from({ length: 32 }, (_, index) => masked(index)));
  await expect(admin.apply([masked(32)])).rejects.toThrow(/32 different masks/);
  const exact = (port) => `flow-type udp4 dst-port ${port} action ${1 + (port % 7)}`;
  await admin.apply(["ntuple off", "ntuple on", ...Array.from({ length: 16_384 }, (_, port) => exact(port))]);
  await expect(admin.apply([exact(16_384)])).rejects.toMatchObject({ code: "ENOSPC" });
  for (let dstPort = 0; dstPort < 17_000; dstPort += 127) {
    expect(queueOf({ dstPort })).toBe(dstPort < 16_384 ? 1 + (dstPort % 7) : 0);
  }
});
