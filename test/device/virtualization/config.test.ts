import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { applyConfig, MAX_CONFIG_BYTES, parseConfig } from "../../../src/device/admin/config-file.js";
import { adminSchema, loadAdmin, saveAdmin } from "../../../src/device/admin/state.js";
import { parseJson } from "../../../src/engine/json-text.js";
import { bareDevice } from "../../support/raw-driver.js";
import { card, GROUP } from "./card.js";

const example = (extension) =>
  fileURLToPath(new URL(`../../../examples/virtual-functions.${extension}`, import.meta.url));
const sample = readFileSync(example("json"), "utf8");

function load(file) {
  const loaded = applyConfig(bareDevice().device, parseConfig(Buffer.from(file)));
  onTestFinished(() => loaded.admin.close());
  return loaded;
}

test("the example file describes a card", () => {
  const { admin, endpoints } = load(sample);
  expect(endpoints.map(({ target, socket, fn }) => [target, socket, fn.kind, fn.settings.queues])).toEqual([
    [0, "/tmp/splitq-vf0.sock", "vf", 4],
    [1, "/tmp/splitq-vf1.sock", "vf", 4],
  ]);
  expect(admin.vfs()[0]).toMatchObject({ mac: "02:00:00:00:01:0a", policy: { maxTxRate: 1000, spoofCheck: true } });
  expect(admin.flowRules(1).map(({ text }) => text)).toEqual([
    "flow-type tcp4 dst-port 80 action 3",
    "flow-type udp4 dst-port 53 action -1",
  ]);
  expect(admin.switchRules()).toMatchObject([{ from: 0, match: { etherType: 0x86dd } }]);
});

test("the example program prints what it promises", () => {
  const output = execFileSync(process.execPath, [example("js")], { encoding: "utf8" });
  expect(output).toMatch(/^VF 1 received 1 on queue 3\nVF 0 forged 1\n/);
});

test.each([
  ["a byte-order mark", `\ufeff${sample}`],
  ["CRLF and tabs", sample.replaceAll("\n", "\r\n").replaceAll("  ", "\t")],
  ["trailing spaces", sample.replaceAll("\n", " \t\r\n")],
  ["UTF-16", Buffer.from(`\ufeff${sample}`, "utf16le")],
  ["UTF-16 without a mark", Buffer.from(sample, "utf16le")],
  ["big-endian UTF-16", Buffer.from(`\ufeff${sample}`, "utf16le").swap16()],
  ["big-endian UTF-16 without a mark", Buffer.from(sample, "utf16le").swap16()],
  ["Windows' addresses", sample.replace(/02(:\w\w){5}/g, (mac) => mac.toUpperCase().replaceAll(":", "-"))],
])("it reads the same with %s", (_, file) => {
  expect(parseConfig(Buffer.from(file))).toEqual(parseConfig(Buffer.from(sample)));
});

test.each(
  [
    ["", "line 1: expected a value, but the file ends"],
    ['{"version": 1,\n"vfs": [],\n}', 'line 3: expected a key in double quotes, but found "}"'],
    ['{"version": 1,\r\n"version": 1}', 'line 2: the key "version" is there twice'],
    ["[".repeat(1e5), "nested more than 16 deep"],
    [`{"version": 1, "tap": "${"x".repeat(12e6)}`, "line 1: a string is not closed"],
    [Buffer.from('{"version": 1,\n"tap": "\xe9"}', "latin1"), "line 2: this is not Unicode"],
    [Buffer.alloc(MAX_CONFIG_BYTES + 1, " "), "over the limit"],
    ['{"version": "1"}', 'version: must be 1, the one version that this release reads, not the string "1"'],
    ['{"version": 1,\n// VFs\n"vfs": []}', "line 2: JSON does not allow a comment"],
    ['{"version": 1, "rules": ["ntuple on\\n\\nntuple yes"]}', "rules[0]: line 3: expected on or off"],
    ["{}", "version: must be 1, the one version that this release reads, but it is missing"],
    ['{"version": 1, "vfs": [{"id": 0},\n]}', 'line 2: expected a value, but found "]" (JSON allows no comma after'],
    ['{"version": 1, "vfs": [{"id": 0, "portVlanTpid": 0x88a8}]}', "a JSON number is decimal"],
    ['{"version": 1, "vfs": [{"id": 0, "portVlanTpid": "88a8"}]}', "portVlanTpid: must be 0x8100, 0x88a8 or 0x9100"],
    ["{\u201cversion\u201d: 1}", "straight double quotes"],
    ['{"version": 2, "other": 1}', "version: must be 1"],
    ['{"version": 1, "vfs": [{"id": 0, "trust": true}]}', 'vfs[0]: Unrecognized key: "trust"'],
    ['{"version": 1, "vfs": [{"id": 0, "mac": "02:00"}]}', "vfs[0].mac: must be a MAC address"],
    ['{"version": 1, "vfs": [{"id": 0}, {"id": 0}]}', "vfs[1]: VF 0 exists"],
    ['{"version": 1, "pf": {"socket": "a"}, "vfs": [{"id": 0, "socket": "a"}]}', "vfs[0].socket: pf has the same"],
    ['{"version": 1, "rules": ["ntuple on", "ntuple yes"]}', "rules[1]: expected on or off"],
    ['{"version": 1, "rules": [7]}', "rules[0]: rule: "],
    [
      '{"version": 1, "vfs": [{"id": 0, "queues": 2, "rules": ["flow-type ip4 action 2"]}]}',
      "vfs[0].rules[0]: there is no queue 2",
    ],
    [
      '{"version": 1, "switch": {"rules": [{"match": {"vlan": 1}, "action": "mirror", "to": 1}]}}',
      "switch.rules[0]: VF 1 does not",
    ],
  ].map(([file, message]) => ({ file, message })),
)("a bad file is refused: $message", ({ file, message }) => {
  expect(() => load(file)).toThrow(
    expect.objectContaining({ name: "ConfigError", message: expect.stringContaining(message) }),
  );
});

test("the reader agrees with JSON.parse", () => {
  const property = fc.property(fc.json({ maxDepth: 4, stringUnit: "grapheme" }), (text) => {
    if (!text.includes("\ufffd")) expect(parseJson(Buffer.from(text))).toEqual(JSON.parse(text));
  });
  fc.assert(property, { seed: 3, numRuns: 500 });
});

test("the administrator's decisions can be saved, and loaded over others", async () => {
  const from = await card([{ id: 3, portVlan: 7, mac: "02:00:00:00:03:03" }], { queues: 4 });
  await from.admin.setSwitch({ mode: "vepa" });
  await from.admin.setVlan(3, { strip: { inner: 0x9100 } });
  await from.admin.addSwitchRule({ match: { mac: GROUP }, action: "forward", to: "pf" });
  await from.admin.addSwitchRule({ match: { mac: GROUP }, action: "count" });
  await from.admin.apply([
    "flow-type udp4 dst-port 1 action 3 loc 9",
    "rx-flow-hash tcp6 sf",
    "flow-director-atr on",
    "mqprio num_tc 2 queues 1@0 1@1",
    "flower dst_ip 2001:db8::/32 hw_tc 1",
  ]);
  const probe = ({ send }) =>
    [{ dstPort: 1 }, { ip: 6 }, {}].map((spec) => send("wire", { dstMac: GROUP, ...spec })[0].queue);
  expect(probe(from)).toEqual([3, 1, 0]);
  const saved = JSON.parse(JSON.stringify(saveAdmin(from.nic.parts.vfs.controlPlane)));

  const to = await card([], { queues: 4, rules: ["flow-type ip4 action -1"] });
  await to.admin.addVfs([{ id: 1 }]);
  for (let time = 0; time < 2; time++) loadAdmin(to.nic.parts.vfs.controlPlane, adminSchema.parse(saved));
  expect(saveAdmin(to.nic.parts.vfs.controlPlane)).toEqual(saved);
  expect(to.admin.vfs()).toEqual(from.admin.vfs());
  expect(probe(to)).toEqual([3, 1, 0]);
  expect([to.admin.flowRules()[0].hits, to.admin.switchRules()[0].hits]).toEqual([2, 6]);
});
