import { spawn } from "node:child_process";
import { on, once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { describe, expect, it, onTestFinished } from "vitest";
import { MigrationError, migrateNic, receiveNic } from "../../src/migration/index.js";
import { dropped, openNic, Traffic } from "./support.js";

/** Returns the path of a Unix socket, and a function that gives its next connection. */
async function listen() {
  const folder = mkdtempSync(join(tmpdir(), "splitq-"));
  const path = join(folder, "socket");
  const server = createServer().listen(path);
  const connections = on(server, "connection");
  onTestFinished(() => {
    server.close();
    rmSync(folder, { recursive: true });
  });
  await once(server, "listening");
  return { path, accept: async () => (await connections.next()).value[0] };
}

/** Two ends of web streams. `meddle` sees each chunk and its number, and returns what goes on. */
function webStreams(meddle = (chunk) => chunk) {
  let count = 0;
  const transform = async (chunk, controller) => controller.enqueue(await meddle(chunk, count++));
  const [there, back] = [0, 1].map(() => new TransformStream({ transform }, undefined, { highWaterMark: 64 }));
  return [
    { readable: back.readable, writable: there.writable },
    { readable: there.readable, writable: back.writable },
  ];
}

async function busy(options) {
  const traffic = new Traffic(await openNic({ queues: 2, ...options }));
  traffic.send(200);
  traffic.nic.poll();
  return traffic;
}

async function expectRunning(traffic) {
  await traffic.nic.ports[0].addMac("02:00:00:00:00:09");
  traffic.send(50);
  await traffic.finish();
  expect(dropped(traffic.nic)).toEqual({});
}

describe("live migration", () => {
  it.each([{ queues: 4 }, { queues: 4, workers: 2 }, { queues: 2, queueModel: "single", workers: 1 }])(
    "goes to another process and back under load with %j",
    async (options) => {
      const hops = options.workers ? 1 : 2;
      const { path, accept } = await listen();
      const script = fileURLToPath(new URL("peer.ts", import.meta.url));
      const peer = spawn(process.execPath, ["--import", "tsx", script, path, String(hops)], { stdio: "inherit" });
      onTestFinished(() => void peer.kill());
      const exit = once(peer, "exit");
      let traffic = new Traffic(await openNic(options));
      for (let hop = 0; hop < hops; hop++) {
        const socket = await accept();
        const report = await traffic.migrateUnderLoad((given) => migrateNic(traffic.nic, socket, given));
        expect(report.packets).toBeGreaterThan(50);
        const sent = Math.max(...traffic.sent);
        traffic = Traffic.resume(await receiveNic(await accept(), { timeout: 60_000 }));
        expect(Math.max(...traffic.sent)).toBeGreaterThan(sent);
      }
      onTestFinished(() => traffic.nic.close());
      await expectRunning(traffic);
      const { tx, rx } = traffic.nic.counters();
      const total = traffic.sent.reduce((sum, sent) => sum + sent);
      expect([tx.packets, rx.packets]).toEqual([total, total]);
      expect(await exit).toEqual([0, null]);
    },
  );

  it.each([0, 2])("leaves the source running wherever the socket is cut, with %i workers", async (workers) => {
    const { path, accept } = await listen();
    const traffic = await busy({ workers });
    const outcomes = [];
    // Each write, by either side, is a stage. It is cut before its first byte, and again in its middle.
    for (let cut = 0; ; cut++) {
      traffic.send(200);
      const sockets = [connect(path), await accept()];
      let stage = 0;
      for (const socket of sockets) {
        const write = socket.write.bind(socket);
        socket.write = (chunk, done) => {
          if (stage++ !== cut >> 1) return write(chunk, done);
          write(chunk.subarray(0, (cut % 2) * (chunk.length >> 1)), () => {
            for (const end of sockets) end.destroy();
            done(new Error("cut"));
          });
        };
      }
      const [sent, taken] = await Promise.allSettled([migrateNic(traffic.nic, sockets[0]), receiveNic(sockets[1])]);
      expect(taken.status).toBe(sent.status);
      if (taken.status === "fulfilled") {
        traffic.nic = taken.value.nic;
        onTestFinished(() => traffic.nic.close());
        break;
      }
      expect([sent.reason, taken.reason]).toEqual([expect.any(MigrationError), expect.any(MigrationError)]);
      outcomes.push(sent.reason.destinationMayRun);
      await expectRunning(traffic);
    }
    await expectRunning(traffic);
    // The header and its answer, memory, the state and its answer; then the order to run and its answer.
    expect(outcomes.length).toBeGreaterThanOrEqual(14);
    expect(outcomes.slice(-5)).toEqual([false, true, true, true, true]);
  });

  it("sends waiting packets before the pause, and again only if they have changed", async () => {
    const pauseBytes = async (rounds) => {
      const traffic = await busy();
      const held = traffic.nic.createBurst(1);
      const [near, far] = webStreams((chunk, number) => {
        // The oldest packets go and others take their buffers, between two rounds.
        if (number === 2) {
          traffic.receive(2);
          traffic.nic.poll();
          traffic.send(4);
        }
        return chunk;
      });
      const [report, { nic }] = await Promise.all([
        migrateNic(traffic.nic, near, { rounds, bursts: [held] }),
        receiveNic(far),
      ]);
      onTestFinished(() => nic.close());
      await Object.assign(traffic, { nic }).finish();
      return report;
    };
    const [without, within] = [await pauseBytes(0), await pauseBytes(16)];
    expect([without.rounds, within.rounds]).toEqual([0, 2]);
    expect(within.pauseBytes).toBeLessThan(without.pauseBytes / 5);
  });

  it("pushes back on the application and the wire while it is paused", async () => {
    const wire = { attach: (port) => Object.assign(wire, { port }), transmit: () => wire.isOpen, isOpen: false };
    const traffic = await busy({ wire });
    const { nic } = traffic;
    const burst = nic.createBurst(1);
    burst.push(new Uint8Array(64));
    const stop = new AbortController();
    const [near, far] = webStreams((chunk, number) => {
      if (number === 3) {
        wire.isOpen = true;
        nic.poll();
        stop.abort(
          new Error(`${[nic.tx[0].send(burst), wire.port.deliver(new Uint8Array(64)), nic.parts.runner.poll()]}`),
        );
      }
      return chunk;
    });
    const unused = {
      attach: () => expect.unreachable(),
      transmit: () => expect.unreachable(),
      close: () => expect.unreachable(),
    };
    const taken = expect(receiveNic(far, { wire: unused })).rejects.toThrow(MigrationError);
    await expect(migrateNic(nic, near, { rounds: 0, signal: stop.signal })).rejects.toThrow(/: 0,false,0$/);
    await taken;
    expect([nic.parts.runner.poll() > 0, nic.tx[0].send(burst), wire.port.deliver(new Uint8Array(64))]).toEqual([
      true,
      1,
      true,
    ]);
  });

  it("tells the source why the destination refuses, before anything stops", async () => {
    const nic = await openNic({ wire: { transmit: () => true } });
    const [near, far] = webStreams();
    const applicationState = () => expect.unreachable();
    const [sent] = await Promise.allSettled([migrateNic(nic, near, { applicationState }), receiveNic(far)]);
    expect(sent.reason.message).toMatch(/the other side refused: .*the wire option is needed/);
  });

  it("runs on when the state is damaged on its way, or the other side falls silent", async () => {
    const traffic = await busy();
    for (const [meddle, words] of [
      [(chunk) => chunk.with(40, chunk[40] ^ 1), /checksum is wrong/],
      [() => new Promise(() => {}), /did nothing for 2000 ms/],
    ]) {
      const [near, far] = webStreams((chunk, number) => (number === 2 ? meddle(chunk) : chunk));
      traffic.send(10);
      const [sent, taken] = await Promise.allSettled([
        migrateNic(traffic.nic, near, { rounds: 0, timeout: 2000 }),
        receiveNic(far, { timeout: 4000 }),
      ]);
      expect([sent.reason.message, taken.status]).toEqual([expect.stringMatching(words), "rejected"]);
      await expectRunning(traffic);
    }
  });

  it("lets the application decide when only the last answer is lost", async () => {
    const traffic = await busy();
    const [near, far] = webStreams((chunk, number) => (number === 6 ? new Uint8Array() : chunk));
    const taken = receiveNic(far);
    await migrateNic(traffic.nic, near, { rounds: 0, destinationRuns: () => taken.then(() => true) });
    expect(() => traffic.send(1)).toThrow("the NIC has migrated");
    traffic.nic = (await taken).nic;
    onTestFinished(() => traffic.nic.close());
    await expectRunning(traffic);
  });

  it("names a wrong argument", async () => {
    const nic = await openNic();
    await expect(migrateNic(nic, "host:1")).rejects.toThrow(/must be a Node.js Duplex/);
    await expect(migrateNic(nic, webStreams()[0], { rounds: 17 })).rejects.toThrow(/rounds: .* 0 to 16/);
    await expect(receiveNic(webStreams()[0], { timeout: 3_600_001 })).rejects.toThrow(/timeout: .* 1 to 3600000/);
    await expect(migrateNic(nic, webStreams()[0], { signal: AbortSignal.abort() })).rejects.toThrow(/aborted/);
  });
});
