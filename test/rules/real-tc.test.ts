/** What tc and ip would ask of the kernel, beside what we make of the same line. The numbers are those of Linux's headers. */
import { describe, expect, test } from "vitest";
import { Action } from "../../src/abi/records/steering.js";
import { FilterSet } from "../../src/device/steering/filter-set.js";
import { parseCommand } from "../../src/rules/command.js";
import { canRun, inNamespace, spyOn } from "./real-tools.js";

const TCMSG_BYTES = 20;
const IFINFOMSG_BYTES = 16;
const TCA_OPTIONS = 2;

function attributeList(bytes) {
  const list = [];
  for (let at = 0; at + 4 <= bytes.length; at += (bytes.readUInt16LE(at) + 3) & ~3) {
    list.push([bytes.readUInt16LE(at + 2) & 0x3fff, bytes.subarray(at + 4, at + bytes.readUInt16LE(at))]);
  }
  return list;
}

const attributes = (bytes) => Object.fromEntries(attributeList(bytes));
const big = (bytes) => BigInt(`0x${bytes.toString("hex")}`);

/** Each of our fields, with the TCA_FLOWER_KEY_ attributes that can hold its value and its mask. */
const KEYS = {
  destinationMac: { 4: 5 },
  sourceMac: { 6: 7 },
  protocol: { 9: undefined },
  source4: { 10: 11 },
  destination4: { 12: 13 },
  source6: { 14: 15 },
  destination6: { 16: 17 },
  sourcePort: { 18: 35, 20: 37, 41: 39 },
  destinationPort: { 19: 36, 21: 38, 42: 40 },
  tos: { 73: 74 },
};
const Flower = { CLASSID: 1, ACT: 3, ETH_TYPE: 8, VLAN_ID: 23, VLAN_PRIO: 24, VLAN_ETH_TYPE: 25, ENC_KEY_ID: 26 };
const TC_H_MIN_PRIORITY = 0xffe0;
const [TC_ACT_OK, TC_ACT_SHOT] = [0, 2];

function actionOf(options) {
  if (options[Flower.CLASSID]) return Action.CLASS + options[Flower.CLASSID].readUInt16LE(0) - TC_H_MIN_PRIORITY;
  const { 1: kind, 2: settings } = attributes(attributes(options[Flower.ACT])[1]);
  const { 2: parameters, 4: queue } = attributes(settings);
  if (kind.toString().startsWith("skbedit")) return Action.QUEUE + queue.readUInt16LE(0);
  return { [TC_ACT_OK]: Action.PASS, [TC_ACT_SHOT]: Action.DROP }[parameters.readInt32LE(8)];
}

function conditionsOf(options) {
  const found = {};
  const set = (name, value, mask) => Object.assign(found, { [name]: [value & mask, mask] });
  for (const [name, holders] of Object.entries(KEYS)) {
    for (const [value, mask] of Object.entries(holders).filter(([value]) => options[value])) {
      set(name, big(options[value]), big(options[mask] ?? Buffer.alloc(options[value].length, 0xff)));
    }
  }
  const outer = options[Flower.ETH_TYPE];
  const isTagged = ["8100", "88a8"].includes(outer?.toString("hex"));
  const inner = isTagged ? options[Flower.VLAN_ETH_TYPE] : outer;
  const [id, priority] = [options[Flower.VLAN_ID], options[Flower.VLAN_PRIO]];
  const tci = (id?.readUInt16LE(0) ?? 0) | ((priority?.[0] ?? 0) << 13);
  if (isTagged) set("tpid", big(outer), 0xffffn);
  if (inner) set("etherType", big(inner), 0xffffn);
  if (id || priority) set("tci", BigInt(tci), (id ? 0xfffn : 0n) | (priority ? 0xe000n : 0n));
  if (options[Flower.ENC_KEY_ID]) set("tunnelId", big(options[Flower.ENC_KEY_ID]), 0xffffffn);
  return found;
}

describe.runIf(canRun("the real tc and ip"))("the real tc and ip", () => {
  const spied = spyOn("netlink-spy.c");
  const ask = (line) => Buffer.from(spied(line), "hex");
  const placeOf = (request) => ({
    handle: request.readUInt32LE(8) || undefined,
    priority: request.readUInt16LE(18) || undefined,
  });

  test.each([
    "filter add dev lo protocol ip parent ffff: prio 1 flower dst_ip 192.168.1.1/32 ip_proto tcp dst_port 80 skip_sw hw_tc 1",
    "filter add dev lo ingress pref 0x10 handle 7 protocol ip flower hw_tc 0 src_ip 10.1.2.3/16 skip_hw",
    "filter add handle 0x20 priority 010 protocol IP ingress dev lo flower ip_proto udp src_port 53 action drop",
    "f a proto ipv6 dev lo pre 3 parent ffff:fff2 flower dst_ip 2001:db8::/32 ip_proto sctp dst_port 9 action gact drop",
    "filter replace dev lo parent ffff:0 chain 0 protocol ipv4 prio 65535 flower dst_ip 10.0.0.0/255.255.0.0 action shot",
    "filter add dev lo ingress prio 0 flower dst_mac 2:0:0:0:0:2 src_mac 02:AB:00:00:00:00/24 verbose hw_tc 7",
    "filter add dev lo ingress protocol all flower dst_mac 01:00:00:00:00:00/01:00:00:00:00:00 action drop",
    "filter add dev lo ingress protocol arp flower action drop",
    "filter add dev lo ingress protocol LLDP flower action pass",
    "filter add dev lo ingress protocol 0x88f7 flower skip_sw action skbedit queue_mapping 12",
    "filter add dev lo ingress protocol 802.1q flower action drop",
    "filter add dev lo ingress protocol 802.1Q flower vlan_prio 5 vlan_id 100 vlan_ethtype ipv4 dst_ip 10.0.0.1 action drop",
    "filter add dev lo ingress protocol 802.1ad flower vlan_id 4094 vlan_ethtype arp hw_tc 2",
    "filter add dev lo ingress protocol ip flower ip_proto icmp ip_tos 0x10/fc action drop",
    "filter add dev lo ingress protocol ipv6 flower ip_proto icmpv6 ip_tos 32 action drop",
    "filter add dev lo ingress protocol ip flower ip_proto 2f action ok",
    "filter add dev lo ingress protocol ip flower ip_proto 11 dst_port 4789 enc_key_id 77 hw_tc 1",
    "filter add dev lo ingress protocol ip flower ip_proto tcp dst_port 80/0xfff0 action drop",
  ])("read tc %s as we do", (line) => {
    const request = ask(`tc ${line}`);
    const options = attributes(attributes(request.subarray(TCMSG_BYTES))[TCA_OPTIONS]);
    const { match, action, priority, handle } = parseCommand(`tc ${line}`).rule;
    const ours = [...match.allConditions()].map(([name, { value, mask }]) => [name, [value & mask, mask]]);
    expect(Object.fromEntries(ours)).toEqual(conditionsOf(options));
    expect({ action, priority, handle }).toEqual({ action: actionOf(options), ...placeOf(request) });
  });

  test.each(["del dev lo ingress", "delete pref 5 dev lo parent ffff:", "d dev lo ingress handle 0x1f prio 2 flower"])(
    "read tc filter %s as we do",
    (line) => {
      expect(parseCommand(`tc filter ${line}`)).toMatchObject({
        kind: "deleteFilters",
        ...placeOf(ask(`tc filter ${line}`)),
      });
    },
  );

  test.each([
    "add dev lo root mqprio num_tc 2 map 0 0 0 0 1 1 1 1 queues 16@0 16@16 hw 1 mode channel shaper bw_rlimit min_rate 1Gbit 2Gbit max_rate 1Gbit 3Gbit",
    "replace handle 100: root dev lo mqprio hw 1 queues 1@0 2@1 4@4 map 2 1 0 num_tc 3",
    "add dev lo parent root handle 1 mqprio num_tc 3 queues 1@0 1@1 1@2 hw 1 mode channel shaper bw_rlimit max_rate 5MBps 8Mibit 0",
  ])("read tc qdisc %s as we do", (line) => {
    const options = attributes(ask(`tc qdisc ${line}`).subarray(TCMSG_BYTES))[TCA_OPTIONS];
    // struct tc_mqprio_qopt, and then TCA_MQPRIO_MAX_RATE64 in bytes a second.
    const rates = attributeList(attributes(options.subarray(84))[4] ?? Buffer.alloc(0));
    const list = Array.from({ length: options[0] }, (_, at) => ({
      queues: options.readUInt16LE(18 + 2 * at),
      firstQueue: options.readUInt16LE(50 + 2 * at),
      maxRate: expect.closeTo((Number(rates[at]?.[1].readBigUInt64LE(0) ?? 0) * 8) / 1e6),
    }));
    const { classes } = parseCommand(`tc qdisc ${line}`);
    expect(classes.list).toEqual(list);
    expect(classes.byPriority).toEqual([...options.subarray(1, 1 + classes.byPriority.length)]);
  });

  test("read ip link set as we do", () => {
    const line = "ip l set dev lo vf 3 mac 2:0:0:0:0:a vlan 10 qos 2 proto 802.1AD spoofchk off trust on";
    const vf = attributes(attributes(attributes(ask(line).subarray(IFINFOMSG_BYTES))[22])[1]);
    const vlan = attributes(vf[12])[1];
    expect(parseCommand(line)).toEqual({
      kind: "policy",
      target: vf[1].readUInt32LE(0),
      policy: {
        mac: vf[1].toString("hex", 4, 10).match(/../g).join(":"),
        portVlan: vlan.readUInt32LE(4),
        portVlanPriority: vlan.readUInt32LE(8),
        portVlanTpid: vlan.readUInt16BE(12),
        spoofCheck: vf[4][4] === 1,
        trusted: vf[9][4] === 1,
      },
    });
  });

  test.each([
    "filter add dev lo ingress protocol ip flower dst_port 80 ip_proto tcp action drop",
    "filter add dev lo ingress protocol ip flower ip_proto icmp dst_port 80 action drop",
    "filter add dev lo ingress protocol ip flower dst_ip 10.0.0.0/33 action drop",
    "filter add dev lo ingress protocol ip flower dst_ip ::1 action drop",
    "filter add dev lo ingress protocol arp flower dst_ip 10.0.0.1 action drop",
    "filter add dev lo ingress protocol ip flower vlan_ethtype ipv4 action drop",
    "filter add dev lo ingress prio 65536 flower action drop",
    "filter add dev lo ingress prio 1 pref 2 flower action drop",
    "filter add dev lo ingress flower prio 1 action drop",
    "qdisc add dev lo root ingress",
  ])("refuse tc %s as we do", (line) => {
    expect(ask(`tc ${line}`)).toHaveLength(0);
    expect(() => parseCommand(`tc ${line}`)).toThrow("expected");
  });

  test.each(["dev lo ingress", "dev lo clsact", "dev lo handle ffff: ingress"])("the kernel takes qdisc %s", (rest) => {
    const lines = [
      `tc qdisc add ${rest}`,
      "tc -s qdisc show dev lo",
      "tc filter ls dev lo ingress",
      `tc qdisc del ${rest}`,
    ];
    expect(inNamespace(lines.join(" && ")).status).toBe(0);
    expect(lines.map((line) => parseCommand(line).kind)).toEqual([
      "nothing",
      "showClasses",
      "showFilters",
      "deleteFilters",
    ]);
  });

  const hasU32 =
    inNamespace("tc qdisc add dev lo ingress && tc filter add dev lo ingress u32 match u8 0 0").status === 0;
  test.runIf(hasU32)("the kernel orders priorities as we do, with a filter that has none among them", () => {
    const places = ["prio 20", "", "prio 50000", "pref 3", "priority 300"];
    const adds = places.map(
      (place, index) => `tc filter add dev lo ingress ${place} u32 match u8 0 0 flowid :${index + 1}`,
    );
    const { stdout } = inNamespace(
      ["tc qdisc add dev lo ingress", ...adds, "tc filter show dev lo ingress"].join(" && "),
    );
    const filters = new FilterSet();
    for (const place of places) filters.add(parseCommand(`${place} flower action drop`).rule, "add");
    const theirs = new Set([...stdout.matchAll(/flowid :(\d)/g)].map(([, id]) => id - 1));
    expect(filters.list().map(({ loc }) => loc)).toEqual([...theirs]);
  });
});
