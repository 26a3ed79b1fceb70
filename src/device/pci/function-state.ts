import { Limit } from "../../abi/records/limits.js";
import { registersOf } from "../../abi/registers.js";
import { nameOf, Op, OtherCap, QueueType, Status, Virtchnl } from "../../abi/virtchnl-constants.js";
import { VirtchnlEvent } from "../../abi/virtchnl-messages.js";
import type { Engine } from "../../engine/engine.js";
import { ensure } from "../../engine/validation.js";
import type { WorkerRecord } from "../../engine/workers.js";
import { AdminLimit } from "../../rules/limits.js";
import { OPEN_POLICY } from "../../rules/policy.js";
import type { DataPlane } from "../data-plane/data-plane.js";
import type { Message } from "../virtchnl/mailbox.js";
import { Capabilities } from "../virtchnl/negotiation.js";
import { Refuse } from "../virtchnl/refusals.js";
import type { AdminHooks } from "../vport/admin-hooks.js";
import { sumCounts, type VportCounts } from "../vport/counters.js";
import { Vport, type VportHost, type VportShape } from "../vport/vport.js";
import { Dma } from "./dma.js";
import { DoorbellPages } from "./doorbells.js";
import { PtpClock } from "./ptp-clock.js";
import type { FunctionSettings } from "./settings.js";
import { Vectors } from "./vectors.js";

/** How far a driver has come: each phase allows more operations. */
export const Phase = { RESET: 0, VERSIONED: 1, NEGOTIATED: 2 } as const;

/** Everything that a driver sets up in a function, and that virtchnl2 operations work on. */
export abstract class FunctionState implements VportHost {
  readonly engine: Engine;
  readonly dma: Dma;
  readonly doorbells: DoorbellPages;
  readonly vectors: Vectors;
  readonly clock: PtpClock;
  /** By id. */
  readonly vports = new Map<number, Vport>();
  capabilities = new Capabilities();
  phase: number = Phase.RESET;
  /** For a migration, or between two clients. */
  isStopped = false;
  /** PCI's Bus Master Enable. */
  isBusMaster = true;
  /** The counts of vports that have been destroyed. */
  retired = sumCounts([]);
  policy = OPEN_POLICY;
  adminHooks: AdminHooks | undefined;
  readonly retiredViolations = { tx: 0, rx: 0 };

  constructor(
    readonly dataPlane: DataPlane,
    /** 0 is the PF, and VF n is n + 1. */
    readonly id: number,
    readonly settings: FunctionSettings,
  ) {
    this.engine = dataPlane.engine;
    this.dma = new Dma(dataPlane.engine, () => dataPlane.assertQuiet());
    this.doorbells = new DoorbellPages(dataPlane.engine, registersOf(settings.kind).doorbells, dataPlane.timekeeper);
    this.vectors = new Vectors(dataPlane.engine, dataPlane.record.address, dataPlane.timekeeper, settings.vectors);
    this.clock = new PtpClock(dataPlane.engine);
  }

  /** Queues it for the mailbox, behind the reply to the request at hand. */
  abstract postEvent(event: Message): void;

  /** Whether it may reach its driver's memory and raise interrupts. */
  get isRunning(): boolean {
    return !this.isStopped && this.isBusMaster;
  }

  get linkUp(): boolean {
    return this.#seesLink(undefined);
  }

  #seesLink(vport: Vport | undefined): boolean {
    return this.policy.link === "auto" ? this.dataPlane.isLinkUp(vport) : this.policy.link === "up";
  }

  get workerCount(): number {
    return this.dataPlane.workers.records.length;
  }

  /** Over its whole life, resets included. */
  counts(): VportCounts {
    return sumCounts([this.retired, ...[...this.vports.values()].map((vport) => vport.counts())]);
  }

  workerFor(index: number): WorkerRecord {
    return this.dataPlane.workerFor(this.id + index);
  }

  vport(id: number): Vport {
    const vport = this.vports.get(id);
    ensure(vport, `there is no vport ${id}`, Refuse.ENXIO);
    return vport;
  }

  /** Ids count from 0: one of Linux's error paths uses them as array indexes. */
  createVport(shape: VportShape, id = this.#freeVportId()): Vport {
    ensure(id < this.settings.vports, `this function has ${this.settings.vports} vports at most`, Refuse.ENOSPC);
    ensure(!this.vports.has(id), `vport ${id} exists`, Refuse.EEXIST);
    const slot = this.dataPlane.vports.indexOf(undefined);
    ensure(slot >= 0, `the card has ${Limit.VPORTS} vports at most`, Refuse.ENOSPC);
    const vport = new Vport(this, this.dataPlane.hashTables, id, slot, shape);
    this.vports.set(id, vport);
    this.dataPlane.vports[slot] = vport;
    return vport;
  }

  destroyVport(vport: Vport): void {
    vport.deleteQueues(vport.queues);
    this.retired = sumCounts([this.retired, vport.counts()]);
    vport.dispose();
    this.vports.delete(vport.id);
    this.dataPlane.vports[vport.slot] = undefined;
  }

  /** For each id of this queue type, whether some vport has it. */
  queueIdsTaken(type: number): boolean[] {
    const taken = new Array<boolean>(this.settings.queues * (type === QueueType.RX_BUFFER ? 2 : 1)).fill(false);
    for (const vport of this.vports.values()) for (const { id } of vport.queuesOf(type)) taken[id] = true;
    return taken;
  }

  /** One of OtherCap. Refuses the request at hand unless it was granted. */
  needs(capability: number): void {
    ensure(this.capabilities.has(capability), `${nameOf(OtherCap, capability)} was not negotiated`, Refuse.EPERM);
  }

  /** No operation asks for the link, and Linux forgets it whenever the interface goes down. */
  announceLink(vport: Vport): void {
    const event = {
      event: Virtchnl.EVENT_LINK_CHANGE,
      vportId: vport.id,
      linkSpeed: AdminLimit.LINK_MEGABITS,
      linkStatus: Number(this.#seesLink(vport)),
    };
    this.postEvent({
      op: Op.EVENT,
      status: Status.SUCCESS,
      parameter: 0,
      cookie: 0,
      payload: VirtchnlEvent.encode(event),
    });
  }

  /** Drops what an earlier driver left behind, without touching that driver's memory. */
  forgetDriver(): void {
    for (const vport of this.vports.values()) this.destroyVport(vport);
    this.vectors.allocated.clear();
    this.doorbells.clear();
    this.clock.clearLatches();
    this.capabilities = new Capabilities();
    this.phase = Phase.RESET;
    this.dataPlane.invalidate();
  }

  #freeVportId(): number {
    let id = 0;
    while (this.vports.has(id)) id++;
    return id;
  }
}
