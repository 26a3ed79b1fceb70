import type { DropCounts } from "../abi/records/outcomes.js";
import { sumDrops } from "../engine/drops.js";
import type { Engine } from "../engine/engine.js";
import { DeviceError } from "../engine/errors.js";
import { DataPlane } from "./data-plane/data-plane.js";
import { PointerList } from "./data-plane/pointer-list.js";
import { Schedule } from "./data-plane/schedule.js";
import { WireEnd } from "./data-plane/wire-end.js";
import { PciFunction } from "./pci/function.js";
import { defaultSettings, type FunctionSettings } from "./pci/settings.js";
import { clearSets, joinSet, SwitchTable } from "./switch/switch-table.js";
import type { Vport } from "./vport/vport.js";

export interface DeviceOptions {
  /** How many threads `workers.start()` will run it on; with 0, whoever calls `poll` runs it. */
  readonly workers: number;
  /** One of WireMode. */
  readonly wireMode: number;
  /** With more than one, each of the PF's vports has a link to itself, and the VFs share the first. */
  readonly links?: number;
}

/** The whole card: functions, the switch between them, and the wire. */
export class Device extends DataPlane {
  /** By id. */
  readonly functions = new Map<number, PciFunction>();
  readonly links: readonly WireEnd[];
  /** The first link. */
  readonly wire: WireEnd;
  /** Run in each commit, after the vports have written their records and before the switch is compiled from them. */
  readonly compilers = new Set<(vports: readonly Vport[]) => void>();
  readonly #switch: SwitchTable;
  readonly #schedules: readonly Schedule[];
  readonly #vectors: PointerList;
  readonly #worker: number;
  #interruptsSeen = 0;
  #allowsLinks = true;

  constructor(engine: Engine, { workers, wireMode, links = 1 }: DeviceOptions) {
    super(engine, Math.max(workers, 1));
    this.record.wireMode = wireMode;
    this.links = Array.from({ length: links }, (_, index) => new WireEnd(this, index));
    this.wire = this.links[0] as WireEnd;
    this.record.links = new PointerList(engine).set(this.links.map(({ record }) => record.address));
    this.record.linkCount = links;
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

  /** Takes every link down, or lets those that have a carrier come up. */
  setLink(isUp: boolean): void {
    this.#allowsLinks = isUp;
    for (const link of this.links) this.setCarrier(link, link.hasCarrier);
  }

  /** Every driver with an enabled vport on the link is told. */
  setCarrier(link: WireEnd, hasCarrier: boolean): void {
    const isUp = hasCarrier && this.#allowsLinks;
    link.hasCarrier = hasCarrier;
    if (link.record.isUp === isUp) return;
    this.invalidate();
    link.record.isUp = isUp;
    for (const owner of this.functions.values()) {
      for (const vport of owner.vports.values()) {
        if (vport.isEnabled && this.#linkOf(vport) === link) owner.announceLink(vport);
      }
    }
  }

  isLinkUp(vport: Vport | undefined): boolean {
    return (vport ? this.#linkOf(vport) : this.wire).record.isUp;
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

  /** While the workers are quiet: takes no more frames from the wires, and drops those that wait. */
  closeIngress(): void {
    for (const link of this.links) link.closeIngress();
  }

  /** Drops that belong to no vport. */
  drops(): DropCounts {
    return sumDrops(
      this.engine,
      [...this.links, ...this.workers.records].map(({ drops }) => drops),
    );
  }

  commit(): void {
    if (!this.isStale) return;
    this.isStale = false;
    const vports = this.vports.filter((vport) => vport !== undefined);
    for (const vport of vports) vport.compile();
    for (const compile of this.compilers) compile(vports);
    this.#switch.compile(vports);
    for (const link of this.links)
      this.#compileLink(
        link,
        vports.filter((vport) => this.#linkOf(vport) === link),
      );
    const running = [...this.functions.values()].filter(({ isRunning }) => isRunning);
    const vectors = running.flatMap((owner) => owner.vectors.records.map(({ address }) => address));
    this.engine.setWords(
      this.record.vports,
      this.vports.map((vport) => vport?.record.address ?? 0),
    );
    Object.assign(this.record, {
      vectors: this.#vectors.set(vectors),
      vectorCount: vectors.length,
    });
    for (const schedule of this.#schedules) schedule.compile(vports);
  }

  #linkOf(vport: Vport): WireEnd {
    return (vport.host.settings.kind === "pf" && this.links[vport.id]) || this.wire;
  }

  #compileLink({ record }: WireEnd, vports: readonly Vport[]): void {
    clearSets(this.engine, record.vports);
    for (const vport of vports) {
      joinSet(this.engine, record.vports, vport);
      vport.record.link = record.address;
    }
    Object.assign(record, { soleVport: record.isUp ? (this.#switch.soleVport(vports)?.record.address ?? 0) : 0 });
  }
}
