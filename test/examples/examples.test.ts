import { execFile } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { README_OUTPUT, readmeExample } from "./readme.js";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const EXAMPLES = readdirSync(join(ROOT, "examples")).filter((name) => /\.m?js$/.test(name));

async function runNode(args, signal) {
  return (await promisify(execFile)(process.execPath, args, { cwd: ROOT, signal })).stdout;
}

const CHECKS = {
  "forwarder.js": (output) => expect(output).toBe(README_OUTPUT),
  "custom-wire.js": (output) => expect(output).toBe("sent 100, received 90\n"),
  "migration.js": (output) =>
    expect(output).toMatch(/^moved 100 packets .*\nreceived 100 packets after the restore\n$/),
  "performance-gate.js": (output) => expect(output).toMatch(/\| count-by-hash \|.*^Passed/ms),
  "router.js": (output) =>
    expect(output).toBe(
      "the gateway got a packet for 198.51.100.7, with TTL 63\n" +
        "the gateway got a packet for 2001:db8:99::7, with TTL 63\n" +
        "the router dropped { notForUs: 0, badHeader: 0, noRoute: 1, expired: 1, unresolved: 0 }\n",
    ),
  "firewall.js": (output) =>
    expect(output).toBe("out to port 53\nin to ports 40000 443\n{ passed: 3, damaged: 1, unsolicited: 3, other: 0 }\n"),
  "tso.js": (output) =>
    expect(output.trimEnd().split("\n")).toEqual([
      "seq 1000: 1460 bytes, IP good, TCP good",
      "seq 2460: 1460 bytes, IP good, TCP good",
      "seq 3920: 1460 bytes, IP good, TCP good",
      "seq 5380: 620 bytes, IP good, TCP good",
    ]),
  "rss-threads.js": (output) => {
    const queues = [...output.matchAll(/^queue \d: (\d+) packets of (\d+) flows$/gm)].map((row) => row.map(Number));
    expect(queues).toHaveLength(4);
    for (const [, packets, flows] of queues) {
      expect(flows).toBeGreaterThan(0);
      expect(packets).toBe(flows * 100);
    }
    expect(queues.reduce((total, [, , flows]) => total + flows, 0)).toBe(64);
  },
};

test("every check has its example", () => {
  expect(EXAMPLES).toEqual(expect.arrayContaining(Object.keys(CHECKS)));
});

test.for(EXAMPLES)("%s", async (name, { signal }) => {
  const output = await runNode([join("examples", name)], signal);
  expect(output).not.toBe("");
  CHECKS[name]?.(output);
});

test.skipIf(!existsSync(join(ROOT, "README.md")))(
  "the README's example is the forwarder, and runs",
  async ({ signal }) => {
    expect(readmeExample()).toBe(readFileSync(join(ROOT, "examples/forwarder.js"), "utf8"));
    expect(await runNode(["--input-type=module", "--eval", readmeExample()], signal)).toBe(README_OUTPUT);
  },
);
