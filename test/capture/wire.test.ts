import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { createCaptureWire, createCaptureWriter, FileError } from "../../src/capture/index.js";
import { LiveRecorder } from "../../src/capture/write/live-recorder.js";
import { createNic, type Nic, type NicOptions } from "../../src/index.js";
import { moveNic } from "../../src/migration/move.js";
import { mixedFrames } from "../cli/replay-support.js";
import { buildFrame } from "../support/frames.js";
import { concat, padded, payloadOf } from "../support/reference.js";
import { inChunks, pcapFile, pcapngBlocks } from "./builders.js";
import { loadCapture, loadFrames, scratch } from "./files.js";

/** Over two read buffers, and many times what the rings hold. */
const frames = mixedFrames(2000);
const capture = pcapFile(frames);
const joined = (list: Uint8Array[]) => Buffer.concat(list.map(padded));

function saved(bytes: Uint8Array) {
  const path = scratch()("in.pcap");
  writeFileSync(path, bytes);
  return path;
}

async function start(options: NicOptions) {
  const nic = await createNic(options);
  onTestFinished(() => nic.close());
  return nic;
}

async function receiveAll(nic: Nic, until: Promise<void>, received: Uint8Array[] = []) {
  for await (const burst of nic.rx[0].bursts({ until })) {
    for (let index = 0; index < burst.length; index++) received.push(burst.bytes(index).slice());
  }
  return received;
}

describe("frames in", () => {
  test.each([
    ["a file", () => saved(capture), 0],
    ["a file, with workers", () => saved(capture), 2],
    ["gzipped bytes", () => gzipSync(capture, { level: 1 }), 0],
    ["a stream", () => inChunks(capture, 70_001), 0],
  ])("all of %s arrives in order", async (_, input, workers) => {
    const wire = await createCaptureWire({ input: input() });
    const received = await receiveAll(await start({ wire, workers }), wire.finished);
    expect(joined(received).equals(joined(frames))).toBe(true);
    expect(wire.counts).toEqual({ delivered: 2000, skipped: 0, sent: 0 });
  });

  test("loops repeat the input, and an empty one ends even an endless loop", async () => {
    const few = frames.slice(0, 3);
    const wire = await createCaptureWire({ input: saved(pcapFile(few)), loops: 3 });
    expect(await receiveAll(await start({ wire }), wire.finished)).toEqual([...few, ...few, ...few].map(padded));
    const empty = await createCaptureWire({ input: pcapFile([]), loops: Number.POSITIVE_INFINITY });
    expect(await receiveAll(await start({ wire: empty }), empty.finished)).toEqual([]);
  });

  test("a long TCP frame arrives as segments, and what cannot arrive is counted", async () => {
    const ng = pcapngBlocks();
    const long = buildFrame({ l4: "tcp", payload: 4000 });
    const packets = [ng.packet(long, 1), ng.packet(long), ng.packet(new Uint8Array(300_000))];
    const input = concat(ng.section(), ng.interface(), ng.interface({ linkType: 105 }), ...packets);
    const wire = await createCaptureWire({ input, mtu: 1500 });
    const received = await receiveAll(await start({ wire, mtu: 1500 }), wire.finished);
    expect(received.map(({ length }) => length)).toEqual([1514, 1514, 1134]);
    expect(concat(...received.map(payloadOf))).toEqual(payloadOf(long));
    expect(wire.counts).toMatchObject({ delivered: 1, skipped: 2 });
  });

  test("frames keep their recorded gaps on the card's clock, divided by the speed", async () => {
    let now = 5e9;
    const times = [0, 2, 2, 1, 10].map((seconds) => ({ bytes: buildFrame(), seconds: 1e9 + seconds, fraction: 7 }));
    const wire = await createCaptureWire({ input: pcapFile(times), speed: 2 });
    const nic = await start({ wire, clock: () => now });
    const deliveredAt = (nanos: number) => {
      now = 5e9 + nanos;
      nic.poll();
      return wire.counts.delivered;
    };
    await vi.waitFor(() => expect(deliveredAt(0)).toBe(1));
    expect([1e9 - 1, 1e9, 5e9 - 1, 5e9].map(deliveredAt)).toEqual([1, 4, 4, 5]);
  });

  test.each([0, 1])("a sleeping NIC with %i workers wakes for a frame that falls due", async (workers) => {
    const input = pcapFile([0, 30_000].map((fraction) => ({ bytes: buildFrame(), seconds: 0, fraction })));
    const wire = await createCaptureWire({ input, speed: 1 });
    const started = performance.now();
    expect(await receiveAll(await start({ wire, workers }), wire.finished)).toHaveLength(2);
    expect(performance.now() - started).toBeGreaterThanOrEqual(30);
  });

  test("a packet that is still being coalesced at the end is not left behind", async () => {
    const segments = [0, 1000].map((seq) => buildFrame({ l4: "tcp", seq, payload: 1000 }));
    const wire = await createCaptureWire({ input: pcapFile(segments) });
    const received = await receiveAll(
      await start({ wire, coalescing: true, coalescingTimeout: 20_000 }),
      wire.finished,
    );
    expect(concat(...received.map(payloadOf))).toHaveLength(2000);
  });

  test("damage is thrown after the frames before it, or else by closing", async () => {
    const input = saved(pcapFile(frames.slice(0, 3)).subarray(0, -1));
    const message = `${input}: damaged after frame 2: the file is cut short`;
    const wire = await createCaptureWire({ input });
    const received: Uint8Array[] = [];
    await expect(receiveAll(await start({ wire }), wire.finished, received)).rejects.toThrow(message);
    expect(received).toHaveLength(2);
    const unwatched = await createCaptureWire({ input });
    const nic = await createNic({ wire: unwatched });
    await vi.waitFor(() => {
      nic.poll();
      expect(unwatched.counts.delivered).toBe(2);
    });
    await expect(nic.close()).rejects.toThrow(message);
  });

  test("it goes on in a NIC that has migrated", async () => {
    const output = scratch()("out.pcap");
    const wire = await createCaptureWire({ input: saved(capture), output });
    let nic = await start({ wire });
    for await (const burst of nic.rx[0]) {
      await nic.tx[0].sendAll(burst);
      break;
    }
    ({ nic } = await moveNic(nic, {}));
    for await (const burst of nic.rx[0].bursts({ until: wire.finished })) await nic.tx[0].sendAll(burst);
    await wire.drain();
    await nic.close();
    expect(joined(await loadFrames(output)).equals(joined(frames))).toBe(true);
  });
});

describe("frames out", () => {
  test.each([
    ["out.pcap", 0],
    ["out.pcapng.gz", 0],
    ["out.pcapng", 2],
  ])("%s gets all that was sent, with %i workers", async (name, workers) => {
    const output = scratch()(name);
    const wire = await createCaptureWire({ input: capture, output, loops: 3 });
    const nic = await start({ wire, workers });
    const before = Math.floor(Date.now() / 1000) - 1;
    for await (const burst of nic.rx[0].bursts({ until: wire.finished })) await nic.tx[0].sendAll(burst);
    await wire.drain();
    await nic.close();
    const written = await loadCapture(output);
    expect(joined(written.map(({ bytes }) => bytes)).equals(joined([...frames, ...frames, ...frames]))).toBe(true);
    expect(written.every(({ seconds }) => seconds >= before && seconds <= Date.now() / 1000 + 1)).toBe(true);
    expect(wire.counts.sent).toBe(6000);
  });

  test("a loop that never awaits still gets its frames into a file", async () => {
    const output = scratch()("out.pcap");
    const nic = await start({ wire: await createCaptureWire({ output }) });
    const burst = nic.createBurst(1);
    const frame = buildFrame({ length: 9000 });
    for (let count = 0; count < 1000; count++) {
      burst.push(frame);
      expect(nic.tx[0].send(burst)).toBe(1);
      nic.poll();
    }
    await nic.close();
    expect(await loadFrames(output)).toHaveLength(1000);
  });

  test.skipIf(!existsSync("/dev/full"))("a full disk stops the NIC with its cause", async () => {
    const wire = await createCaptureWire({ input: capture, output: "/dev/full" });
    const nic = await createNic({ wire });
    const forward = async () => {
      for await (const burst of nic.rx[0].bursts({ until: wire.finished })) await nic.tx[0].sendAll(burst);
    };
    await expect(forward()).rejects.toThrow("/dev/full: no space left on device");
    await expect(nic.close()).rejects.toThrow("/dev/full: no space left on device");
  });

  test("a burst is recorded whole, chains and all, even if it is larger than the buffer", async () => {
    const path = scratch()("out.pcapng");
    const [nic, writer] = [await start({}), await createCaptureWriter(path)];
    const burst = nic.createBurst(300);
    const long = buildFrame({ length: 9000 });
    for (let count = 0; count < 300; count++) burst.pushFragments([long.subarray(0, 1001), long.subarray(1001)]);
    expect(burst.length).toBe(300);
    (await LiveRecorder.forNic(nic, writer)).recordBurst(burst);
    await writer.close();
    expect(joined(await loadFrames(path)).equals(joined(Array(300).fill(long)))).toBe(true);
  });
});

describe("mistakes", () => {
  test.each([
    [{}, "needs an input, an output or both"],
    [{ input: 7 }, "input: must be a path"],
    [{ input: capture, speed: 0 }, "speed: must be a number over 0"],
    [{ input: capture, loops: 0 }, "loops: must be a whole number"],
    [{ input: inChunks(capture), loops: 2 }, "can be read only once"],
    [{ input: "/no/such/file" }, "/no/such/file: no such file or directory"],
    [{ output: "/no/such/file" }, "no such file or directory"],
    [{ output: "out.xz" }, "cannot write .xz"],
  ])("case %# is refused", async (options, message) => {
    await expect(createCaptureWire(options)).rejects.toThrow(message);
  });

  test("an output is left alone if it is the input, or the input is no capture", async () => {
    const [input, output] = [saved(Buffer.from("<html>")), saved(capture)];
    await expect(createCaptureWire({ input, output })).rejects.toThrow(
      new FileError(input, "not a pcap or pcapng capture"),
    );
    await expect(createCaptureWire({ input: output, output })).rejects.toThrow("is the same file as the input");
    expect(readFileSync(output).equals(capture)).toBe(true);
  });
});
