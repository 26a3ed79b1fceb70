/** The built package, in the places where JavaScript runs: odd flags, little address space, other realms, fake timers. */
import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { runInNewContext } from "node:vm";
import { afterAll, afterEach, describe, expect, test, vi } from "vitest";
import { Engine } from "../../src/engine/engine.js";
import { codeOf, messageOf } from "../../src/engine/errors.js";
import { OutOfMemoryError } from "../../src/engine/memory.js";
import { after, delay, every, realMillis, yieldToEventLoop } from "../../src/engine/timers.js";
import { signalSchema } from "../../src/engine/validation.js";
import { createCable, createNic } from "../../src/index.js";

const ENTRY = new URL("../../dist/index.js", import.meta.url).href;
const scratch = mkdtempSync(join(tmpdir(), "splitq-hosts-"));
afterAll(() => rmSync(scratch, { recursive: true }));
afterEach(() => {
  vi.useRealTimers();
});

const ROUND_TRIP = `
  const { createNic } = await import(${JSON.stringify(ENTRY)});
  try {
    const nic = await createNic({ workers: 2 });
    const burst = nic.createBurst(1);
    burst.push(new Uint8Array(64).fill(2));
    nic.tx[0].send(burst);
    for await (const received of nic.rx[0]) { console.log("received", received.length); break; }
    await nic.close();
  } catch (error) { console.log(error.message); }`;

function runNode(options, { gibibytes = 0, input = ROUND_TRIP } = {}) {
  const limit = gibibytes ? `ulimit -v ${gibibytes << 20};` : "";
  const env = { ...process.env, NODE_OPTIONS: `--input-type=module ${options}` };
  return spawnSync("sh", ["-c", `${limit} exec "$0"`, process.execPath], { input, env, encoding: "utf8" }).stdout;
}

describe("NODE_OPTIONS", () => {
  test("an input type, preloads and hardening flags do not reach the workers", () => {
    const preload = join(scratch, "main-only.cjs");
    writeFileSync(preload, "process.chdir('.'); // This throws in a worker.");
    const flags = `--require ${preload} --import ${preload} --disallow-code-generation-from-strings --disable-proto=throw`;
    expect(runNode(flags)).toBe("received 1\n");
  });

  test("what forbids workers or WebAssembly is named", () => {
    const permission = ["--permission", "--experimental-permission"].find((flag) =>
      process.allowedNodeEnvironmentFlags.has(flag),
    );
    expect(runNode(`${permission} --allow-fs-read=*`)).toMatch(/worker 0 cannot start: .*--allow-worker/);
    expect(runNode("--jitless")).toContain("needs WebAssembly");
  });
});

describe("little address space", () => {
  test.runIf(process.platform === "linux")(
    "under ulimit -v the card works, or names the flag with which it does",
    () => {
      expect(runNode("", { gibibytes: 4 })).toMatch(
        /^received 1|limited to 4 GiB \(ulimit -v\).*--disable-wasm-trap-handler/,
      );
      expect(runNode("--disable-wasm-trap-handler", { gibibytes: 4 })).toBe("received 1\n");
    },
  );

  test("a host that refuses 4 GiB is asked for less, and the engine keeps within that", () => {
    const { Memory } = WebAssembly;
    const spy = vi.spyOn(WebAssembly, "Memory").mockImplementation(function stingy(limits) {
      if (limits.maximum > 5000) throw new RangeError("Out of memory");
      return new Memory(limits);
    });
    const engine = new Engine();
    spy.mockRestore();
    expect(() => engine.reserve(256 << 20)).toThrow("the engine's 256 MiB");
    const inUse = engine.bytesInUse;
    vi.spyOn(engine.memory, "grow").mockImplementationOnce(() => {
      throw new RangeError("Unable to grow instance memory");
    });
    expect(() => engine.reserve(200 << 20)).toThrow(OutOfMemoryError);
    expect(engine.bytesInUse).toBe(inUse);
    expect(engine.reserve(255 << 20) + (255 << 20)).toBeLessThanOrEqual(engine.bytes.length);
  });
});

test("errors and signals of another realm are known for what they are", () => {
  const error = runInNewContext("Object.assign(new Error('gone'), { code: 'ENOENT' })");
  expect([messageOf(error), codeOf(error)]).toEqual(["gone", "ENOENT"]);
  const signal = runInNewContext("({ aborted: false, addEventListener() {}, throwIfAborted() {} })");
  expect([signal, new AbortController(), null].map((value) => signalSchema.safeParse(value).success)).toEqual([
    true,
    false,
    false,
  ]);
});

test("a NIC starts, waits for its mailbox and receives under fake timers", async () => {
  vi.useFakeTimers();
  const nic = await createNic({ faults: { mailboxDelay: 2 } });
  const burst = nic.createBurst(1);
  const arrival = nic.rx[0].bursts().next();
  await nic.ports[0].setMtu(9000);
  burst.push(new Uint8Array(64).fill(2));
  nic.tx[0].send(burst);
  expect((await arrival).value.length).toBe(1);
  await nic.close();
});

test("a change that comes while the workers are starting waits for them", async () => {
  const nics = await Promise.all(createCable().map((wire) => createNic({ wire, workers: 2 })));
  const burst = nics[0].createBurst(1);
  burst.push(new Uint8Array(64).fill(2));
  nics[0].tx[0].send(burst);
  expect((await nics[1].rx[0].bursts().next()).value.length).toBe(1);
  for (const nic of nics) await nic.close();
});

describe("our timers", () => {
  test("run under fake ones, and leave none of those pending", async () => {
    vi.useFakeTimers();
    const [start, calls] = [realMillis(), []];
    after(1, () => calls.push("cancelled"))();
    await new Promise((resolve) => {
      const stop = every(1, () => calls.push("tick") === 3 && resolve(stop()));
    });
    await new Promise((resolve) => after(1, resolve));
    await yieldToEventLoop();
    await delay(10);
    expect(calls).toEqual(["tick", "tick", "tick"]);
    expect(realMillis() - start).toBeGreaterThan(5);
    expect(vi.getTimerCount()).toBe(0);
  });

  test("a yield is one turn of the event loop", async () => {
    let hasRun = false;
    setImmediate(() => {
      hasRun = true;
    });
    await yieldToEventLoop();
    await yieldToEventLoop();
    expect(hasRun).toBe(true);
  });

  test("keep Node alive while they are awaited, and no longer", () => {
    const input = `
      const { after, delay, every } = await import(${JSON.stringify(new URL("engine/timers.js", ENTRY).href)});
      every(1, () => {});
      after(1e9, () => {})();
      await delay(20);
      after(20, () => console.log("done"));`;
    expect(runNode("", { input })).toBe("done\n");
  });
});
