import { existsSync, statSync } from "node:fs";
import { pathToFileURL } from "node:url";
import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { createCaptureWriter, readCapture } from "../../src/capture/index.js";
import { buildFrame } from "../support/frames.js";
import { collect, loadCapture, scratch } from "./files.js";

const frame = buildFrame();

test.each(["out.pcap", "out.pcapng", "out.pcapng.gz"])("what is written to %s is read back", async (name) => {
  const path = pathToFileURL(scratch()(name));
  const record = fc.record({
    bytes: fc.uint8Array({ maxLength: 100 }),
    seconds: fc.integer({ min: 0, max: 2 ** 32 - 1 }),
    nanoseconds: fc.nat(999_999_999),
    missingBytes: fc.nat(1000),
  });
  const property = fc.asyncProperty(fc.array(record), async (records) => {
    const writer = await createCaptureWriter(path);
    for (const record of records) writer.write(record.bytes, record);
    await writer.close();
    expect(await collect(readCapture(path))).toMatchObject(records.map((record) => ({ ...record })));
  });
  await fc.assert(property, { seed: 1, numRuns: 20 });
});

test("a frame without a time is dated now, and reaches the file without a flush", async () => {
  const path = scratch()("out");
  const writer = await createCaptureWriter(path, { format: "pcapng" });
  const header = statSync(path).size;
  writer.write(frame);
  await vi.waitFor(() => expect(statSync(path).size).toBe(header + 96), { timeout: 30_000 });
  expect(Math.abs((await loadCapture(path))[0].seconds - Date.now() / 1000)).toBeLessThan(60);
  await writer.close();
});

test("a wrong frame is refused by name, and leaves the file whole", async () => {
  const path = scratch()("out.pcap");
  const writer = await createCaptureWriter(path);
  const time = { seconds: 0, nanoseconds: 0 };
  expect(() => writer.write("frame")).toThrow("a frame must be a Uint8Array");
  expect(() => writer.write(new Uint8Array(262_145))).toThrow("from 0 to 262144, not 262145");
  expect(() => writer.write(frame, { ...time, seconds: 2 ** 32 })).toThrow("seconds must be a whole number");
  expect(() => writer.write(frame, { ...time, nanoseconds: 1e9 })).toThrow("nanoseconds must be a whole number");
  expect(() => writer.write(frame, { ...time, isEthernet: false })).toThrow("only an Ethernet frame");
  writer.write(new Uint8Array(262_144));
  await writer.close();
  expect(() => writer.write(frame)).toThrow("the capture writer is closed");
  expect(await loadCapture(path)).toMatchObject([{ capturedLength: 262_144 }]);
});

test.skipIf(!existsSync("/dev/full"))("a full disk fails the next write, and closing", async () => {
  const writer = await createCaptureWriter("/dev/full");
  expect(() => writer.write(frame)).toThrow("/dev/full: no space left on device");
  await expect(writer.close()).rejects.toThrow("no space left on device");
});
