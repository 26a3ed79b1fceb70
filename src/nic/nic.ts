import * as z from "zod";
import type { Admin } from "../device/admin/admin.js";
import type { FaultTarget } from "../diagnostics/diagnostics.js";
import type { FaultEvent, FaultSettings } from "../diagnostics/fault-settings.js";
import type { FindingsReport } from "../diagnostics/findings.js";
import type { RingDump, RingSelection } from "../diagnostics/ring-dump.js";
import type { Port } from "../driver/control/port.js";
import type { PortControl } from "../driver/control/port-control.js";
import type { PtpClock } from "../driver/control/ptp.js";
import { Burst } from "../driver/packets/burst.js";
import type { RxQueue, TxQueue } from "../driver/queues/queues.js";
import { recallQueues, type SharedQueues, shareQueues } from "../driver/queues/share.js";
import type { EngineOptions } from "../engine/engine.js";
import { nicClosed } from "../engine/errors.js";
import { integer, validate } from "../engine/validation.js";
import { assemble, type NicParts } from "./assemble.js";
import { type Counters, readCounters } from "./counters.js";
import { type NicOptions, parseNicOptions } from "./options.js";
import type { OpenVfOptions, Vf } from "./vf.js";

/** A network card and its driver. */
export class Nic {
  /** The first port's Tx queues. */
  readonly tx: readonly TxQueue[];
  /** The first port's Rx queues. */
  readonly rx: readonly RxQueue[];
  /** The NIC's network interfaces: one for each of `wires`, or as many as `ports` asks for. */
  readonly ports: readonly Port[];
  readonly #parts: NicParts;
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(parts: NicParts) {
    this.#parts = parts;
    this.ports = parts.driver.ports;
    ({ tx: this.tx, rx: this.rx } = this.ports[0] as Port);
  }

  /** @internal A getter, so that logging a NIC does not print its whole memory. */
  get parts(): NicParts {
    return this.#parts;
  }

  /** VFs, the switch, VLANs and flow rules. */
  get admin(): Admin {
    return this.parts.vfs.admin;
  }

  /** Puts our driver on a VF that `admin.addVfs` has made. */
  openVf(id: number, options: OpenVfOptions = {}): Promise<Vf> {
    return this.parts.vfs.open(id, options);
  }

  /** The function's PTP hardware clock. It needs the `ptp` option. */
  get ptp(): PtpClock {
    return this.parts.driver.ptp;
  }

  /** A burst for 1 to 4096 packets, for use with any of this NIC's queues on this thread. */
  createBurst(capacity: number): Burst {
    return new Burst(this.parts.driver.lcore, capacity);
  }

  /** Runs the device on this thread until it has nothing more to do. When workers run it, this only serves its wires. */
  poll(): void {
    this.parts.runner.poll();
  }

  /** The NIC's clock, in nanoseconds. */
  now(): number {
    return this.parts.engine.now();
  }

  /** Totals over all ports since the NIC was created, with every dropped packet under its reason. */
  counters(): Counters {
    const { driver, pf, device, runner } = this.parts;
    if (!driver.refusal) driver.lcore.reap();
    for (const { backend, isRunning } of runner.links) if (isRunning) backend.collectDrops();
    return readCounters(driver, pf, device.drops());
  }

  /** The mistakes that the device has found in its drivers' work. */
  findings(): FindingsReport {
    return this.parts.runner.supervisor.findings();
  }

  /** Replaces all fault settings; `{}` turns them off. */
  setFaults(faults: FaultSettings): Promise<void> {
    return this.parts.runner.supervisor.setFaults(faults);
  }

  /** Makes one fault happen now. */
  inject(event: FaultEvent, target: FaultTarget = {}): Promise<void> {
    return this.parts.runner.supervisor.inject(event, target);
  }

  /** The rings' positions and descriptors, as the device sees them. `formatRings` turns them into text. */
  rings(selection: RingSelection = {}): RingDump[] {
    return this.parts.runner.supervisor.rings(selection);
  }

  /** Lends queue pairs to another thread, which calls `attachQueues`. Until it detaches them they are of no use here. */
  share(queues: readonly number[], port = 0): SharedQueues {
    const { driver, engine, config } = this.parts;
    if (config.clock)
      throw new RangeError("a NIC with its own clock cannot share queues: a function cannot be passed to a thread");
    const control = driver.controls[validate(integer(0, this.ports.length - 1), port, "port")] as PortControl;
    const indexes = validate(z.array(integer(0, this.tx.length - 1)).min(1), queues, "queues");
    return shareQueues(driver, control, [...new Set(indexes)], engine.epoch);
  }

  /** Takes the ports down, ends the workers and closes the wires. Packets still in the rings are dropped as `queueStopped`. */
  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  async #close(): Promise<void> {
    const { device, driver, engine, runner, vfs } = this.parts;
    try {
      // A device that has failed, or queues that another thread still drives, cannot be taken down in order.
      await runner.supervisor.calm().catch(() => {});
      await driver.inTurn(() => device.exclusive(() => device.closeIngress())).catch(() => {});
      await vfs.stop();
      await driver.stop().catch(() => {});
      if (!runner.failure) runner.exchange();
    } finally {
      recallQueues(driver);
      const stopped = runner.stop();
      for (const user of [driver, vfs]) user.refuse(nicClosed());
      await stopped;
      engine.inviteCollection();
      await Promise.all(runner.links.map((link) => link.close()));
    }
  }
}

/** The insides of what a user passed as a NIC. */
export function partsOf(nic: Nic): NicParts {
  if (!(nic instanceof Nic)) throw new TypeError("nic: must be what createNic resolves to");
  return nic.parts;
}

/** `createNic`, with the choices that users do not have. */
export async function startNic(options: NicOptions, engineOptions?: EngineOptions): Promise<Nic> {
  const parts = assemble(parseNicOptions(options), engineOptions);
  const nic = new Nic(parts);
  try {
    await parts.driver.start();
    if (parts.config.rules.length > 0) await nic.admin.apply(parts.config.rules);
    await parts.runner.start();
  } catch (error) {
    await nic.close();
    throw error;
  }
  return nic;
}

/** Makes a card, and brings its driver up over the mailbox. */
export function createNic(options: NicOptions = {}): Promise<Nic> {
  return startNic(options);
}
