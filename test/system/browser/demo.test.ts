import { readFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import type { Browser } from "playwright-core";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { pcapFile, pcapngBlocks } from "../../capture/builders.js";
import { buildFrame } from "../../support/frames.js";
import { launchChromium, openPage } from "./chromium.js";
import { DemoPage, serveDemo } from "./demo-page.js";

const QUEUES = 4;
const RING_SIZE = 64;

/** Microsoft's published hashes tell which queue each flow belongs in. */
const FLOWS = JSON.parse(readFileSync(new URL("../../fixtures/toeplitz-vectors.json", import.meta.url), "utf8"))
  .vectors.filter(({ src_port }) => src_port !== null)
  .map(({ src, dst, src_port, dst_port, hash }) => ({
    frame: buildFrame({ src, dst, srcPort: src_port, dstPort: dst_port, l4: "tcp", length: 100 }),
    hash,
    queue: Number(hash) % QUEUES,
  }));

let browser: Browser;
let url: string;

beforeAll(async () => {
  const server = await serveDemo();
  url = server.resolvedUrls.local[0];
  browser = await launchChromium();
  return () => Promise.all([browser.close(), server.close()]);
});

async function openDemo(speed) {
  const demo = new DemoPage(await openPage(browser, url));
  await demo.choose("Speed", speed);
  return demo;
}

async function pause(demo) {
  await demo.click("Pause");
  await demo.waitFor("#status", "Paused");
}

test("a dropped capture passes through the worker, each flow by the queue that RSS gives it", async () => {
  const demo = await openDemo("Full speed");
  await demo.drop("flows.pcap", pcapFile(Array.from({ length: 100 }, () => FLOWS.map(({ frame }) => frame)).flat()));
  await demo.waitFor("#status", "Finished: flows.pcap");

  expect(await demo.text("#totals")).toBe("800 frames in, 800 out. Dropped: none.");
  const counts = Array.from(
    { length: QUEUES },
    (_, index) => 100 * FLOWS.filter(({ queue }) => queue === index).length,
  );
  expect((await demo.table("queues")).map((row) => row.slice(-2))).toEqual(
    counts.map((count) => [`${count}`, `${count}`]),
  );
  expect(demo.page.workers().map((worker) => worker.url().split(":")[0])).toContain("blob");

  for (const [queue, count] of counts.entries()) {
    await demo.click(`Show the rings of queue ${queue}`);
    const [position, phase] = [count % RING_SIZE, 1 - (Math.floor(count / RING_SIZE) % 2)];
    const gens = `${phase}`.repeat(position).padEnd(RING_SIZE, `${1 - phase}`);
    expect(await demo.ring("rx")).toEqual({ head: position, tail: position, phase: `GEN ${phase}`, waiting: 0, gens });
    expect(await demo.ring("tx")).toMatchObject({ head: position, tail: position, phase: "no GEN" });
  }
});

test("each step moves the rings of its stage, and a click decodes a descriptor", async () => {
  const [{ frame, hash, queue }] = FLOWS;
  const demo = await openDemo("Slow");
  await demo.drop("one-flow.pcap", pcapFile(Array(1000).fill(frame)));
  await pause(demo);
  await demo.click(`Show the rings of queue ${queue}`);

  await demo.stepTo("The device receives");
  const rx = await demo.ring("rx");
  expect(rx.waiting).toBeGreaterThan(0);
  expect(await demo.descriptor("rx", rx.head)).toMatchObject({ kind: "rxCompletion", length: "100", hash });
  expect(await demo.text("#descriptor-note")).toBe("Written by the device, and not read yet.");
  const { id } = await demo.descriptor("rx", rx.head);
  const [refill, buffers] = [await demo.ring("refill-small"), await demo.ring("buffer-small")];

  await demo.stepTo("The driver reads");
  expect(await demo.ring("rx")).toMatchObject({ head: rx.tail, waiting: 0 });
  expect(await demo.descriptor("refill-small", refill.tail)).toMatchObject({ kind: "refill", id });
  expect((await demo.ring("buffer-small")).waiting).toBeGreaterThan(buffers.waiting);

  await demo.stepTo("The driver sends");
  const tx = await demo.ring("tx");
  expect(tx.waiting).toBe(rx.waiting);
  const sent = await demo.descriptor("tx", tx.head);
  expect(sent).toMatchObject({ kind: "flowData", length: "100" });

  await demo.stepTo("The device transmits");
  const completions = await demo.ring("completion");
  expect((await demo.ring("tx")).waiting).toBe(0);
  expect(await demo.descriptor("completion", completions.head)).toMatchObject({ type: "RS", value: sent.tag });
  await demo.page.keyboard.press("ArrowRight");
  expect(await demo.text("#descriptor-title")).toBe(`Completion ring, slot ${completions.head + 1}`);

  await demo.stepTo("The driver cleans up");
  expect(await demo.ring("completion")).toMatchObject({ head: completions.tail, waiting: 0 });
});

test("the generator gives every queue a rate, stands still while paused, and resumes", async () => {
  const demo = await openDemo("Brisk");
  await demo.click("Start generator");
  for (let row = 1; row <= QUEUES; row++) {
    for (const column of [2, 3]) await demo.waitFor(`#queues tr:nth-child(${row}) td:nth-child(${column})`, /^[1-9]/);
  }
  await pause(demo);
  const totals = await demo.text("#totals");
  await demo.page.waitForTimeout(1000);
  expect(await demo.text("#totals")).toBe(totals);
  await demo.click("Resume");
  await demo.page.locator("#totals", { hasNotText: totals }).waitFor();
});

test.each(["Mixed sizes, many flows", "IPv6 behind a VLAN tag"])(
  "the generator gets back intact all that is sent on: %s",
  async (name) => {
    const demo = await openDemo("Full speed");
    await demo.choose("Generator", name);
    await demo.click("Start generator");
    await demo.waitFor("#totals", /\d,\d{3} out/);
    await pause(demo);
    const [, framesOut] = (await demo.text("#totals")).match(/([\d,]+) out/);
    expect(await demo.text("#returned")).toBe(`The generator has got ${framesOut} back intact, 0 corrupt and 0 twice.`);
  },
);

test("the TSO generator's frames leave as seven segments each", async () => {
  const demo = await openDemo("Slow");
  await demo.choose("Generator", "9000 bytes, sent on with TSO");
  await demo.click("Start generator");
  await pause(demo);
  await demo.stepTo("The device transmits");
  // A packet takes a context descriptor and five buffers.
  const descriptors = [];
  for (let slot = 0; slot < 6; slot++) descriptors.push(await demo.descriptor("tx", slot));
  expect(descriptors).toContainEqual(expect.objectContaining({ kind: "tsoContext", mss: "1460" }));
  const [framesIn, framesOut] = (await demo.text("#totals")).match(/\d+/g).map(Number);
  const sent = (await demo.table("queues")).reduce((total, row) => total + Number(row.at(-1)), 0);
  expect(framesIn).toBeGreaterThanOrEqual(sent);
  expect(framesOut).toBe(7 * sent);
});

test("the file picker takes gzipped pcapng, and frames that are lost are named", async () => {
  const blocks = pcapngBlocks();
  const frames = [FLOWS[0].frame, buildFrame({ length: 20_000 })];
  const file = [blocks.section(), blocks.interface(), ...frames.map((frame) => blocks.packet(frame))];
  const demo = await openDemo("Brisk");
  const [picker] = await Promise.all([demo.page.waitForEvent("filechooser"), demo.click("Open or drop a capture")]);
  await picker.setFiles({ name: "a.pcapng.gz", mimeType: "", buffer: gzipSync(Buffer.concat(file)) });
  await demo.waitFor("#status", "Finished");
  expect(await demo.text("#totals")).toBe("2 frames in, 1 out. Dropped: 1 oversize.");
});

test("a bad file gets an error that names it as text, and the page goes on working", async () => {
  const name = "<b>notes</b> & more.pcap";
  const capture = pcapFile(FLOWS.map(({ frame }) => frame));
  const demo = await openDemo("Full speed");
  await demo.drop(name, Buffer.from("This is no capture."));
  await demo.waitFor("#error", `${name}: not a pcap or pcapng capture`);
  await demo.waitFor("#status", name);
  expect(await demo.page.locator("b").count()).toBe(0);

  await demo.drop("cut.pcap", capture.subarray(0, -1));
  await demo.waitFor("#status", "Finished: cut.pcap");
  expect(await demo.text("#error")).toBe("cut.pcap: damaged after frame 7: the file is cut short");
  expect(await demo.text("#totals")).toBe("7 frames in, 7 out. Dropped: none.");

  await demo.drop("cut.gz", gzipSync(capture).subarray(0, 20));
  await demo.waitFor("#error", "cut.gz: damaged gzip");

  await demo.drop("whole.pcap", capture);
  await demo.waitFor("#status", "Finished: whole.pcap");
  expect(await demo.page.locator("#error").isVisible()).toBe(false);
});

test("the benchmark shows a verified rate for each case", async () => {
  const demo = await openDemo("Brisk");
  await demo.click("Run benchmark");
  await demo.page.locator("#benchmark-status", { hasNotText: "Running" }).waitFor();
  expect(await demo.text("#benchmark-status")).toContain("verified");
  const rate = expect.stringMatching(/^[1-9][\d.]*( [kMG])?$/);
  const names = ["round-trip/64", "round-trip/1500", "round-trip/imix", "two-threads/64"];
  expect(await demo.table("results")).toEqual(names.map((name) => [name, rate, rate]));
});

test("a page without isolation gets an error that names both headers", async () => {
  const server = await serveDemo([{ name: "no-headers", config: ({ server }) => void delete server.headers }]);
  onTestFinished(() => server.close());
  const demo = new DemoPage(await openPage(browser, server.resolvedUrls.local[0]));
  await demo.waitFor("#error", /Cross-Origin-Opener-Policy: same-origin.*Cross-Origin-Embedder-Policy: require-corp/);
  expect(await demo.page.locator("#generate").isDisabled()).toBe(true);
});

test("the policy that the manual asks for is enough, and one without blob: workers gets an error that says so", async () => {
  const openUnder = async (policy) => {
    const headers = { "Content-Security-Policy": `script-src 'self' 'wasm-unsafe-eval'; ${policy}` };
    const server = await serveDemo([{ name: "policy", config: () => ({ server: { headers } }) }]);
    onTestFinished(() => server.close());
    return new DemoPage(await openPage(browser, server.resolvedUrls.local[0]));
  };
  const allowed = await openUnder("worker-src blob:");
  await allowed.click("Start generator");
  await allowed.waitFor("#totals", /[1-9]\d* out/);
  await (await openUnder("worker-src 'none'")).waitFor("#error", "blob: workers");
});
