/** Numbered traffic through one NIC while it is reconfigured, made to misbehave and migrated, all at random. */
import assert from "node:assert/strict";
import { setImmediate } from "node:timers/promises";
import { Random } from "../../../src/diagnostics/random.js";
import { createNic, type FaultSettings, type Nic, type NicOptions } from "../../../src/index.js";
import { moveNic } from "../../../src/migration/move.js";
import { buildFrame } from "../../support/frames.js";

export const SETUPS: NicOptions[] = [
  { queues: 4, ringSize: 128, ruleMiss: "completion" },
  { queues: 4, ringSize: 100, workers: 2, ruleMiss: "tag", headerSplit: true },
  { queues: 2, ringSize: 64, queueModel: "single" },
  { queues: 4, ringSize: 64, txScheduling: "queue", txQueuesPerCompletionQueue: 2, rxQueuesPerBufferQueue: 2 },
  { queues: 2, ringSize: 64, pacing: true },
];

const FAULTS: FaultSettings = {
  reorderCompletions: true,
  completionDelay: 2000,
  slowPath: 0.2,
  badChecksum: 0.1,
  headerOverflow: 0.1,
  mailboxDelay: 1,
  mailboxFailure: 0.1,
  mailboxLoss: 0.02,
  wireLoss: 0.02,
  wireCorruption: 0.02,
  wireReorder: 0.05,
  stallEvery: 400,
  resetEvery: 600,
  flapEvery: 100,
};

/** The second is where the frames go. */
const MACS = ["02:00:00:00:00:01", "02:00:00:00:00:02", "03:00:00:00:00:03"];
const WATCHDOG_MILLIS = 100;
/** Far more than any recovery takes. */
const SETTLE_MILLIS = 30_000;
const LIST_SLACK = 512;
const TEMPLATES = [80, 200, 1000, 1500, 5000].flatMap((length) =>
  [1, 2, 3, 4, 5].map((srcPort) => buildFrame({ length, srcPort, l4: srcPort % 2 ? "udp" : "tcp" })),
);
/** Each frame ends in three copies of its number, so that one flipped bit cannot pass it off as another. */
const COPIES = [4, 8, 12];

export class Soak {
  readonly totals = { sent: 0, received: 0, dropped: 0, changes: 0, recoveries: 0, migrations: 0 };
  readonly #random: Random;
  /** Apart, because how often it is drawn from depends on timing. */
  readonly #traffic: Random;
  readonly #outstanding = new Set<number>();
  #nic: Nic;
  #faults: FaultSettings = {};
  #isDraining = false;
  #isMoving = false;
  /** What an idle NIC holds. */
  readonly #idleBuffers: number;
  #idleBytes: number | undefined;

  private constructor(nic: Nic, seed: number) {
    this.#nic = nic;
    this.#idleBuffers = nic.counters().buffersInUse;
    this.#random = new Random(seed);
    this.#traffic = new Random(seed, 1);
  }

  static async start(options: NicOptions, seed: number): Promise<Soak> {
    return new Soak(await createNic({ ...options, strict: true, watchdog: WATCHDOG_MILLIS }), seed);
  }

  /** Traffic and changes under one mix of faults. Then, with the faults off, everything must add up. */
  async round(changes: number): Promise<void> {
    const random = this.#random;
    const faults: FaultSettings = Object.fromEntries(Object.entries(FAULTS).filter(() => random.happens(0.3)));
    this.#faults = { ...faults, flapLength: 5, seed: random.word() };
    await this.#nic.setFaults(this.#faults);
    for (let left = changes; left > 0; left--) {
      let isDone = false;
      const change = this.#change().finally(() => {
        isDone = true;
      });
      const traffic = async () => {
        for (let turns = random.below(40); turns > 0 || !isDone; turns--) await this.#turn(!this.#isDraining);
      };
      await Promise.all([change, traffic()]);
      this.totals.changes++;
    }
    await this.#settle();
    await this.#checkMemory();
  }

  /** Every buffer is back once the NIC is closed. */
  async finish(): Promise<void> {
    await this.#nic.close();
    assert.equal(this.#nic.counters().buffersInUse, 0, "buffers are still in use");
  }

  async #change(): Promise<void> {
    const random = this.#random;
    const nic = this.#nic;
    const [port] = nic.ports;
    const queue = () => random.below(nic.tx.length);
    const direction = random.happens(0.5) ? "tx" : "rx";
    const mac = random.pick(MACS) ?? "";
    const changes = [
      () => port.setMtu(random.pick([1400, 1500, 9702]) ?? 0),
      () => port.setRss({ table: [queue(), queue(), queue()], key: new Uint8Array(40).map(() => random.word()) }),
      () => port.setPromiscuous(random.happens(0.8)),
      () => port.setLoopback(random.happens(0.3)),
      () => (random.happens(0.6) ? port.addMac(mac) : port.removeMac(mac)),
      () => port.stopQueue(direction, queue()),
      () => port.startQueue(direction, queue()),
      () => port.statistics(),
      () => nic.inject(random.happens(0.5) ? "reset" : "flap"),
      () => this.#migrate(),
    ];
    try {
      await random.pick(changes)?.();
    } catch (error) {
      // Under enough faults an operation may be given up. The driver must still come back.
      if ((error as NodeJS.ErrnoException).code !== "EIO") throw error;
    }
  }

  /** Under traffic, and under the faults that belong to queues and the mailbox. */
  async #migrate(): Promise<void> {
    const { wireLoss: _a, wireCorruption: _b, wireReorder: _c, flapEvery: _d, resetEvery: _e, ...kept } = this.#faults;
    const { runner, driver } = this.#nic.parts;
    await this.#nic.setFaults(kept);
    // Senders that outrun the receivers would keep the faulty wire full for ever.
    this.#isDraining = true;
    const deadline = performance.now() + SETTLE_MILLIS;
    while (!runner.supervisor.bench.isWireEmpty || driver.mailbox.wasReset) {
      assert(performance.now() < deadline, "the wire does not drain, or the driver does not recover");
      await setImmediate();
    }
    this.#isDraining = false;
    assert.deepEqual(this.#nic.findings().findings, []);
    this.#isMoving = true;
    try {
      this.#nic = (await moveNic(this.#nic)).nic;
      this.totals.migrations++;
    } finally {
      this.#isMoving = false;
    }
    await this.#nic.setFaults(this.#faults);
  }

  /** With the same configuration and fresh queues, the engine holds exactly what it held after the first round. */
  async #checkMemory(): Promise<void> {
    const nic = this.#nic;
    const { engine, driver, device } = nic.parts;
    for (const mac of MACS) await nic.ports[0].removeMac(mac);
    // The faulty wire's rings are kept once they exist.
    for (const faults of [{ wireLoss: 1 }, {}]) await nic.setFaults(faults);
    await driver.start();
    await device.exclusive(() => device.commit());
    this.#idleBytes ??= engine.bytesInUse;
    // The workers' lists of queues grow in steps, which depend on the order in which queues were started.
    assert(
      Math.abs(engine.bytesInUse - this.#idleBytes) <= LIST_SLACK,
      `the engine holds ${engine.bytesInUse - this.#idleBytes} more bytes`,
    );
  }

  async #turn(sends: boolean): Promise<void> {
    await setImmediate();
    const nic = this.#nic;
    if (this.#isMoving && nic.parts.driver.refusal) return;
    const random = this.#traffic;
    const burst = nic.createBurst(64);
    for (const queue of sends ? nic.tx : []) {
      const first = this.totals.sent;
      for (let left = random.below(24); left > 0; left--) {
        const frame = this.#frame(first + burst.length);
        burst.pushFragments(random.happens(0.1) ? [frame.subarray(0, 30), frame.subarray(30)] : [frame]);
      }
      for (let taken = queue.send(burst); taken > 0; taken--) this.#outstanding.add(this.totals.sent++);
      burst.free();
    }
    nic.poll();
    for (const queue of nic.rx) {
      if (sends && random.happens(0.2)) continue;
      for (; queue.receive(burst) > 0; burst.free()) {
        for (let at = 0; at < burst.length; at++) this.#check(Buffer.from(burst.bytes(at)));
      }
    }
  }

  #frame(number: number): Buffer {
    const frame = Buffer.from(TEMPLATES[number % TEMPLATES.length]);
    for (const back of COPIES) frame.writeUInt32LE(number, frame.length - back);
    return frame;
  }

  #check(frame: Buffer): void {
    const [first, second, third] = COPIES.map((back) => frame.readUInt32LE(frame.length - back));
    const number = first === second ? first : third;
    assert(this.#outstanding.delete(number), `frame ${number} was never sent, or came twice`);
    const expected = this.#frame(number);
    if (!frame.equals(expected)) {
      const wrong = expected.filter((byte, at) => byte !== frame[at]).length;
      assert(
        this.#faults.wireCorruption && wrong === 1 && frame.length === expected.length,
        `frame ${number} is damaged`,
      );
    }
    this.totals.received++;
  }

  async #settle(): Promise<void> {
    const { totals } = this;
    const nic = this.#nic;
    const [port] = nic.ports;
    await nic.setFaults({});
    // Restarting a queue also ends a stall that no packet has run into.
    for (const queue of nic.tx.keys()) {
      await port.stopQueue("tx", queue);
      for (const direction of ["tx", "rx"] as const) await port.startQueue(direction, queue);
    }
    const deadline = performance.now() + SETTLE_MILLIS;
    for (let quietTurns = 0; quietTurns < 3; ) {
      await this.#turn(false);
      const { drops, buffersInUse, recoveries } = nic.counters();
      totals.dropped = Object.values(drops).reduce((sum, count) => sum + count);
      totals.recoveries = recoveries;
      const missing = totals.sent - totals.received - totals.dropped;
      const lostBuffers = buffersInUse - this.#idleBuffers;
      quietTurns = missing === 0 && lostBuffers === 0 && port.linkUp ? quietTurns + 1 : 0;
      assert(performance.now() < deadline, `${missing} packets and ${lostBuffers} buffers are not accounted for`);
    }
    this.#outstanding.clear();
    assert.deepEqual(nic.findings().findings, []);
  }
}
