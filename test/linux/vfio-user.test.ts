import { closeSync, readFileSync, readSync, writeSync } from "node:fs";
import { expect, test } from "vitest";
import { PfMailbox, Register } from "../../src/abi/registers.js";
import {
  BAR0,
  Client,
  CONFIG,
  DMA_MAP,
  GET_INFO,
  GET_IRQ_INFO,
  GET_REGION_INFO,
  GET_REGION_IO_FDS,
  MSIX,
  message,
  NO_REPLY,
  pack,
  REGION_READ,
  REGION_WRITE,
  RESET,
  SET_IRQS,
  VERSION,
  versionRequest,
  WRITE_MULTI,
} from "./client.js";
import {
  closedWithTest,
  describeOnLinux,
  eventfd,
  guestRam,
  MAILBOX,
  MailboxDriver,
  serve,
  signals,
} from "./served.js";

const PAGE = 4096;
const MIB = 2 ** 20;
const infoRequest = pack(16, 0, 0, 0);
const regionRequest = (index: number, argsz = 32) => pack(argsz, 0, index, 0, 0n, 0n);

describeOnLinux("vfio-user: the device", () => {
  test("agrees on a version first, once, and with no capability that the client did not name", async () => {
    const client = new Client((await serve()).socket);
    closedWithTest(client.socket.fd);
    expect(client.attempt(GET_INFO, infoRequest).error).toBe("EINVAL");
    expect(client.attempt(VERSION, pack(1)).error).toMatch(/ENOTSUP|EOPNOTSUPP/);
    for (const data of ["{}", "{\0", "[]\0", '{"capabilities":{"max_msg_fds":"many"}}\0']) {
      expect(client.attempt(VERSION, pack(0, Buffer.from(data))).error).toBe("EINVAL");
    }
    const reply = client.call(VERSION, versionRequest({ max_msg_fds: 99, max_data_xfer_size: 64, twin_socket: {} }));
    expect(JSON.parse(reply.subarray(4, -1).toString())).toEqual({
      capabilities: { max_msg_fds: 16, max_data_xfer_size: 64 },
    });
    expect(client.attempt(VERSION, versionRequest()).error).toBe("EINVAL");
    expect(client.read(CONFIG, 0, 64)).toHaveLength(64);
    expect(() => client.read(CONFIG, 0, 65)).toThrow("EINVAL");
  });

  test.each([
    { options: [], id: 0x1452_8086, barBytes: 256 * MIB },
    { options: ["--vf"], id: 0x145c_8086, barBytes: MIB },
  ])("describes itself with $options", async ({ options, id, barBytes }) => {
    const client = (await serve(options)).connect();
    expect(client.call(GET_INFO, infoRequest)).toEqual(pack(16, 3, 9, 5));
    expect(client.call(GET_REGION_INFO, regionRequest(BAR0))).toEqual(pack(32, 3, 0, 0, BigInt(barBytes), 0n));
    expect(client.call(GET_REGION_INFO, regionRequest(1))).toEqual(pack(32, 0, 1, 0, 0n, 0n));
    expect(client.attempt(GET_REGION_INFO, regionRequest(9)).error).toBe("EINVAL");
    expect(client.call(GET_REGION_IO_FDS, infoRequest)).toEqual(infoRequest);

    client.write32(CONFIG, 0, 0);
    expect(client.read32(CONFIG, 0)).toBe(id);
    client.write32(CONFIG, 0x10, 0xffff_ffff);
    expect(2 ** 32 - (client.read32(CONFIG, 0x10) - 0xc)).toBe(barBytes);
    const msix = client.read32(CONFIG, client.read32(CONFIG, 0x34));
    expect(msix & 0xff).toBe(0x11);
    expect(client.call(GET_IRQ_INFO, pack(16, 0, MSIX, 0))).toEqual(pack(16, 1, MSIX, (msix >>> 16) + 1));
  });

  test("carries out posted and batched writes in order, and all of a batch or none", async () => {
    const client = (await serve()).connect();
    const write = (offset, value, count = 4) => pack(BigInt(offset), BAR0, count, value, 0);
    client.send(message(REGION_WRITE, write(PfMailbox.ATQBAH, 7).subarray(0, 20), { flags: NO_REPLY }));
    expect(client.read32(BAR0, PfMailbox.ATQBAH)).toBe(7);
    expect(client.call(WRITE_MULTI, pack(2n, write(PfMailbox.ATQBAH, 8), write(PfMailbox.ATQBAH, 9)))).toEqual(
      pack(2n),
    );
    for (const bad of [write(2 ** 40, 1), write(PfMailbox.ATQBAH, 1, 9)]) {
      expect(client.attempt(WRITE_MULTI, pack(2n, write(PfMailbox.ATQBAH, 1), bad)).error).toBe("EINVAL");
    }
    expect(client.read(BAR0, PfMailbox.ATQBAH, 1)).toEqual(Buffer.of(9));
  });

  test("takes writes of one and two bytes to a register, and keeps its other bytes", async () => {
    const client = (await serve()).connect();
    const write = (offset, ...bytes) =>
      client.call(REGION_WRITE, pack(BigInt(PfMailbox.ATQBAH + offset), BAR0, bytes.length, Buffer.from(bytes)));
    write(0, 1, 2, 3, 4);
    write(1, 0xaa);
    write(2, 0xbb, 0xcc);
    expect(client.read32(BAR0, PfMailbox.ATQBAH)).toBe(0xccbb_aa01);
    expect(client.read(BAR0, PfMailbox.ATQBAH + 1, 2)).toEqual(Buffer.of(0xaa, 0xbb));
  });

  test("touches no memory and holds its interrupts while Bus Master Enable is clear", async () => {
    const [client, ram, vector] = [(await serve()).connect(), guestRam(), eventfd()];
    const setCommand = (value) => client.write32(CONFIG, 4, value);
    const arm = () => client.write32(BAR0, Register.PF_GLINT_DYN_CTL, 0x19);
    const contents = () => readFileSync(`/proc/self/fd/${ram}`).readUInt32LE(MAILBOX.reply);
    client.map(0, MIB, ram);
    client.setEventfds(0, 1, [vector]);
    const driver = new MailboxDriver(client, ram);
    setCommand(2);
    arm();
    expect([driver.askVersion(), signals(vector)]).toEqual(["0.0", 0]);
    setCommand(6);
    await expect.poll(() => signals(vector)).toBe(1);
    expect(contents()).toBe(2);

    // The driver has not answered that interrupt, so the bus may have dropped it.
    for (const command of [2, 6]) setCommand(command);
    expect(signals(vector)).toBe(1);
    arm();
    for (const command of [2, 6]) setCommand(command);
    expect(signals(vector)).toBe(0);
  });

  test.each([
    ["DEVICE_RESET", (client) => client.call(RESET)],
    ["a function-level reset", (client) => client.write32(CONFIG, 0x58, 0x8000)],
  ])("%s stops the mailbox", async (_, reset) => {
    const client = (await serve()).connect();
    new MailboxDriver(client, guestRam());
    expect(client.read32(BAR0, PfMailbox.ARQLEN)).not.toBe(0);
    reset(client);
    expect(client.read32(BAR0, PfMailbox.ARQLEN)).toBe(0);
  });

  test("signals a vector's latest eventfd, and holds an interrupt that has none", async () => {
    const client = (await serve()).connect();
    const raise = () => client.write32(BAR0, Register.PF_GLINT_DYN_CTL, 0x1d);
    const [first, second] = [eventfd(), eventfd()];
    raise();
    client.setEventfds(0, 1, [first]);
    await expect.poll(() => signals(first)).toBe(1);
    client.setEventfds(0, 1, [second]);
    raise();
    await expect.poll(() => signals(second)).toBe(1);
    client.call(SET_IRQS, pack(22, 0x22, MSIX, 0, 2, Buffer.of(1, 0)));
    expect([signals(first), signals(second)]).toEqual([0, 1]);
    client.call(SET_IRQS, pack(20, 0x21, MSIX, 0, 0));
    client.call(SET_IRQS, pack(20, 0x21, MSIX, 0, 1));
    expect(signals(second)).toBe(0);
  });

  test("is not held up by an eventfd that is full, and takes no other kind of descriptor", async () => {
    const client = (await serve()).connect();
    const full = eventfd(0);
    writeSync(full, pack(2n ** 64n - 2n));
    client.setEventfds(0, 1, [full]);
    expect(client.attempt(SET_IRQS, pack(20, 0x21, MSIX, 0, 1)).error).toBeUndefined();
    expect(() => client.setEventfds(0, 1, [guestRam()])).toThrow("EINVAL");
    expect(() => client.setEventfds(0, 2, [eventfd()])).toThrow("EINVAL");
    expect(() => client.setEventfds(0xffff_ffff, 2, [])).toThrow("EINVAL");
  });

  test("offers the doorbell pages, and only those, for mapping", async () => {
    const client = (await serve(["--mapped-doorbells"])).connect();
    expect(client.call(GET_REGION_INFO, regionRequest(BAR0)).subarray(0, 8)).toEqual(pack(64, 3));
    const { payload, fds } = client.attempt(GET_REGION_INFO, regionRequest(BAR0, 64));
    const doorbell = Register.PF_QTX_COMM_DBELL;
    expect(payload.subarray(0, 16)).toEqual(pack(64, 0xf, BAR0, 32));
    expect(payload.subarray(32, 56)).toEqual(pack(0x1_0001, 0, 1, 0, BigInt(doorbell)));
    client.write32(BAR0, doorbell, 5);
    const tail = Buffer.alloc(4);
    readSync(closedWithTest(fds[0]), tail, 0, 4, doorbell);
    expect(tail).toEqual(pack(5));
  });
});

describeOnLinux("vfio-user: guest memory", () => {
  test("is reached above 4 GiB while it is mapped, and no longer", async () => {
    const served = await serve();
    const [client, ram, iova] = [served.connect(), guestRam(), 2 ** 40];
    for (let at = 0; at < MAILBOX.bytes; at += PAGE) client.map(iova + at, PAGE, ram, at);
    expect(served.sharedFiles()).toHaveLength(1);
    const driver = new MailboxDriver(client, ram, iova);
    expect(driver.askVersion()).toBe("2.0");
    expect(client.unmap(iova + MAILBOX.reply, PAGE)).toEqual(pack(24, 0, BigInt(iova + MAILBOX.reply), BigInt(PAGE)));
    expect(driver.askVersion()).toBe("0.0");
  });

  test.each([
    ["read-only", (client, ram) => client.map(MAILBOX.reply, PAGE, ram, MAILBOX.reply, 1)],
    ["without a file", (client) => client.map(MAILBOX.reply, PAGE)],
  ])("is not written where it is mapped %s", async (_, mapReply) => {
    const [client, ram] = [(await serve()).connect(), guestRam()];
    client.map(0, MAILBOX.reply, ram);
    mapReply(client, ram);
    expect(new MailboxDriver(client, ram).askVersion()).toBe("0.0");
  });

  test.each(["ATQT", "ATQH"] as const)("is left alone when a driver starts again by zeroing %s", async (register) => {
    const [client, ram] = [(await serve()).connect(), guestRam()];
    client.map(0, MAILBOX.bytes, ram);
    expect(new MailboxDriver(client, ram).askVersion()).toBe("2.0");
    const freed = Buffer.alloc(MAILBOX.bytes, 0x40);
    writeSync(ram, freed, 0, freed.length, 0);
    client.write32(BAR0, PfMailbox[register], 0);
    const after = Buffer.alloc(MAILBOX.bytes);
    readSync(ram, after, 0, after.length, 0);
    expect(after.equals(freed)).toBe(true);
  });

  test("refuses bad ranges and keeps the good one", async () => {
    const [client, ram] = [(await serve()).connect(), guestRam()];
    client.map(0, MAILBOX.bytes, ram);
    expect(() => client.map(PAGE, PAGE, ram)).toThrow("EEXIST");
    expect(() => client.map(PAGE, PAGE)).toThrow("EEXIST");
    expect(() => client.map(MIB, 0, ram)).toThrow("EINVAL");
    expect(() => client.map(MIB + 1, PAGE, ram)).toThrow("EINVAL");
    expect(() => client.map(MIB, 2 * PAGE, ram, MIB - PAGE)).toThrow("EINVAL");
    expect(() => client.map(2n ** 64n - BigInt(PAGE), 2 * PAGE, ram)).toThrow("EINVAL");
    expect(() => client.unmap(0, PAGE)).toThrow(/EINVAL|ENOENT/);
    expect(new MailboxDriver(client, ram).askVersion()).toBe("2.0");
  });

  test("says what to change when it is not shared", async () => {
    const { server, connect } = await serve();
    connect().map(0, MIB);
    await server.expect(/guest RAM is not shared; give QEMU .*share=on/);
  });
});

describeOnLinux("vfio-user: connections", () => {
  test("reads messages however the stream is cut, and gives each its own descriptors", async () => {
    const [client, ram] = [(await serve()).connect(), guestRam()];
    const map = message(DMA_MAP, pack(32, 3, 0n, 0n, BigInt(MIB)));
    client.send(message(GET_INFO, infoRequest));
    client.send(map.subarray(0, 1), [ram]);
    for (const byte of map.subarray(1)) client.send(Buffer.of(byte));
    expect([client.receive(), client.receive()].map((answer) => answer?.error ?? answer?.command)).toEqual([
      GET_INFO,
      DMA_MAP,
    ]);
    expect(new MailboxDriver(client, ram).askVersion()).toBe("2.0");
  });

  test("answers a payload cut short at any byte with an error", async () => {
    const client = (await serve()).connect();
    const requests = {
      [DMA_MAP]: pack(32, 3, 0n, 0n, BigInt(PAGE)),
      3: pack(24, 0, 0n, BigInt(PAGE)),
      [GET_INFO]: infoRequest,
      [GET_REGION_INFO]: regionRequest(0),
      [GET_IRQ_INFO]: infoRequest,
      [SET_IRQS]: pack(21, 0x22, MSIX, 0, 1, Buffer.of(0)),
      [REGION_READ]: pack(0n, CONFIG, 4),
      [REGION_WRITE]: pack(0n, CONFIG, 4, 0),
      [WRITE_MULTI]: pack(1n, 0n, CONFIG, 4, 0n),
    };
    for (const [command, request] of Object.entries(requests)) {
      for (let length = 0; length < request.length; length++) {
        expect(client.attempt(Number(command), request.subarray(0, length)).error).toBe("EINVAL");
      }
      expect(client.attempt(Number(command), request).error).toBeUndefined();
    }
  });

  test("takes the largest message, closes on an impossible size, and takes the next client", async () => {
    const { connect } = await serve();
    const largest = 16 + 32 + MIB;
    for (const size of [0, 15, largest + 1, 0xffff_ffff]) {
      const client = connect();
      expect(client.attempt(REGION_WRITE, Buffer.alloc(largest - 16)).error).toBe("EINVAL");
      client.send(pack(GET_INFO << 16, size, 0, 0));
      expect(client.receive()).toBeNull();
    }
  });

  test("takes 16 descriptors with a message and closes on 17", async () => {
    const client = (await serve()).connect();
    client.setEventfds(0, 16, Array(16).fill(eventfd()));
    const request = message(GET_INFO, infoRequest);
    client.send(request.subarray(0, 8), Array(16).fill(eventfd()));
    client.send(request.subarray(8), [eventfd()]);
    expect(client.receive()).toBeNull();
  });

  test("loses no reply to a client that reads late", async () => {
    const client = (await serve()).connect();
    const ids = Array.from({ length: 1000 }, (_, id) => id);
    client.send(Buffer.concat(ids.map((id) => message(REGION_READ, pack(0n, CONFIG, PAGE), { id }))));
    expect(ids.map(() => client.receive()?.id)).toEqual(ids);
  });

  test("turns a second client away and goes on with the first", async () => {
    const { connect } = await serve();
    const first = connect();
    expect(connect).toThrow("closed");
    expect(first.call(GET_INFO, infoRequest)).toHaveLength(16);
  });

  test("keeps the function's state, and nothing of a client's, over 100 reconnects", async () => {
    const served = await serve(["--mapped-doorbells"]);
    const before = served.descriptors();
    const [ram, vector] = [guestRam(1024 * MIB), eventfd()];
    let driver: MailboxDriver | undefined;
    for (let round = 0; round < 100; round++) {
      const client = new Client(served.socket).greet();
      client.map(0, MIB, ram);
      client.setEventfds(0, 1, [vector]);
      closeSync(client.attempt(GET_REGION_INFO, regionRequest(BAR0, 64)).fds[0]);
      driver ??= new MailboxDriver(client, ram);
      driver.client = client;
      expect(driver.askVersion()).toBe("2.0");
      client.call(GET_INFO, infoRequest, [vector]);
      client.send(Buffer.of(0), [vector, ram]);
      client.close();
    }
    await expect.poll(() => [served.descriptors(), served.sharedFiles()], { timeout: 30_000 }).toEqual([before, []]);
  });
});
