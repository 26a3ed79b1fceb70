import { execFileSync, spawnSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { isIPv6 } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import fc from "fast-check";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { Action } from "../../src/abi/records/steering.js";
import { parseCommand } from "../../src/rules/command.js";
import { FIELDS } from "../../src/rules/match.js";
import { ruleText } from "../../src/rules/typed.js";
import { fuzzRules, seeds } from "../system/fuzz/targets/rules.js";

test.each([
  ["flow-type tcp4 dst-port >http action 3", "a port from 0 to 65535"],
  ["flow-type tcp4 dst-port >65536", "a port from 0 to 65535"],
  ["flow-type >tcp5", "ether, ip4, tcp4"],
  ["flow-type tcp4 >dport 80", "src-ip, dst-ip, tos, src-port, dst-port"],
  ["flow-type tcp4 dst-port 1 >dst-port 2", "src-ip"],
  ["flow-type tcp6 src-ip >10.0.0.1", "an IPv6 address"],
  ["flow-type tcp4 src-ip >10.0.0.0/8", "an IPv4 address"],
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
  expect(() => parseCommand("ntuple on".padEnd(1025))).toThrow("1024 characters");
  expect(parseCommand("ntuple on".padEnd(1024))).toMatchObject({ isOn: true });
  expect(() => parseCommand("\u001b[2J")).toThrow('found "?[2J"');
});

test("a typed rule's values stay values", () => {
  expect(() => ruleText({ flowType: "udp4", srcIp: "10.0.0.1 vf 3", action: 0 })).toThrow("rule.srcIp");
  expect(() => ruleText({ flowType: "ether", dstPort: 1, action: 0 })).toThrow("rule.dstPort: flow type ether has no");
});

test("IPv6 addresses are accepted as Node accepts them", () => {
  const piece = fc.constantFrom("1", "abcd", "12345", "g", ":", ":", ":", "::", "1:2:3:", "1.2.3.4", "1.2.3");
  const text = fc.oneof(
    fc.ipV6(),
    fc.array(piece, { maxLength: 10 }).map((pieces) => pieces.join("")),
  );
  const property = fc.property(text, (word) => (FIELDS.source6.parse(word) !== undefined) === isIPv6(word));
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

const PATH = `${process.env.PATH}:/usr/sbin:/sbin`;
const hasTools = ["ethtool", "cc"].every((tool) => spawnSync(tool, ["--version"], { env: { PATH } }).status === 0);
if (!hasTools) process.stderr.write('Skipped "the real ethtool": it needs ethtool and cc\n');

describe.runIf(hasTools)("the real ethtool", () => {
  let folder = "";
  beforeAll(() => {
    folder = mkdtempSync(join(tmpdir(), "splitq-ethtool-"));
    const source = fileURLToPath(new URL("ethtool-spy.c", import.meta.url));
    execFileSync("cc", ["-shared", "-fPIC", "-o", join(folder, "spy.so"), source]);
  });
  afterAll(() => rmSync(folder, { recursive: true }));

  function ask(rule) {
    const env = { PATH, LD_PRELOAD: join(folder, "spy.so") };
    const { stdout } = spawnSync("ethtool", ["-N", "splitq-none", ...rule.split(" ")], { env, encoding: "utf8" });
    const rows = stdout.split("\n").map((line) => line.split(" "));
    return Object.fromEntries(rows.filter((row) => row.length === 3).map(([name, ...rest]) => [name, rest]));
  }

  test.each([
    "tcp4 src-ip 10.0.0.1 dst-ip 10.0.0.2 src-port 4000 dst-port 80 action 3",
    "udp4 dst-port 53 user-def 0x61234 action -1",
    "udp4 user-def 0x3e1234 m 0xffffffff000000ff",
    "sctp4 src-ip 10.1.2.3 m 0.0.255.255 dst-port 0x50 m 0xf tos 010 action 0x300000001",
    "tcp4 dst-ip 1.2.3.4 dst-ip-mask 0.255.0.0 src-port 7 src-port-mask 1 vf 2 queue 5",
    "tcp4 dst-port 80 m 0xffff queue 2",
    "ip4 l4proto 47 tos 4 m 3 dst-mac 02:AB:00:00:00:01 m 00:00:00:00:00:ff action 1",
    "ip4 src-port 1 dst-port 2 vlan 0x2005 m 0xf000 vlan-etype 0x88a8 action 1",
    "tcp6 src-ip 2001:db8::1 m ::ffff:ffff dst-ip ::ffff:192.0.2.1 tclass 0x20 action 63",
    "udp6 dst-ip 1:2:3:4:5:6:7:8 src-port 65535 action 0",
    "ip6 l4proto 58 src-ip fe80:: m 0:0:0:0:ffff:ffff:ffff:ffff action 2",
    "ether src 02:00:00:00:00:01 dst ff:ff:ff:ff:ff:ff proto 0x806 m 1 vlan 7 action 4",
  ])("reads %s as we do", (text) => {
    const line = `flow-type ${text} loc 12`;
    const {
      action: [cookie, loc],
      userDef: [data, dataMask],
      ...fields
    } = ask(line);
    const { rule, target } = parseCommand(line);
    const ours =
      rule.action === Action.DROP ? -1n : (BigInt((target ?? -1) + 1) << 32n) + BigInt(rule.action - Action.QUEUE);
    expect([ours, rule.loc]).toEqual([BigInt.asIntN(64, BigInt(cookie)), Number(loc)]);
    expect(rule.match.flexOffset).toBe(Number.parseInt(data.slice(0, 4), 16));
    const theirs = Object.entries({ ...fields, flex: [data.slice(4), dataMask.slice(4)] })
      .map(([name, [value, mask]]) => [name, [BigInt(`0x${value}`) & BigInt(`0x${mask}`), BigInt(`0x${mask}`)]])
      .filter(([, [, mask]]) => mask);
    const read = (bytes, { offset, bytes: length }) =>
      BigInt(`0x${Buffer.from(bytes.subarray(offset, offset + length)).toString("hex")}`);
    const mine = [...rule.match.fields].map((name) => [
      name,
      [read(rule.match.value, FIELDS[name]), read(rule.match.mask, FIELDS[name])],
    ]);
    expect(Object.fromEntries(mine)).toEqual(Object.fromEntries(theirs));
  });

  test.each([
    "tcp4 dst-port 65536",
    "tcp4 dst-port 1 dst-port 2",
    "tcp4 l4proto 6",
    "tcp6 tos 1",
    "ether src-ip 1.2.3.4",
    "tcp4 action 1 queue 1",
    "tcp4 dst-port 09",
  ])("refuses %s as we do", (text) => {
    expect(ask(`flow-type ${text} loc 1`).action).toBeUndefined();
    expect(() => parseCommand(`flow-type ${text} loc 1`)).toThrow("expected");
  });
});
