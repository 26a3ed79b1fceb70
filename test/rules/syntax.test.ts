import { isIPv6 } from "node:net";
import fc from "fast-check";
import { expect, test } from "vitest";
import { formatIpv6, parseIpv6 } from "../../src/rules/addresses.js";
import { parseCommand, parseFlowRule } from "../../src/rules/command.js";
import { readObject } from "../../src/rules/object-form.js";
import { readScript } from "../../src/rules/script.js";
import { fuzzRules, seeds } from "../system/fuzz/targets/rules.js";

test.each([
  ["flow-type tcp4 dst-port >http action 3", "a port from 0 to 65535"],
  ["flow-type tcp4 dst-port >65536", "a port from 0 to 65535"],
  ["flow-type >tcp5", "ether, ip4, tcp4"],
  ["flow-type tcp4 >dport 80", "src-ip, dst-ip, tos, src-port, dst-port"],
  ["flow-type tcp4 dst-port 1 >dst-port 2", "src-ip"],
  ["flow-type tcp6 src-ip >10.0.0.1", "an IPv6 address"],
  ["flow-type tcp4 src-ip >10.0.0.0/33", "an IPv4 address"],
  ["flow-type tcp4 src-ip 10.0.0.0 m >8", "the bits to ignore"],
  ["flow-type tcp4 action >-2", "a queue from 0 to 63, or -1 to drop"],
  ["flow-type tcp4 action 1 >vf 2", "either action, or vf and queue"],
  ["flow-type tcp4 loc >16384", "a location from 0 to 16383"],
  ["flow-type udp4 user-def 0x20001 m >0x10000", "a mask that leaves the offset whole"],
  ["ethtool -N >flow-type tcp4", "a device"],
  ["rx-flow-hash udp4 >sdv", "some of the letters"],
  ["delete 1 >2", "nothing more"],
  ["vf 0 mac >01:00:00:00:00:01", "a unicast MAC address"],
  ["flower >dst_port 80 hw_tc 1", "ip_proto before a port"],
  ["flow-type tcp4 src-ip 10.0.0.0/8 >m 0.0.0.255", "dst-ip, tos"],
  ["protocol arp flower >dst_ip 10.0.0.1 action drop", "protocol ip or ipv6"],
  ["flower hw_tc 1 >action drop", "either hw_tc or action"],
  ["flower action >mirred egress redirect dev eth1", "drop"],
  ["tc filter add dev eth0 parent >1: flower action drop", "ffff:"],
  ["tc filter add dev eth0 ingress >u32 match ip dst 10.0.0.1", "parent, protocol, prio, handle, chain or flower"],
  ["tc filter add ingress >flower action drop", "dev"],
  ["tc filter del dev eth0 ingress >protocol ip flower dst_ip 10.0.0.1", "prio, to say which"],
  ["tc qdisc add dev eth0 >mqprio num_tc 1 queues 1@0", "root, ingress or clsact"],
  ["mqprio map 0 >2 num_tc 2 queues 1@0 1@1", "a class from 0 to 1"],
  ["mqprio queues 1@0 1@1 >1@2 num_tc 2", "2 values"],
  ["ethtool -K eth0 ntuple on >constructor on", "ntuple, hw-tc-offload"],
  [">constructor", "flow-type, delete"],
])("%s is pointed at", (marked, expected) => {
  const [text, word] = [marked.replace(">", ""), />(\S+)/.exec(marked)[1]];
  const pointer = " ".repeat(marked.indexOf(">")) + "^".repeat(word.length);
  expect(() => parseCommand(text)).toThrow(`expected ${expected}`);
  expect(() => parseCommand(text)).toThrow(`but found "${word}"\n  ${text}\n  ${pointer}`);
});

test("a rule that ends early, is too long or holds control characters is refused plainly", () => {
  expect(() => parseCommand("flow-type tcp4 action")).toThrow(
    `the rule ends\n  flow-type tcp4 action\n  ${" ".repeat(22)}^`,
  );
  expect(() => readScript([`delete ${"1".padStart(1018, "0")}`])).toThrow("1024 characters");
  expect(readScript([`delete ${"1".padStart(1017, "0")}`]).lines[0].command).toMatchObject({ loc: 1 });
  expect(() => parseCommand("\u001b[2J")).toThrow('found "?[2J"');
});

test("a typed rule's values stay values", () => {
  expect(() => readObject({ flowType: "udp4", srcIp: "10.0.0.1 vf 3", action: 0 })).toThrow("rule.srcIp");
  expect(() => readObject({ flowType: "ether", dstPort: 1, action: 0 })).toThrow(
    "rule.dstPort: flow type ether has no",
  );
});

test.each([
  ["ethtool -N eth0 flow-type tcp4 action 2 [loc 1]", "a manual's notation"],
  ["ethtool -K eth0 ntuple <on|off>", "a manual's notation"],
  ["flow-type tcp4 dst-port $PORT", "the variable's value"],
  ["flow-type tcp4 dst-port 080", "octal"],
  ["flower ip_proto tcp dst_port 80-90 action drop", "no ranges"],
  ["ip link set eth2 promisc on", "port.setPromiscuous"],
  ["ip link set mtu 9000 dev eth0", "port.setMtu"],
  ["ethtool -K eth0 gro off", "createNic's options"],
  ["tc filter add dev eth0 egress flower action drop", "only what a function receives"],
])("%s is refused with advice", (line, advice) => {
  expect(() => parseCommand(line)).toThrow(advice);
});

test("an object's text reads as the same rule", () => {
  const masked = (value) => fc.option(fc.oneof(value, fc.record({ value, ignore: value })), { nil: undefined });
  const [byte, twoBytes] = [masked(fc.nat(0xff)), masked(fc.nat(0xffff))];
  const mac = masked(
    fc.uint8Array({ minLength: 6, maxLength: 6 }).map((b) => [...b].map((n) => n.toString(16)).join(":")),
  );
  const common = { action: fc.oneof(fc.constant("drop"), fc.nat(63)), dstMac: mac, vlan: twoBytes, tpid: twoBytes };
  const flex = fc.record({ offset: fc.nat(31).map((n) => 2 * n), value: fc.nat(0xffff), ignore: fc.nat(0xffff) });
  const overIp = (version, address) =>
    fc.record({
      ...common,
      flowType: fc.constantFrom(...["ip", "tcp", "udp", "sctp"].map((name) => name + version)),
      srcIp: masked(address),
      dstIp: fc.tuple(address, fc.nat(32)).map((parts) => parts.join("/")),
      srcPort: twoBytes,
      tos: byte,
      flex: fc.option(flex, { nil: undefined }),
    });
  const ether = fc.record({ ...common, flowType: fc.constant("ether"), srcMac: mac, etherType: twoBytes });
  const property = fc.property(fc.oneof(overIp(4, fc.ipV4()), overIp(6, fc.ipV6()), ether), (object) => {
    const { rule } = readObject(object);
    const again = parseFlowRule(rule.text);
    expect([again.match.identity, again.action, again.text]).toEqual([rule.match.identity, rule.action, rule.text]);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test("IPv6 addresses are printed as URLs print them", () => {
  const groups = fc.array(fc.constantFrom("0", "0", "10", "a0b"), { minLength: 8, maxLength: 8 });
  const property = fc.property(groups, (list) => {
    expect(`[${formatIpv6(parseIpv6(list.join(":")))}]`).toBe(new URL(`x://[${list.join(":")}]`).host);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test("IPv6 addresses are accepted as Node accepts them", () => {
  const piece = fc.constantFrom("1", "abcd", "12345", "g", ":", ":", ":", "::", "1:2:3:", "1.2.3.4", "1.2.3");
  const text = fc.oneof(
    fc.ipV6(),
    fc.array(piece, { maxLength: 10 }).map((pieces) => pieces.join("")),
  );
  const property = fc.property(text, (word) => (parseIpv6(word) !== undefined) === isIPv6(word));
  fc.assert(property, { seed: 1, numRuns: 3000 });
});

test("any mixture of known words is read or refused", () => {
  const lines = seeds.map((seed) => new TextDecoder().decode(seed).split(" "));
  const edit = fc.tuple(fc.nat(20), fc.nat(2), fc.subarray(lines.flat(), { maxLength: 2 }));
  const property = fc.property(fc.constantFrom(...lines), edit, (line, [at, removed, added]) => {
    fuzzRules(new TextEncoder().encode(line.toSpliced(at, removed, ...added).join(" ")));
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});
