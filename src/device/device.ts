import { Drop, type DropCounts } from "../abi/records/outcomes.js";
import { WireMode } from "../abi/records/worker.js";
import { addDrops, sumDrops } from "../engine/drops.js";
import type { Engine } from "../engine/engine.js";
import { DeviceError } from "../engine/errors.js";
import { DataPlane } from "./data-plane/data-plane.js";
import { PointerList } from "./data-plane/pointer-list.js";
import { Schedule } from "./data-plane/schedule.js";
import { WireEnd } from "./data-plane/wire-end.js";
import { PciFunction } from "./pci/function.js";
import { defaultSettings, type FunctionSettings } from "./pci/settings.js";
import { SwitchTable } from "./switch/switch-table.js";
import type { Vport } from "./vport/vport.js";

export interface DeviceOptions {
  /** How many threads `workers.start()` will run it on; with 0, whoever calls `poll` runs it. */
  readonly workers: number;
  /** One of WireMode. */
  readonly wireMode: number;
}

/** The whole card: functions, the switch between them, and the wire. */
export class Device extends DataPlane {
  /** By id. */
  readonly functions = new Map<number, PciFunction>();
  readonly wire: WireEnd;
  /** Run in each commit, after the vports have written their records and before the switch is compiled from them. */
  readonly compilers = new Set<(vports: readonly Vport[]) => void>();
  readonly #switch: SwitchTable;
  readonly #schedules: readonly Schedule[];
  readonly #vectors: PointerList;
  readonly #worker: number;
  #interruptsSeen = 0;

  constructor(engine: Engine, { workers, wireMode }: DeviceOptions) {
    super(engine, Math.max(workers, 1));
    this.record.wireMode = wireMode;
    this.wire = new WireEnd(this);
    if (wireMode === WireMode.LOOPBACK) this.workerFor(0).ingress = 0;
    this.#switch = new SwitchTable(engine, this.record.switchTable);
    this.#schedules = this.workers.records.map((worker) => new Schedule(engine, worker));
    this.#vectors = new PointerList(engine);
    this.#worker = this.workerFor(0).address | 0;
  }

  /** Id 0 is the PF's, and VF n has n + 1. */
  addFunction(id: number, settings: Partial<FunctionSettings> = {}): PciFunction {
    if (this.functions.has(id)) throw new DeviceError("EEXIST", `function ${id} exists`);
    this.invalidate();
    const added = new PciFunction(this, id, { ...defaultSettings(id === 0 ? "pf" : "vf", id), ...settings });
    this.functions.set(id, added);
    return added;
  }

  removeFunction(removed: PciFunction): void {
    this.invalidate();
    this.functions.delete(removed.id);
    removed.dispose();
  }

  /** The wire's link. Every driver with an enabled vport is told. */
  setLink(isUp: boolean): void {
    if (this.record.linkUp === isUp) return;
    this.invalidate();
    this.record.linkUp = isUp;
    for (const owner of this.functions.values()) {
      for (const vport of owner.vports.values()) if (vport.isEnabled) owner.announceLink(vport);
    }
  }

  /** Runs the data path on this thread until its rings are drained or full, and returns how much it did. */
  poll(): number {
    if (this.isStale) this.commit();
    return this.engine.exports.poll(this.#worker);
  }

  /** After a poll: how long until a timer needs the next one. */
  nanosUntilDue(): number {
    return this.isStale ? 0 : this.engine.exports.nanosUntilDue(this.#worker);
  }

  /** Calls each function's `onInterrupt` for the vectors that have fired. */
  reportInterrupts(): void {
    const fired = this.record.interruptsFired;
    if (fired === this.#interruptsSeen) return;
    this.#interruptsSeen = fired;
    for (const owner of this.functions.values()) owner.reportInterrupts();
  }

  /** While the workers are quiet: takes no more frames from the wire, and drops those that wait. */
  closeIngress(): void {
    const { ingress } = this.wire;
    let dropped = 0;
    for (; ingress.peek() !== 0; dropped++) ingress.skip();
    ingress.isHeld = true;
    addDrops(this.engine, this.workerFor(0).drops, Drop.QUEUE_STOPPED, dropped);
  }

  /** Drops that belong to no vport. */
  drops(): DropCounts {
    return sumDrops(
      this.engine,
      this.workers.records.map((worker) => worker.drops),
    );
  }

  commit(): void {
    if (!this.isStale) return;
    this.isStale = false;
    const vports = this.vports.filter((vport) => vport !== undefined);
    for (const vport of vports) vport.compile();
    for (const compile of this.compilers) compile(vports);
    this.#switch.compile(vports);
    const running = [...this.functions.values()].filter(({ isRunning }) => isRunning);
    const vectors = running.flatMap((owner) => owner.vectors.records.map(({ address }) => address));
    this.engine.setWords(
      this.record.vports,
      this.vports.map((vport) => vport?.record.address ?? 0),
    );
    Object.assign(this.record, {
      soleVport: this.record.linkUp ? (this.#switch.soleVport(vports)?.record.address ?? 0) : 0,
      vectors: this.#vectors.set(vectors),
      vectorCount: vectors.length,
    });
    for (const schedule of this.#schedules) schedule.compile(vports);
  }
}
