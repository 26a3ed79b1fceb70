import { readFileSync } from "node:fs";
import { marked } from "marked";
import { expect, onTestFinished, test } from "vitest";
import * as splitq from "../../src/index.js";
import { received } from "../driver/packets/support.js";
import { hex, openNic } from "../support/nic.js";

const { buildFrame } = splitq;
const AsyncFunction = (async () => {}).constructor;
const SNIPPETS = marked
  .lexer(readFileSync(new URL("../../docs/api.md", import.meta.url), "utf8"))
  .filter(({ type, lang }) => type === "code" && lang === "js")
  .map(({ text }) => text);

/** Runs a snippet with the package's exports and these variables in scope. */
function run(code: string, variables: object) {
  return new AsyncFunction("scope", `with (scope) { ${code}\n}`)(Object.setPrototypeOf(variables, { ...splitq }));
}

const bytesOf = (burst) => hex(Array.from({ length: burst.length }, (_, index) => burst.bytes(index)));
const udp = (fields = {}) => buildFrame({ length: 80, ...fields });

async function arrived(frames: Uint8Array[]) {
  const burst = received(await openNic(), frames);
  onTestFinished(() => burst.free());
  return burst;
}

/** A NIC with one frame on its way in, and the frames that it has sent. */
async function reflector() {
  const sent = [];
  const wire = { attach: (port) => void port.deliver(udp()), transmit: (frame) => void sent.push(frame.slice()) };
  return { nic: await openNic({ wire }), sent };
}

/** For each snippet, in the page's order: a check that it does what the page says. */
const CHECKS = {
  "the awaited loop": async (code) => {
    const { nic, sent } = await reflector();
    const looping = run(code, { nic });
    await expect.poll(() => hex(sent)).toEqual(hex([udp()]));
    await Promise.all([nic.close(), looping]);
  },
  "the polling loop": async (code) => {
    const { nic, sent } = await reflector();
    let turns = 5;
    await run(code, Object.defineProperty({ nic }, "isRunning", { get: () => turns-- > 0 }));
    expect(hex(sent)).toEqual(hex([udp()]));
  },
  "lowering the TTL": async (code) => {
    const ipv6 = udp({ destination: "2001:db8::7" });
    const burst = await arrived([udp({ ttl: 9 }), ipv6]);
    await run(code, { burst });
    expect(bytesOf(burst)).toEqual(hex([udp({ ttl: 8 }), ipv6]));
  },
  "inserting a tag": async (code) => {
    const burst = await arrived([udp()]);
    await run(code, { burst, view: burst.view, i: 0, vlanId: 7 });
    expect(bytesOf(burst)).toEqual(hex([udp({ vlan: 7, length: 84 })]));
  },
  "filtering in place": async (code) => {
    const burst = await arrived([udp({ protocol: "tcp" }), udp()]);
    await run(code, { burst, choices: new Uint8Array(2) });
    expect(bytesOf(burst)).toEqual(hex([udp()]));
  },
  "building a frame": async (code) => {
    const burst = await arrived([await run(`return ${code}`, {})]);
    expect(burst.metadata(0)).toMatchObject({ l3: "ipv6", l4: "tcp", l4Checksum: "good" });
  },
  checkTso: async (code) => {
    expect(await run(`return ${code}`, {})).toEqual(await run(`return ${code.split("// ")[1]}`, {}));
  },
  "the PTP clock": async (code) => {
    const { nic, burst, delay } = await run(`${code}\nreturn { nic, burst, delay };`, {});
    onTestFinished(() => nic.close());
    expect([burst.length, delay >= 0n && delay < 1_000_000_000n]).toEqual([1, true]);
  },
};

test("every snippet of the API page has a check", () => {
  expect(SNIPPETS).toHaveLength(Object.keys(CHECKS).length);
});

test.each(Object.entries(CHECKS).map(([name, check], index) => [name, check, SNIPPETS[index]]))(
  "%s does what the API page says",
  (_, check, code) => check(code),
);
