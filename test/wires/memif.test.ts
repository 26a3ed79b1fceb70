import { existsSync, readdirSync, writeFileSync } from "node:fs";
import { describe, expect, onTestFinished, test } from "vitest";
import { createNic, restoreNic, snapshotNic } from "../../src/index.js";
import { createMemifWire } from "../../src/linux/index.js";
import { generate } from "../../src/traffic/index.js";
import { drain, drops, hex, openNic, roundTrip } from "../support/nic.js";
import { newSocket } from "./sockets.js";
import { eventually, expectStream, first, flood, linkBecomes, numbered, totalDrops } from "./traffic.js";

const SIZES = [60, 61, 1514, 1536, 1537, 2048, 2049, 9014, 128, 700];

async function joined({ client: asked = {}, server: offered = {}, nic = {}, socket = newSocket() } = {}) {
  const wires = {
    server: createMemifWire({ socket, role: "server", ...offered }),
    client: createMemifWire({ socket, ...asked }),
  };
  const server = await openNic({ wire: wires.server, ...nic });
  const client = await openNic({ wire: wires.client, ...nic });
  return { server, client, wires, socket };
}

async function linked(options = {}) {
  const pair = await joined(options);
  await Promise.all([linkBecomes(pair.server, true), linkBecomes(pair.client, true)]);
  return pair;
}

async function expectBothWays({ server, client }, stream) {
  await expectStream(first(client), first(server), stream);
  await expectStream(first(server), first(client), stream);
  expect(totalDrops(server, client)).toBe(0);
}

test.each([
  ["the defaults", {}],
  ["small rings and buffers", { client: { ringSize: 128, bufferSize: 128 } }],
  ["three queues", { client: { queues: 3 }, nic: { queues: 3 } }],
  ["more queues than the server takes", { client: { queues: 4 }, server: { queues: 2 }, nic: { queues: 3 } }],
  ["workers that share a ring", { nic: { workers: 2, queues: 3 } }],
  ["polling", { client: { polling: true }, server: { polling: true } }],
  ["a secret and an abstract name", { client: { secret: "s" }, server: { secret: "s" }, socket: `@${process.pid}` }],
])("frames of every size cross both ways with %s", async (_, options) => {
  const queue = "nic" in options ? 2 : 0;
  await expectBothWays(await linked(options), { count: 1500, sizes: SIZES, queue });
});

test("the counters wrap", async () => {
  await expectBothWays(await linked({ client: { bufferSize: 128 } }), { count: 1000, sizes: [9000] });
});

test("frames cross while wire faults need them in the frame rings, and afterwards", async () => {
  const pair = await linked();
  for (const faults of [{ wireLoss: 1e-9 }, {}]) {
    await Promise.all([pair.server, pair.client].map((nic) => nic.setFaults(faults)));
    await expectBothWays(pair, { count: 300, sizes: SIZES });
  }
});

test("a program that only polls gets its link", async () => {
  const { server, client } = await joined();
  for (const deadline = Date.now() + 30_000; !client.ports[0].linkUp && Date.now() < deadline; ) {
    for (const nic of [server, client]) nic.poll();
  }
  expect([server.ports[0].linkUp, client.ports[0].linkUp]).toEqual([true, true]);
});

describe.each(["client", "server"])("a %s", (role) => {
  const other = role === "client" ? "server" : "client";

  test.each([0, 1])("sleeps until its peer's interrupt, with %i workers", async (workers) => {
    const pair = await linked({ nic: { workers } });
    const reflecting = (async () => {
      for await (const burst of pair[role].rx[0]) await pair[role].tx[0].sendAll(burst);
    })();
    // Were each frame found only by the timer that backs the interrupts up, these would outlast the stream's patience.
    await expectStream(first(pair[other]), first(pair[other]), { count: 400, window: 1 });
    await pair[role].close();
    await reflecting;
  });

  test("pushes back, and loses nothing", async () => {
    const pair = await linked();
    const sent = flood(pair[role], [1000], [pair[other]]);
    let received = 0;
    await eventually(() => {
      pair[role].poll();
      received += drain(pair[other]).length;
      return received === sent;
    });
    expect(totalDrops(pair.server, pair.client)).toBe(0);
  });

  test("delivers what its peer sent before it left, loses the link, and has it again when a peer returns", async () => {
    const pair = await linked();
    roundTrip(pair[other], [numbered(1, SIZES)]);
    const closing = pair[other].close();
    expect(hex(drain(pair[role]))).toEqual(hex([numbered(1, SIZES)]));
    await closing;
    await linkBecomes(pair[role], false);
    expect(pair.wires[role].whyDown).toMatch(/the wire was closed|nothing listens/);
    roundTrip(pair[role], [numbered(0, SIZES)]);
    expect(drops(pair[role])).toEqual({ linkDown: 1 });
    const next = await openNic({ wire: createMemifWire({ socket: pair.socket, role: other }) });
    await Promise.all([linkBecomes(pair[role], true), linkBecomes(next, true)]);
    await expectStream(first(pair[role]), first(next), { count: 100 });
    expect(pair.wires[role].whyDown).toBeUndefined();
  });

  test("drops a frame that the whole ring could not hold, and goes on", async () => {
    const pair = await linked({ client: { ringSize: 8, bufferSize: 128 } });
    roundTrip(pair[role], [numbered(0, [1025]), numbered(1, [1024])]);
    expect([hex(drain(pair[other])), drops(pair[role])]).toEqual([hex([numbered(1, [1024])]), { oversize: 1 }]);
  });

  test("keeps its connection when it passes to a restored NIC", async () => {
    const pair = await linked();
    await expectBothWays(pair, { count: 100, sizes: SIZES });
    const { nic } = await restoreNic(await snapshotNic(pair[role]), { wire: pair.wires[role] });
    onTestFinished(() => nic.close());
    await pair[role].close();
    await expectBothWays({ ...pair, [role]: nic }, { count: 1500, sizes: SIZES });
  });
});

test("one socket serves several interfaces, by id", async () => {
  const socket = newSocket();
  const pairs = [];
  for (const id of [0, 7]) pairs.push(await linked({ socket, client: { id }, server: { id } }));
  for (const pair of pairs) await expectBothWays(pair, { count: 10 });
  expect(() => createMemifWire({ socket, role: "server", id: 7 })).toThrow("already serves id 7");
  await pairs[0].server.close();
  expect(existsSync(socket)).toBe(true);
  await pairs[1].server.close();
  expect(existsSync(socket)).toBe(false);
});

test.each([
  [{ secret: "guess" }, "the secret is wrong"],
  [{ secret: "secret", id: 3 }, "no interface has the id 3"],
])("both sides say why a client with %j is refused", async (client, reason) => {
  const { wires } = await joined({ client, server: { secret: "secret" } });
  await eventually(() => wires.client.whyDown.includes(reason));
  expect(wires.server.whyDown).toBe(`a client was refused: ${reason}`);
});

test("a second client is refused, and the first goes on", async () => {
  const pair = await linked();
  const wire = createMemifWire({ socket: pair.socket });
  await openNic({ wire });
  await eventually(() => wire.whyDown.includes("has a client"));
  await expectBothWays(pair, { count: 10 });
});

test("closing leaves no descriptor open", async () => {
  const run = async () => {
    const pair = await linked({ client: { queues: 2 } });
    await expectBothWays(pair, { count: 10 });
    await Promise.all([pair.server.close(), pair.client.close()]);
    return readdirSync("/proc/self/fd").length;
  };
  const settled = await run();
  expect(await run()).toBe(settled);
});

test("a client names the socket that is missing", async () => {
  const socket = newSocket();
  const wire = createMemifWire({ socket });
  const nic = await createNic({ wire });
  expect([nic.ports[0].linkUp, wire.whyDown]).toEqual([false, expect.stringContaining(`nothing listens on ${socket}`)]);
  await nic.close();
});

test("a server leaves a file that is not a socket alone", () => {
  const socket = newSocket();
  writeFileSync(socket, "");
  expect(() => createMemifWire({ socket, role: "server" })).toThrow("exists and is not a socket");
});

test.each([
  [{ socket: undefined }, "socket: must be the path of a Unix socket"],
  [{ socket: "x".repeat(108) }, "must have 1 to 107 bytes"],
  [{ role: "master" }, "role:"],
  [{ queues: 17 }, "queues: must be a whole number from 1 to 16"],
  [{ ringSize: 1000 }, "ringSize: must be a power of two"],
  [{ ringSize: 16_384, bufferSize: 65_535 }, "bufferSize: the buffers of all rings may have"],
  [{ role: "server", ringSize: 64 }, "ringSize: the client chooses it"],
  [{ secret: "x".repeat(24) }, "secret: must have 23 bytes at most"],
])("%j is refused", (options, message) => {
  expect(() => createMemifWire({ socket: "@unused", ...options } as never)).toThrow(message);
});

test.each([
  ["client", 1518],
  ["client", "190-1518"],
  ["server", "imix"],
])("a generator as the %s overwrites whatever a buffer held, at size %s", async (role, size) => {
  const pair = await linked({ client: { ringSize: 128 } });
  const [near, far] = role === "client" ? [pair.client, pair.server] : [pair.server, pair.client];
  await expectBothWays(pair, { count: 200, sizes: [1514] });
  const reflecting = (async () => {
    for await (const burst of far.rx[0]) await far.tx[0].sendAll(burst);
  })();
  const report = await generate(near, { count: 1000, size, flows: 7 });
  expect(report).toMatchObject({ sent: 1000, received: 1000, corrupt: 0 });
  await Promise.all([far.close(), reflecting]);
});
