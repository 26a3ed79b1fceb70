import { describe, expect, test } from "vitest";
import { Action } from "../../src/abi/records/steering.js";
import { parseCommand } from "../../src/rules/command.js";
import { FIELDS } from "../../src/rules/fields.js";
import { canRun, inNamespace, spyOn } from "./real-tools.js";

describe.runIf(canRun("the real ethtool"))("the real ethtool", () => {
  const spied = spyOn("ethtool-spy.c");

  function ask(rule, option = "-N") {
    const rows = spied(`ethtool ${option} lo ${rule}`)
      .split("\n")
      .map((line) => line.split(" "));
    return Object.fromEntries(rows.filter((row) => row.length === 3).map(([name, ...rest]) => [name, rest]));
  }

  test.each(["-U", "--config-nfc", "--config-ntuple"])("takes %s for -N, as we do", (option) => {
    const rule = "flow-type udp4 action 3 loc 4";
    expect(ask(rule, option).action).toEqual(["3", "4"]);
    expect(parseCommand(`ethtool ${option} lo ${rule}`)).toEqual(parseCommand(`ethtool -N lo ${rule}`));
  });

  test.each([
    "-K eth0 rxvlan off txvlan on",
    "--offload eth0 ntuple off rxvlan on txvlan off hw-tc-offload off",
    "--features eth0 rx-vlan-hw-parse off tx-vlan-hw-insert off rx-ntuple-filter off",
  ])("sets the features of %s as we do", (line) => {
    const { stdout, status } = inNamespace(`ip link add eth0 type veth && ethtool ${line} && ethtool -k eth0`);
    const names = { ntuple: "ntuple-filters", rxvlan: "rx-vlan-offload", txvlan: "tx-vlan-offload" };
    const { changes } = parseCommand(`ethtool ${line}`);
    expect([status, changes.size]).toEqual([0, line.match(/ (on|off)\b/g).length]);
    for (const [name, isOn] of changes) expect(stdout).toContain(`\n${names[name] ?? name}: ${isOn ? "on" : "off"}`);
  });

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
    "udp4 loc 12 action 2 dst-port 053 dst-mac 2:0:0:0:0:a",
    "udp6 dst-ip 1:2:3:4:5:6:7:8 src-port 65535 action 0",
    "ip6 l4proto 58 src-ip fe80:: m 0:0:0:0:ffff:ffff:ffff:ffff action 2",
    "ether src 02:00:00:00:00:01 dst ff:ff:ff:ff:ff:ff proto 0x806 m 1 vlan 7 action 4",
  ])("reads %s as we do", (text) => {
    const line = `flow-type ${text}${text.includes("loc") ? "" : " loc 12"}`;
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
    const mine = [...rule.match.conditions.keys()].map((name) => [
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
