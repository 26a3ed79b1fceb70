/** Rules as people paste them, through the public API. */
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { expect, onTestFinished, test, vi } from "vitest";
import { applyConfig, parseConfig } from "../../src/device/admin/config-file.js";
import { createNic } from "../../src/index.js";
import { card } from "../device/virtualization/card.js";
import { bareDevice } from "../support/raw-driver.js";

async function pasted(rules, vfs = []) {
  const rig = await card(vfs, { queues: 8, promiscuous: true, rss: { table: [0] } });
  const warnings = [];
  rig.admin.onWarning = (message) => warnings.push(message);
  const output = await rig.admin.apply(rules);
  const installed = [...rig.admin.flowRules(), ...rig.admin.classFilters()].map(({ text }) => text);
  return { ...rig, warnings, output, installed };
}

const SCRIPT = `#!/bin/sh
# Steer DNS, and don't let the lab in.

sudo /usr/sbin/ethtool --features eth0 ntuple on hw-tc-offload on
$ sudo -E ethtool --config-ntuple eth0 flow-type UDP4 \\
    dst-port 53 action 3   # the resolver
root@host:~# tc qdisc add dev "$DEV" clsact && tc qdisc add dev eth0 root mqprio num_tc 2
  queues 4@0 4@4 hw 1
[root@host ~]# ./tc/tc filter add dev eth0 ingress
  protocol ip prio 2
  flower src_ip 10.1.0.0/16 action drop; ethtool \u2013n eth0 rule 0
`;

test.each([
  ["as it is", SCRIPT],
  ["with CRLF", SCRIPT.replaceAll("\n", "\r\n")],
  ["with CR", SCRIPT.replaceAll("\n", "\r")],
  ["with a byte-order mark", `\ufeff${SCRIPT}`],
  ["with trailing spaces", SCRIPT.replaceAll("\n", " \t\n")],
  ["in a Markdown fence", `\`\`\`sh\n${SCRIPT}\`\`\``],
  ["from a web page", SCRIPT.replaceAll(" ", "\u00a0").replaceAll("flow-type", "flow\u2011\u200btype")],
])("a script is read %s", async (_, script) => {
  const { output, installed, warnings, send } = await pasted([script]);
  expect(output).toEqual(["Added rule with ID 0", "flow-type udp4 dst-port 53 action 3 loc 0"]);
  expect(installed[1]).toBe("prio 2 handle 1 protocol ip flower src_ip 10.1.0.0/16 action drop");
  expect(warnings).toEqual([]);
  expect([{ dstPort: 53 }, { src: "10.1.2.3" }].map((spec) => send("wire", spec)[0]?.queue)).toEqual([3, undefined]);
});

test("the manual's program runs", () => {
  const [, input] = /^```js\n(.*?)^```$/ms.exec(readFileSync(new URL("../../docs/rules.md", import.meta.url), "utf8"));
  const output = execFileSync(process.execPath, ["--input-type=module"], { input, encoding: "utf8" });
  expect(output).toMatch(/udp4 dst-port 53 action 3.*prio 1 handle 1 protocol ip flower src_ip 10.1.0.0\/16/s);
});

test("a Windows file that was split at its line feeds is read too", async () => {
  const file = "\ufeff# DNS\r\n\r\nflow-type udp4 \\ \r\n dst-port 53 action 3 \r\nmqprio num_tc 1\r\nqueues 8@0\r\n";
  const { installed, admin } = await pasted(file.split("\n"));
  expect(installed).toEqual(["flow-type udp4 dst-port 53 action 3"]);
  expect(await admin.apply("tc qdisc show dev eth0")).toEqual(["mqprio num_tc 1 queues 8@0"]);
});

test("a line break is still a space within one command", async () => {
  const lines = [
    "ethtool -N eth0\nflow-type udp4\ndst-port 1\nvf 0 queue 0\nvf 0 trust on",
    "flow-type tcp4",
    "vf 0 vlan 3",
  ];
  const { admin, installed } = await pasted(lines, [0]);
  expect([installed, admin.flowRules(0).length]).toEqual([["flow-type tcp4 action 0"], 1]);
  expect(admin.vfs()[0].policy).toMatchObject({ trusted: true, portVlan: 3 });
});

test("a line that deletes or shows does not swallow the next", async () => {
  const { installed, admin } = await pasted(`prio 1 flower action drop
    tc filter del dev eth0 prio 1 handle 1 flower
    flow-type udp4 action 1
    tc qdisc del dev eth0 root
    mqprio num_tc 1 queues 1@0
    tc filter show dev eth0
    flower hw_tc 0`);
  expect(installed).toEqual(["flow-type udp4 action 1", "flower hw_tc 0"]);
  await admin.apply("tc qdisc del dev eth0 root mqprio num_tc 1 queues 1@0");
  expect(admin.classFilters()).toEqual([]);
});

test("a command behind # is a comment, and its writer is told", async () => {
  const { installed, warnings } = await pasted(
    "# ethtool -N eth0 flow-type udp4 action -1\n# tc is next\nflow-type tcp4",
  );
  expect(installed).toEqual(["flow-type tcp4 action 0"]);
  expect(warnings).toEqual([
    expect.stringMatching(/^line 1: this command is skipped as a comment; if its "#" is a prompt/),
  ]);
});

test("an error names its line, and nothing of the script is applied", async () => {
  const { admin } = await pasted([]);
  await expect(admin.apply("flow-type udp4\n\nmodprobe iavf")).rejects.toThrow(/^line 3: expected .* found "modprobe"/);
  await expect(admin.apply("flow-type udp4\r\nflow-type tcp4 action 9")).rejects.toThrow(
    /^line 2: there is no queue 9/,
  );
  expect(admin.flowRules()).toEqual([]);
});

test("the recipes of the kernel's i40e and iavf manuals", async () => {
  const warn = vi.spyOn(console, "warn").mockImplementation(() => {});
  const rules = [
    "$ ip link set dev eth0 vf 7 vlan 10",
    "ip link set dev eth0 vf 7 trust on",
    "ip link set eth0 vf 7 spoofchk off",
    "ethtool --set-priv-flags p261p1 vf-true-promisc-support on",
    "ethtool \u2013K ethX ntuple on",
    "# ethtool -N ethX flow-type tcp4 src-ip 192.168.10.1 dst-ip \\\n  192.168.10.2 src-port 2000 dst-port 2001 action 2 loc 1",
    "ethtool -U enp130s0 flow-type ip4 src-ip 192.168.0.5 src-port 55 action 10",
    "ethtool -U enp130s0 flow-type tcp4 user-def 0x8BEAF action 0x800000002",
    "ethtool -N <dev> rx-flow-hash udp4 sdfn",
    "ethtool --offload <if_name> rxvlan on",
    `# tc qdisc add dev <interface> root mqprio num_tc 2 map 0 0 0 0 1 1 1 1
     queues 16@0 16@16 hw 1 mode channel shaper bw_rlimit min_rate 1Gbit 2Gbit
     max_rate 1Gbit 3Gbit`,
    "ethtool -K <interface> hw-tc-offload on",
    "tc qdisc add dev <interface> ingress",
  ];
  const file = JSON.stringify({ version: 1, pf: { queues: 32 }, vfs: [{ id: 7 }], rules });
  const { admin } = applyConfig(bareDevice().device, parseConfig(Buffer.from(file)));
  onTestFinished(() => admin.close().then(() => warn.mockRestore()));
  expect(warn.mock.calls.map(([text]) => /rules\[(\d+)].*taken for a prompt/.exec(text)[1])).toEqual(["5", "10"]);
  expect([admin.flowRules().length, admin.flowRules(7)[0].text]).toEqual([
    2,
    "flow-type tcp4 user-def 0x8BEAF action 2",
  ]);
  expect(await admin.apply("ethtool --show-nfc ethX rx-flow-hash UDP4; ethtool -k ethX; tc qdisc")).toEqual([
    "rx-flow-hash udp4 sdfn",
    "ntuple on",
    "hw-tc-offload on",
    "rxvlan on",
    expect.stringMatching(/^mqprio num_tc 2 .* max_rate 1Gbit 3Gbit$/),
  ]);
});

test("rxvlan overrules the driver", async () => {
  const { admin, send, port } = await pasted("ethtool -K eth0 rxvlan on");
  const tag = () => send("wire", { vlans: [7] })[0].metadata.vlan;
  expect(tag()).toBe(7);
  await port("pf").setVlanOffloads({ strip: true });
  await admin.apply("ethtool -K eth0 rxvlan off");
  expect(tag()).toBeNull();
});

test("prefixes and short MAC addresses work in every form", async () => {
  const { send } = await pasted([
    "flow-type udp4 src-ip 10.1.0.0/16 action 1",
    { flowType: "TCP6", dstIp: "2001:db8::/32", action: 2 },
    { flowType: "sctp4", dstMac: "2:0:0:0:0:a", action: 3 },
  ]);
  const specs = [
    { src: "10.1.255.1" },
    { src: "10.2.0.1" },
    { l4: "tcp", ip: 6, dst: "2001:db8:1::1" },
    { l4: "tcp", ip: 6, dst: "2001:db9::1" },
    { l4: "sctp", dstMac: "02:00:00:00:00:0a" },
  ];
  expect(specs.map((spec) => send("wire", spec)[0].queue)).toEqual([1, 0, 2, 0, 3]);
});

test("053 is octal, and in a filter its writer is told that tc differs", async () => {
  const { send, warnings } = await pasted(
    "flow-type udp4 dst-port 053 action 1\nflower ip_proto tcp dst_port 053 action drop",
  );
  expect([{}, { l4: "tcp" }].map((spec) => send("wire", { ...spec, dstPort: 43 })[0]?.queue)).toEqual([1, undefined]);
  expect(warnings).toEqual([expect.stringContaining("line 2: 053 is octal here, though tc takes it for 53")]);
});

test.each([
  [{ dstPort: "53" }, 'rule.dstPort: must be a whole number from 0 to 65535, not the string "53"'],
  [
    { dstPort: { value: "53", ignore: 0 } },
    'rule.dstPort.value: must be a whole number from 0 to 65535, not the string "53"',
  ],
  [{ dstPort: { value: 53, mask: 1 } }, /^rule.dstPort(: .*"mask"|.ignore: must be)/],
  [{ dstPort: 65536 }, "rule.dstPort: must be a whole number from 0 to 65535"],
  [{ tos: 256 }, "rule.tos: must be a whole number from 0 to 255"],
  [{ action: "3" }, 'rule.action: must be a queue from 0 to 63 or "drop", not the string "3"'],
  [{ action: -1 }, 'rule.action: must be a queue from 0 to 63 or "drop"'],
  [{ action: undefined }, '"drop", but it is missing'],
  [{ srcIp: "10.0.0" }, "rule.srcIp: must be an IPv4 address"],
  [{ srcIp: 167772161 }, "rule.srcIp: must be an address, as a string"],
  [{ srcIp: { value: "10.0.0.0", ignore: "8" } }, /^rule.srcIp.ignore: must be an IPv4 address such as 192.0.2.1$/],
  [{ flex: { offset: 3, value: 1 } }, "rule.flex.offset: must be even"],
  [{ flowType: "udp" }, /^rule.flowType: .*"udp4"/],
  [{ dport: 53 }, '"dport"'],
])("an object with %j is refused for its cause", async (changes, message) => {
  await expect(createNic({ rules: [{ flowType: "udp4", action: 0, ...changes }] })).rejects.toThrow(message);
});
