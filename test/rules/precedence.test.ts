/** Which of several rules or filters wins, and the warning when only their order says so. */
import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { FlowSet } from "../../src/device/steering/flow-set.js";
import { findOverlaps } from "../../src/device/steering/overlaps.js";
import { createNic, restoreNic, snapshotNic } from "../../src/index.js";
import { parseFlowRule } from "../../src/rules/command.js";
import { card } from "../device/virtualization/card.js";
import { arpFrame, buildFrame } from "../support/frames.js";

async function steered(rules) {
  const rig = await card([], { queues: 8, promiscuous: true, rss: { table: [0] } });
  const warnings = [];
  rig.admin.onWarning = (message) => warnings.push(message);
  await rig.admin.apply(rules);
  return { ...rig, warnings, queueOf: (spec) => rig.send("wire", spec)[0]?.queue };
}

const filter = (place, prefix, queue, verb = "add") =>
  `tc filter ${verb} dev eth0 ingress protocol ip ${place} flower dst_ip ${prefix} action skbedit queue_mapping ${queue}`;

test("the lowest priority wins, then the first of its filters, and handles name them", async () => {
  const { admin, queueOf, warnings } = await steered([
    filter("", "10.0.0.0/8", 1),
    filter("prio 20", "10.0.0.0/8", 2),
    filter("pref 10", "10.1.0.0/16", 3),
    filter("priority 10", "10.1.1.0/24", 4),
  ]);
  const probe = () => ["10.9.9.9", "10.1.1.1"].map((dst) => queueOf({ dst }));
  expect(probe()).toEqual([2, 3]);
  await admin.apply(filter("prio 10 handle 1", "10.1.0.0/16", 5, "replace"));
  expect(probe()).toEqual([2, 5]);
  await expect(admin.apply(filter("prio 10 handle 2", "1.0.0.0/8", 1))).rejects.toMatchObject({ code: "EEXIST" });
  await expect(admin.apply(filter("prio 10 handle 1", "10.1.1.0/24", 1, "change"))).rejects.toThrow("the same frames");
  await expect(admin.apply(["tc filter del dev eth0 prio 10", "delete 9"])).rejects.toMatchObject({ code: "ENOENT" });
  expect(probe()).toEqual([2, 5]);
  await admin.apply("tc filter del dev eth0 ingress prio 10 handle 1 flower");
  expect(probe()).toEqual([2, 4]);
  await admin.apply([filter("prio 10", "10.1.0.0/16", 6), "tc filter del dev eth0 ingress pref 20"]);
  expect(probe()).toEqual([1, 4]);
  expect((await admin.apply("tc filter show dev eth0 prio 10")).map((line) => line.slice(0, 16))).toEqual([
    "prio 10 handle 2",
    "prio 10 handle 1",
  ]);
  await expect(admin.apply("tc filter del dev eth0 prio 20")).rejects.toThrow("no filter was added with prio 20");
  await expect(admin.apply("ethtool -K eth0 hw-tc-offload off")).rejects.toMatchObject({ code: "EBUSY" });
  await admin.apply("tc qdisc del dev eth0 ingress; ethtool -K eth0 hw-tc-offload off");
  await expect(admin.apply(filter("", "10.0.0.0/8", 1))).rejects.toThrow("hw-tc-offload is off");
  expect([probe(), warnings]).toEqual([[0, 0], []]);
});

test("a filter drops without classes, and outlasts them", async () => {
  const { nic, admin, queueOf } = await steered([
    "protocol arp flower action drop",
    "protocol 802.1Q flower action drop",
  ]);
  await admin.apply("mqprio num_tc 2 queues 1@0 1@1; flower ip_proto tcp hw_tc 1; tc qdisc del dev eth0 root");
  expect([arpFrame(), { vlans: [1] }, { l4: "tcp" }].map(queueOf)).toEqual([undefined, undefined, 0]);
  expect([nic.counters().drops.rule, admin.classFilters().map(({ hits }) => hits)]).toEqual([2, [1, 1]]);
});

test("a drop holds for a frame that a flow rule has steered, and pass spares one from later filters", async () => {
  const { admin, queueOf, arriveTogether } = await steered(`
    flow-type udp4 dst-port 53 action 3
    prio 1 flower src_ip 10.0.0.1 action pass
    prio 2 flower action drop`);
  const specs = ["10.0.0.1", "10.0.0.2"].flatMap((src) => [53, 54].map((dstPort) => ({ src, dstPort })));
  expect(specs.map(queueOf)).toEqual([3, 0, undefined, undefined]);
  expect(arriveTogether(specs.map(buildFrame)).map(({ queue }) => queue)).toEqual([0, 3]);
  expect([...admin.flowRules(), ...admin.classFilters()].map(({ hits }) => hits)).toEqual([2, 2, 4]);
});

test("priorities, handles, order and features are saved", async () => {
  const rules = [
    "rxvlan on txvlan off",
    ...[1, 2, 3].map((queue) => filter("prio 5", `10.0.0.0/${8 + queue}`, queue)),
    "tc filter del dev eth0 prio 5 handle 1 flower",
    filter("prio 5", "10.0.0.0/8", 1),
    "prio 1 protocol 802.1ad flower vlan_id 3 vlan_ethtype ipv6 action drop",
  ];
  const nic = await createNic({ queues: 4, rules });
  const show = ({ admin }) => admin.apply("tc filter show; ethtool -k pf");
  const before = await show(nic);
  const { nic: restored } = await restoreNic(await snapshotNic(nic));
  expect(before).toHaveLength(8);
  expect(await show(restored)).toEqual(before);
  await Promise.all([nic.close(), restored.close()]);
});

test("of two rules without a location the first wins, with a warning that names both", async () => {
  const rules = ["flow-type ip4 src-ip 10.0.0.1 action 1", "flow-type udp4 dst-port 53 action 2"];
  const { queueOf, warnings } = await steered(rules);
  expect(queueOf({ src: "10.0.0.1", dstPort: 53 })).toBe(1);
  expect(warnings).toEqual([
    expect.stringContaining(`with ethtool the second would: give each a loc\n  ${rules.join("\n  ")}`),
  ]);
  const warn = vi.spyOn(console, "warn").mockImplementation(() => {});
  await (await createNic({ queues: 4, rules })).close();
  expect(warn.mock.calls).toEqual([[`splitq: warning: ${warnings[0]}`]]);
  warn.mockRestore();
});

test.each([
  [1, "flow-type udp4 action 1", "flow-type ip4 action 2 loc 9"],
  [1, "flow-type ether proto 0x800 action 1", "flow-type tcp4 action 2"],
  [1, "flow-type udp4 user-def 0x20001 action 1", "flow-type ip4 user-def 0x20002 action 2"],
  [1, "flower src_ip 10.0.0.1 action drop", filter("", "10.0.0.0/8", 1)],
  [0, "flow-type udp4 action 1 loc 0", "flow-type ip4 action 2"],
  [0, "flow-type udp4 action 1 loc 1", "flow-type ip4 action 2 loc 2"],
  [0, "flow-type udp4 action 1", "flow-type ip4 action 1"],
  [0, "flow-type udp4 action 1", "flow-type tcp4 action 2"],
  [0, "flow-type udp4 action 1", "flow-type ip4 l4proto 6 action 2"],
  [0, "flow-type ether proto 0x806 action 1", "flow-type ip6 action 2"],
  [0, "flow-type ip4 src-ip 10.1.0.0/16 action 1", "flow-type ip4 src-ip 10.2.1.0/24 action 2"],
])("%i warnings for %s and then %s, given once", async (count, first, second) => {
  const { admin, warnings } = await steered([first]);
  await admin.apply([second]);
  await admin.apply(["flow-type sctp6 dst-mac 2:0:0:0:0:1 action 2 loc 99"]);
  expect(warnings).toHaveLength(count);
});

test("overlaps are those that trying every port finds", () => {
  const spec = fc.record({ port: fc.nat(15), ignore: fc.nat(15), action: fc.nat(1) });
  const specs = fc.uniqueArray(spec, { maxLength: 8, selector: ({ port, ignore }) => `${port | ignore}/${ignore}` });
  const property = fc.property(specs, fc.nat(4), (list, firstNew) => {
    const set = new FlowSet(16, false);
    for (const { port, ignore, action } of list)
      set.add(parseFlowRule(`flow-type udp4 dst-port ${port} m ${ignore} action ${action}`));
    const takes = ({ port, ignore }, other) => (port | ignore) === (other | ignore);
    const clash = (a, b) =>
      a.action !== b.action && [...Array(16).keys()].some((port) => takes(a, port) && takes(b, port));
    const expected = list.flatMap((a, i) =>
      list.flatMap((b, j) => (i < j && j >= firstNew && clash(a, b) ? `${i}>${j}` : [])),
    );
    const found = [...findOverlaps(set.list(), ({ loc }) => loc >= firstNew)];
    expect(found.map(({ winner, loser }) => `${winner.loc}>${loser.loc}`).sort()).toEqual(expected.sort());
  });
  fc.assert(property, { seed: 1, numRuns: 150 });
});

test("many overlaps give ten warnings", async () => {
  const rules = (type, queue) => Array.from({ length: 200 }, (_, port) => `flow-type ${type} ${port} action ${queue}`);
  const { warnings } = await steered([...rules("udp4 src-port", 1), ...rules("ip4 dst-port", 2)]);
  expect(warnings.slice(10)).toEqual(["more rules overlap than these"]);
});
