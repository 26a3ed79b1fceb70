import { ftruncateSync, openSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { MAX_GUEST_BYTES, MAX_GUEST_FILES } from "../../src/linux/vfio-user/ram/guest-memory.js";
import { MAX_WINDOWED_GUESTS, RamSpace } from "../../src/linux/vfio-user/ram/space.js";
import { runSplitq } from "../cli/run.js";
import { buildFrame } from "../support/frames.js";
import { bareDevice, RawDriver } from "../support/raw-driver.js";
import { DMA_UNMAP, pack } from "./client.js";
import {
  closedWithTest,
  describeOnLinux,
  guestRam,
  MAILBOX,
  MailboxDriver,
  scratchFolder,
  serve,
  serveVfs,
} from "./served.js";
import { WindowedRam } from "./windowed-ram.js";

const PAGE = 4096;
const MIB = 2 ** 20;
const GIB = 2 ** 30;
const hex = (bytes: Uint8Array) => Buffer.from(bytes).toString("hex");
const unmapRequest = (flags: number, iova = 0n, length = 0n) => pack(24, flags, iova, length);

function plainFile(bytes: number, mode = "r+"): number {
  const path = join(scratchFolder(), "ram");
  writeFileSync(path, "");
  ftruncateSync(closedWithTest(openSync(path, "r+")), bytes);
  return closedWithTest(openSync(path, mode));
}

describeOnLinux("guest RAM over vfio-user", () => {
  test("is any file that can be mapped, where one function is served", async () => {
    const client = (await serve()).connect();
    const ram = plainFile(MIB + 100);
    const MMAP = 4;
    client.map(0, MIB, ram, 0, 3 | MMAP);
    expect(new MailboxDriver(client, ram).askVersion()).toBe("2.0");
    const readOnly = plainFile(PAGE, "r");
    expect(() => client.map(GIB, PAGE, readOnly)).toThrow("EACCES");
    client.map(GIB, PAGE, readOnly, 0, 1);
    for (const unusable of [plainFile(100), closedWithTest(openSync("/dev/null", "r+"))]) {
      expect(() => client.map(2 * GIB, PAGE, unusable)).toThrow("EINVAL");
    }
    for (const bytes of [PAGE, 8 * GIB]) {
      expect(() => client.map(2 * GIB, PAGE, plainFile(bytes, "a"), 0, 1)).toThrow("EACCES");
    }
  });

  test("must be sealed where several functions are served, unless the user says otherwise", async () => {
    const careful = await serveVfs(2);
    expect(() => careful.connect(0).map(0, PAGE, plainFile(PAGE))).toThrow("EINVAL");
    await careful.server.expect(/not sealed against shrinking.*memory-backend-memfd.*--unsealed-ram/);
    (await serveVfs(2, ["--unsealed-ram"])).connect(0).map(0, PAGE, plainFile(PAGE));
  });

  test("is unmapped by any range that holds whole mappings, or all at once", async () => {
    const [client, ram] = [(await serve()).connect(), guestRam()];
    const driver = new MailboxDriver(client, ram);
    client.map(0, MAILBOX.reply, ram);
    client.map(MAILBOX.reply, PAGE, ram, MAILBOX.reply);
    client.map(GIB, PAGE);
    client.unmap(4 * GIB, 4 * GIB);
    for (const bad of [unmapRequest(0, 0n, BigInt(PAGE)), unmapRequest(1), unmapRequest(2, 0n, BigInt(GIB))]) {
      expect(client.attempt(DMA_UNMAP, bad).error).toBe("EINVAL");
    }
    expect(driver.askVersion()).toBe("2.0");
    client.unmap(MAILBOX.reply, 2 * GIB);
    expect(driver.askVersion()).toBe("0.0");
    client.map(GIB, PAGE);
    expect(client.call(DMA_UNMAP, unmapRequest(2))).toEqual(unmapRequest(2));
    // Nothing is left to overlap.
    client.map(0, 2 * GIB);
  });

  test("is mapped whole if it fits, and moves to windows when a larger file needs the room", async () => {
    const { server, connect } = await serve(["--commands"]);
    const mapped = async () => Number(/"mapped":(\d+)/.exec(await server.ask("windows"))[1]);
    const [client, ram] = [connect(), guestRam(4064 * MIB)];
    client.map(0, 4064 * MIB, ram);
    const driver = new MailboxDriver(client, ram);
    expect([driver.askVersion(), await mapped()]).toEqual(["2.0", 0]);
    client.map(4 * GIB, GIB, guestRam(GIB));
    expect([driver.askVersion(), await mapped()]).toEqual(["2.0", 1]);
  });

  test("may be 1 TiB, and no more", async () => {
    const { server, connect } = await serve();
    const [client, ram, last] = [connect(), guestRam(MAX_GUEST_BYTES), MAX_GUEST_BYTES - MAILBOX.bytes];
    client.map(0, MAX_GUEST_BYTES, ram);
    expect(new MailboxDriver(client, ram, last, last).askVersion()).toBe("2.0");
    expect(() => client.map(2 * MAX_GUEST_BYTES, PAGE, guestRam(PAGE))).toThrow("ENOMEM");
    await server.expect(/at most 1024 GiB of RAM/);
  });

  test(`may need windows for ${MAX_WINDOWED_GUESTS} guests, and no more`, async () => {
    const { server, connect } = await serveVfs(MAX_WINDOWED_GUESTS + 1);
    const clients = Array.from({ length: MAX_WINDOWED_GUESTS + 1 }, (_, vf) => connect(vf));
    for (const client of clients.slice(1)) client.map(0, 8 * GIB, guestRam(8 * GIB));
    expect(() => clients[0].map(0, 8 * GIB, guestRam(8 * GIB))).toThrow("ENOMEM");
    await server.expect(/no room for 8 GiB of guest RAM: at most 32 guests/);
    clients[0].map(0, GIB, guestRam(GIB));
  });

  test(`lies in ${MAX_GUEST_FILES} files, and in one more only when another is out of use`, async () => {
    const client = (await serve()).connect();
    for (let file = 0; file < MAX_GUEST_FILES; file++) client.map(file * PAGE, PAGE, guestRam(PAGE));
    expect(() => client.map(2 ** 32, PAGE, guestRam(PAGE))).toThrow("ENOSPC");
    client.unmap(0, PAGE);
    client.map(2 ** 32, PAGE, guestRam(PAGE));
  });

  test.each(["0", "769"])("cannot have %s windows", async (count) => {
    const { status, stderr } = await runSplitq(["serve", "--socket", "unused", "--ram-windows", count]);
    expect([status, stderr]).toEqual([2, expect.stringContaining("from 1 to 768")]);
  });
});

describeOnLinux("windows", () => {
  /** A driver on a looped wire, each of whose pages has a window to itself. `crowded` leaves room for only 32 windows. */
  function windowedDriver({ windows = undefined, crowded = false }) {
    const { device } = bareDevice();
    const { engine } = device;
    const space = new RamSpace(engine, { takesUnsealedFiles: false, windows });
    const driver = new RawDriver(device.addFunction(0));
    if (crowded) engine.reserve(3980 * MIB);
    const bytesBefore = engine.bytesInUse;
    const ram = new WindowedRam(driver, space, PAGE);
    onTestFinished(() => ram.close());
    driver.fn.exchangeListeners.add(() => space.windows.trim());
    driver.bringUp({ ringSize: 128, bufferRingSize: 128 }).postBuffers();
    const run = () => {
      for (let polls = 0; polls === 0 || device.nanosUntilDue() === 0; polls++) {
        expect(polls, "polls that ended with more to do").toBeLessThan(1000);
        space.windows.trim();
        device.poll();
      }
    };
    const framesOf = (round: number) =>
      Array.from({ length: 100 }, (_, at) => buildFrame({ dstMac: driver.mac, srcPort: at, length: 60 + at * round }));
    return { engine, space, driver, ram, run, framesOf, bytesBefore };
  }

  test.each([
    ["two are kept", { windows: 2 }],
    ["a burst needs more than there are", { crowded: true }],
  ])("carry every frame once and in order when %s", (_, options) => {
    const { space, driver, ram, run, framesOf } = windowedDriver(options);
    for (let round = 0; round < 5; round++) {
      const frames = framesOf(round);
      for (const frame of frames) driver.send(frame);
      run();
      expect(driver.receive().map(hex)).toEqual(frames.map(hex));
      expect(driver.completions()).toHaveLength(frames.length);
    }
    expect(space.windows.counts.evicted).toBeGreaterThan(400);
    expect(ram.guardsAreWhole).toBe(true);
  });

  test("log every page that the device writes", () => {
    const { driver, run, framesOf } = windowedDriver({ windows: 2 });
    for (const frame of framesOf(1)) driver.send(frame);
    const before = Buffer.from(driver.at(driver.iova, driver.bytes));
    driver.fn.dirtyLog.start([]);
    run();
    const dirty = driver.fn.dirtyLog.report(driver.iova, BigInt(driver.bytes), BigInt(PAGE));
    const pages = Array.from({ length: driver.bytes / PAGE }, (_, page) => page);
    const changed = pages.filter(
      (page) =>
        !before.subarray(page * PAGE, (page + 1) * PAGE).equals(driver.at(driver.iova + BigInt(page * PAGE), PAGE)),
    );
    expect(changed.length).toBeGreaterThan(50);
    expect(changed.filter((page) => !(dirty[page >> 3] & (1 << (page & 7))))).toEqual([]);
  });

  test("give their room back when the guest goes", () => {
    const { engine, ram, bytesBefore } = windowedDriver({});
    expect(engine.bytesInUse - bytesBefore).toBeGreaterThan(GIB);
    ram.memory.close();
    expect(engine.bytesInUse - bytesBefore).toBeLessThan(MIB);
  });
});
