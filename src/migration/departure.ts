import { type SavedAdmin, saveAdmin } from "../device/admin/state.js";
import { migrationOf } from "../device/pci/state/machine.js";
import { saveFunction } from "../device/pci/state/save.js";
import { MigrationState } from "../device/pci/state/states.js";
import { settleFunction } from "../device/pci/state/stop.js";
import type { DriverConfig } from "../driver/config.js";
import type { Burst } from "../driver/packets/burst.js";
import { isBurstOf, savePackets } from "../driver/state/bursts.js";
import { BlockSender } from "../driver/state/memory.js";
import type { SavedBurst } from "../driver/state/schema.js";
import { ensure, isBytes } from "../engine/validation.js";
import type { NicParts } from "../nic/assemble.js";
import { encodeJson, RecordType, RecordWriter } from "../saved-state/records.js";
import { toBase64 } from "../saved-state/values.js";
import { saveCard } from "./card.js";
import { precopyDriver, saveDriver } from "./driver.js";
import { functionsOf } from "./pause.js";
import { MAX_APPLICATION_BYTES, NIC_FORMAT, type NicHeader, type SavedNic } from "./schema.js";

/** What goes with a NIC besides its rings. */
export interface SaveOptions {
  /** Bursts whose packets go too. Those in any other burst stay with the application that holds them. */
  bursts?: readonly Burst[];
  /** Called at the moment when the NIC stands still. What it returns, up to 16 MiB, goes with it. */
  applicationState?: () => Uint8Array;
}

/** As `createNic` takes them, with the key as a list of numbers. */
function driverOptions({ rxModel, txModel, rss, ...rest }: DriverConfig): Record<string, unknown> {
  return { ...rest, queueModel: { rx: rxModel, tx: txModel }, rss: { ...rss, key: rss.key && [...rss.key] } };
}

/** Drivers need only their policies to start. Rules come with the state, which has their final hit counts. */
function withoutRules(admin: SavedAdmin): SavedAdmin {
  const functions = admin.functions.map((saved) => ({ ...saved, rules: [], filters: [] }));
  return { ...admin, switchRules: [], functions };
}

export function countPackets({ functions, card, bursts }: SavedNic): number {
  const ports = functions.flatMap((owner) => owner.ports);
  const queues = functions.flatMap(({ device }) => device.vports.flatMap(({ rx }) => rx));
  return [
    ...ports.flatMap(({ senders }) => senders.map(({ inFlight }) => inFlight)),
    ...ports.flatMap(({ receivers }) => receivers.map(({ payloads }) => payloads)),
    ...queues.map(({ merged }) => merged),
    ...bursts.map(({ packets }) => packets),
    ...card.outgoing,
    card.incoming,
    card.handoffs,
  ].reduce((total, { length }) => total + length, 0);
}

/** Turns a NIC into records: a header, any number of rounds of memory, and at last its state. */
export class Departure {
  readonly writer = new RecordWriter(NIC_FORMAT);
  /** How many packets the state holds. */
  packets = 0;
  readonly #memory: BlockSender;

  constructor(
    readonly parts: NicParts,
    readonly options: SaveOptions,
  ) {
    this.#memory = new BlockSender(parts.engine);
    this.#check();
  }

  header(): Uint8Array {
    const { engine, config, vfs } = this.parts;
    const { workers, timestamps, coalescingTimeout, strict, watchdog, mac, wires, clock, driver } = config;
    const header: NicHeader = {
      options: { ...driverOptions(driver), workers, timestamps, coalescingTimeout, strict, watchdog, mac },
      admin: withoutRules(saveAdmin(vfs.controlPlane)),
      drivers: [...vfs.entries.values()].map((vf) => ({ id: vf.fn.id, options: driverOptions(vf.driver.config) })),
      wire: typeof wires[0] === "string" ? wires[0] : "custom",
      clock: engine.now(),
      epoch: clock ? null : engine.epoch,
    };
    return this.writer.record(RecordType.HEADER, encodeJson(header));
  }

  /** While the NIC runs. */
  precopy(): Uint8Array[] {
    for (const driven of functionsOf(this.parts)) precopyDriver(this.#memory, driven);
    return this.#memoryRecords();
  }

  /** While the NIC is paused. */
  state(): Uint8Array[] {
    const { parts } = this;
    const application = this.options.applicationState?.() ?? new Uint8Array();
    ensure(isBytes(application), "applicationState must return a Uint8Array");
    ensure(
      application.length <= MAX_APPLICATION_BYTES,
      `applicationState may return ${MAX_APPLICATION_BYTES} bytes at most`,
    );
    this.#check();
    ensure(parts.runner.supervisor.bench.isWireEmpty, "frames are inside the faulty wire: turn its faults off first");
    const functions = functionsOf(parts);
    for (const { fn, driver } of functions) {
      driver.mailbox.drain();
      settleFunction(fn);
    }
    const idle = [...parts.device.functions.values()].filter((fn) => !functions.some((driven) => driven.fn === fn));
    const state: SavedNic = {
      admin: saveAdmin(parts.vfs.controlPlane),
      functions: functions.map((driven) => saveDriver(this.#memory, driven)),
      idle: idle.map((fn) => {
        ensure(fn.vports.size === 0, `VF ${fn.id - 1} has a driver that is not this NIC's`);
        const { counts, violations } = saveFunction(fn, 0);
        return { id: fn.id, counts, violations };
      }),
      card: saveCard(this.#memory, parts.device),
      bursts: (this.options.bursts ?? []).map((burst) => this.#saveBurst(burst)),
      application: toBase64(application),
    };
    this.packets = countPackets(state);
    return [...this.#memoryRecords(), this.writer.record(RecordType.STATE, encodeJson(state))];
  }

  #memoryRecords(): Uint8Array[] {
    return this.#memory.flush().map((payload) => this.writer.record(RecordType.MEMORY, payload));
  }

  #saveBurst(burst: Burst): SavedBurst {
    const owner = functionsOf(this.parts).find(({ driver }) => isBurstOf(driver.lcore, burst));
    ensure(owner, "one of the bursts belongs to another NIC or thread");
    return {
      function: owner.fn.id,
      capacity: burst.capacity,
      packets: savePackets(this.#memory, owner.driver.lcore, burst),
    };
  }

  #check(): void {
    const { bursts = [] } = this.options;
    ensure(this.parts.config.wires.length === 1, "a NIC with several wires cannot be saved or moved");
    ensure(new Set(bursts).size === bursts.length, "a burst is listed twice");
    for (const { fn, driver } of functionsOf(this.parts)) {
      if (driver.refusal) throw driver.refusal;
      for (const control of driver.controls) control.assertHome(control.all);
      ensure(migrationOf(fn).state === MigrationState.RUNNING, `function ${fn.id} is in a migration of its own`);
    }
  }
}
