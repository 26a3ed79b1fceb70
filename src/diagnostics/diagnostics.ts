import { WireMode } from "../abi/records/worker.js";
import type { Device } from "../device/device.js";
import type { PciFunction } from "../device/pci/function.js";
import type { Vport } from "../device/vport/vport.js";
import { NANOS_PER_MILLI } from "../engine/units.js";
import { Checker } from "./checker.js";
import { checkFaults, FAULT_EVENTS, type FaultConfig, type FaultEvent, type FaultSettings } from "./fault-settings.js";
import { FindingLog, type FindingsReport } from "./findings.js";
import { MailboxFaults } from "./mailbox-faults.js";
import { QueueFaults } from "./queue-faults.js";
import { Random } from "./random.js";
import { harmsWire, WireFaults } from "./wire-faults.js";

export interface TestBenchOptions {
  /** Also look for the mistakes that the device can carry on past. */
  readonly strict?: boolean;
  /** Gets a line for each finding, up to a rate limit. */
  readonly log?: (line: string) => void;
}

/** Where an event strikes. What is left out is chosen at random. */
export interface FaultTarget {
  /** 0 is the PF, and VF n is n + 1. */
  readonly function?: number;
  /** For a stall: the id of a Tx queue. */
  readonly queue?: number;
}

const NEVER = Number.POSITIVE_INFINITY;

/** Checks every driver of a device, and makes the device misbehave. Whoever polls the device polls this too. */
export class TestBench {
  readonly #log: FindingLog;
  readonly #checker: Checker;
  readonly #mailboxes = new Map<PciFunction, MailboxFaults>();
  #config = checkFaults({});
  #queues = new QueueFaults(this.#config);
  #wire: WireFaults | undefined;
  #random = new Random(this.#config.seed);
  /** When each kind of event is next due, and when a flap ends. */
  readonly #due = { stall: NEVER, reset: NEVER, flap: NEVER, linkUp: NEVER };
  /** With workers it outlasts the flap's timer, until they are quiet. */
  #isFlapping = false;

  /** While the workers are quiet. */
  constructor(
    readonly device: Device,
    { strict = false, log }: TestBenchOptions = {},
  ) {
    this.#log = new FindingLog(device.engine.now, log);
    this.#checker = new Checker(device, this.#log, strict);
    device.compilers.add((vports) => this.#compile(vports));
    device.invalidate();
    this.watchFunctions();
  }

  get faults(): FaultConfig {
    return this.#config;
  }

  /** No frame is inside the faulty wire. */
  get isWireEmpty(): boolean {
    return this.#wire?.isClear ?? true;
  }

  findings(): FindingsReport {
    this.#checker.collect();
    return this.#log.report;
  }

  /** What only our own driver can see of the application above it. */
  addStaleWrites(functionId: number, count: number): void {
    const message =
      "a packet's buffer was written to after the packet was sent or freed, through an old offset or array";
    for (let left = count; left > 0; left--)
      this.#log.add({ rule: "staleWrite", function: functionId, queue: null, index: null, descriptor: null, message });
  }

  /** Takes on the mailboxes of functions that have been added. The device's next commit would do it too. */
  watchFunctions(): void {
    const { functions } = this.device;
    for (const owner of this.#mailboxes.keys()) if (functions.get(owner.id) !== owner) this.#mailboxes.delete(owner);
    for (const owner of functions.values()) {
      if (this.#mailboxes.has(owner)) continue;
      const mailbox = new MailboxFaults(owner);
      mailbox.configure(this.#isTarget(owner) ? this.#config : undefined);
      this.#mailboxes.set(owner, mailbox);
      this.#checker.watch(owner);
    }
  }

  /** Replaces all settings, and ends a flap. While the workers are quiet. */
  setFaults(settings: FaultSettings): void {
    const config = checkFaults(settings);
    const { device } = this;
    device.invalidate();
    this.#endFlap();
    this.#config = config;
    this.#queues = new QueueFaults(config);
    this.#random = new Random(config.seed);
    for (const [owner, mailbox] of this.#mailboxes) mailbox.configure(this.#isTarget(owner) ? config : undefined);
    if (harmsWire(config) && device.record.wireMode !== WireMode.DISCARD) this.#wire ??= new WireFaults(device);
    this.#wire?.configure(config);
    for (const event of FAULT_EVENTS) this.#schedule(event);
  }

  /** While the workers are quiet. False if it found nothing to strike. */
  inject(event: FaultEvent, target: FaultTarget = {}): boolean {
    const { device } = this;
    if (event === "flap") {
      // A link that someone else took down is theirs to bring up.
      if (!device.wire.record.isUp && !this.#isFlapping) return false;
      this.#isFlapping = true;
      device.setLink(false);
      this.#due.linkUp = device.engine.now() + this.#config.flapLength * NANOS_PER_MILLI;
      return true;
    }
    const owners = [...device.functions.values()].filter(
      (owner) =>
        owner.isRunning && (target.function === undefined ? this.#isTarget(owner) : owner.id === target.function),
    );
    if (event === "reset") {
      this.#random.pick(owners)?.reset();
      return owners.length > 0;
    }
    const queues = owners.flatMap(({ vports }) => [...vports.values()].flatMap(({ tx }) => tx));
    const queue = this.#random.pick(queues.filter(({ id, isEnabled }) => isEnabled && id === (target.queue ?? id)));
    if (!queue) return false;
    device.invalidate();
    queue.isStalled = true;
    return true;
  }

  /** Collects findings, moves frames over a faulty wire and carries out what is due. Returns how many frames moved. */
  poll(): number {
    this.#checker.collect();
    if (this.#nextDue() !== NEVER) this.#runTimers(this.device.engine.now());
    return this.#wire?.exchange() ?? 0;
  }

  /** How long until a timer needs the next poll. */
  nanosUntilDue(): number {
    return Math.max(0, this.#nextDue() - this.device.engine.now());
  }

  #nextDue(): number {
    const { stall, reset, flap, linkUp } = this.#due;
    let due = Math.min(stall, reset, flap, linkUp);
    for (const mailbox of this.#mailboxes.values()) due = Math.min(due, mailbox.due);
    return due;
  }

  #runTimers(now: number): void {
    const { device } = this;
    this.watchFunctions();
    for (const mailbox of this.#mailboxes.values()) mailbox.release(now);
    if (this.#due.linkUp <= now) {
      this.#due.linkUp = NEVER;
      device.whenQuiet(() => {
        if (this.#due.linkUp === NEVER) this.#endFlap();
      });
    }
    for (const event of FAULT_EVENTS.filter((kind) => this.#due[kind] <= now)) {
      this.#schedule(event);
      device.whenQuiet(() => this.inject(event));
    }
  }

  #endFlap(): void {
    if (this.#isFlapping) this.device.setLink(true);
    this.#isFlapping = false;
    this.#due.linkUp = NEVER;
  }

  /** Between a half and one and a half times the mean from now. */
  #schedule(event: FaultEvent): void {
    const mean = this.#config[`${event}Every`] * NANOS_PER_MILLI;
    this.#due[event] = mean === 0 ? NEVER : this.device.engine.now() + mean / 2 + this.#random.below(mean);
  }

  #isTarget({ id }: { readonly id: number }): boolean {
    return id === (this.#config.function ?? id);
  }

  #compile(vports: readonly Vport[]): void {
    this.watchFunctions();
    for (const vport of vports) {
      this.#checker.compile(vport);
      if (this.#isTarget(vport.host)) this.#queues.compile(vport);
    }
  }
}
