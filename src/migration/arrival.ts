import * as z from "zod";
import { join } from "../abi/lists.js";
import { loadAdmin } from "../device/admin/state.js";
import { loadFunction } from "../device/pci/state/load.js";
import { saveFunction } from "../device/pci/state/save.js";
import type { Burst } from "../driver/packets/burst.js";
import { loadBurst } from "../driver/state/bursts.js";
import { BlockStore } from "../driver/state/memory.js";
import { paired } from "../driver/state/records.js";
import { nicClosed } from "../engine/errors.js";
import { realMillis, TIME_ORIGIN } from "../engine/timers.js";
import { NANOS_PER_MILLI } from "../engine/units.js";
import { ensure } from "../engine/validation.js";
import { type Nic, startNic } from "../nic/nic.js";
import type { NicOptions } from "../nic/options.js";
import type { Vf } from "../nic/vf.js";
import { decodeJson, RecordType, type SavedRecord } from "../saved-state/records.js";
import { fromBase64 } from "../saved-state/values.js";
import { isWireObject } from "../wires/choose.js";
import { loadCard } from "./card.js";
import { Departure } from "./departure.js";
import { loadDriver } from "./driver.js";
import { gate } from "./gate.js";
import { MAX_ROUNDS } from "./options.js";
import { functionsOf, Pause } from "./pause.js";
import { type NicHeader, nicHeaderSchema, nicStateSchema, type SavedNic } from "./schema.js";
import { readSnapshot } from "./snapshot-records.js";

/** What cannot travel with a NIC. All its other options do. */
export interface RestoreOptions {
  /** Needed if the NIC had a wire of your own. By default it keeps its "loopback" or "discard". */
  wire?: NicOptions["wire"];
  /** By default the real clock goes on from the NIC's last reading. */
  clock?: () => number;
  /** The new card's VF token. A token is never saved, so by default it has none. */
  token?: string;
}

/** A NIC that was restored or received, and what came with it. */
export interface RestoredNic {
  /** It is running, with its packets in their rings. */
  readonly nic: Nic;
  /** The VFs that were open, in the order in which they were opened. */
  readonly vfs: Vf[];
  /** The bursts that went with it, in the same order. */
  readonly bursts: Burst[];
  /** What `applicationState` returned; empty without it. */
  readonly applicationState: Uint8Array;
}

/** Two machines whose times of day agree this well go on with one epoch. */
const EPOCH_TOLERANCE_MILLIS = 1000;

const keySchema = z.object({ rss: z.looseObject({ key: z.array(z.int()) }) });

/** A NIC's clock stands still while it lies in a file. */
function epochOf({ clock, epoch }: NicHeader): number {
  const continued = TIME_ORIGIN + realMillis() - clock / NANOS_PER_MILLI;
  const elapsed = continued - (epoch ?? Number.NaN);
  return epoch !== null && elapsed >= 0 && elapsed < EPOCH_TOLERANCE_MILLIS ? epoch : continued;
}

function withKey(options: Record<string, unknown>): NicOptions {
  const { data } = keySchema.safeParse(options);
  return data ? { ...options, rss: { ...data.rss, key: Uint8Array.from(data.rss.key) } } : options;
}

/** Makes a NIC out of records. It is built as soon as its header has come, and stands still until its pause is resumed. */
export class Arrival {
  static #isRehearsed = false;
  readonly #memory = new BlockStore();
  #room: number;

  private constructor(
    readonly nic: Nic,
    readonly vfs: Vf[],
    readonly pause: Pause,
    readonly connect: () => void,
  ) {
    this.#room = (MAX_ROUNDS + 1) * nic.parts.engine.bytes.length;
  }

  static async begin({ type, payload }: SavedRecord, { wire: given, clock, token }: RestoreOptions): Promise<Arrival> {
    ensure(type === RecordType.HEADER, `the saved NIC starts with a record of type ${type}`);
    const header = decodeJson(nicHeaderSchema, payload);
    const chosen = given ?? header.wire;
    ensure(chosen !== "custom", "the saved NIC had a wire of its owner's, so the wire option is needed");
    const wire = isWireObject(chosen) ? gate(chosen) : undefined;
    const nic = await startNic({ ...withKey(header.options), wire: wire ?? chosen, clock }, { epoch: epochOf(header) });
    try {
      await nic.parts.device.exclusive(() => loadAdmin(nic.parts.vfs.controlPlane, header.admin));
      if (token !== undefined) nic.admin.setToken(token);
      const vfs: Vf[] = [];
      for (const { id, options } of header.drivers) vfs.push(await nic.openVf(id - 1, { ...withKey(options), token }));
      return new Arrival(nic, vfs, await Pause.begin(nic.parts), () => wire?.open());
    } catch (error) {
      await nic.close();
      throw error;
    }
  }

  takeMemory({ type, payload }: SavedRecord): void {
    ensure(type === RecordType.MEMORY, `the saved NIC has a record of type ${type} before its state`);
    this.#room -= payload.length;
    ensure(this.#room >= 0, `more memory has come than ${MAX_ROUNDS} rounds can bring`);
    this.#memory.take(payload);
  }

  /** Code is several times slower on its first run, so the first NIC to arrive loads its own state while the source still runs. */
  rehearse(): void {
    if (Arrival.#isRehearsed) return;
    Arrival.#isRehearsed = true;
    const departure = new Departure(this.nic.parts, {});
    this.load(readSnapshot(join([departure.header(), ...departure.state()])).state);
  }

  async discard(): Promise<void> {
    await this.pause.end(nicClosed());
    await this.nic.close();
  }

  load({ payload }: SavedRecord): RestoredNic {
    const { nic } = this;
    const memory = this.#memory;
    const state = decodeJson(nicStateSchema, payload);
    const functions = functionsOf(nic.parts);
    this.#loadFunctions(state);
    const [link] = nic.parts.runner.links;
    loadCard(memory, nic.parts.device, state.card, link?.backend.takesRequests ?? false);
    const bursts = state.bursts.map((saved) => {
      const owner = functions.find(({ fn }) => fn.id === saved.function);
      ensure(owner, `a saved burst belongs to function ${saved.function}, which is not there`);
      return loadBurst(memory, owner.driver.lcore, saved);
    });
    return { nic, vfs: this.vfs, bursts, applicationState: fromBase64(state.application) };
  }

  #loadFunctions({ admin, functions: saved, idle }: SavedNic): void {
    const { device, vfs } = this.nic.parts;
    const functions = paired(functionsOf(this.nic.parts), saved, "functions with a driver");
    // Functions may share an address from the time when that was allowed.
    loadAdmin(vfs.controlPlane, { ...admin, switchSettings: { ...admin.switchSettings, sharedMacs: true } });
    for (const [driven, state] of functions) {
      const isThere = state.id === driven.fn.id && device.functions.get(state.id) === driven.fn;
      ensure(isThere, `function ${state.id} is not the one that was open when the migration began`);
      loadDriver(this.#memory, driven, state);
    }
    vfs.controlPlane.switchSettings = admin.switchSettings;
    for (const { id, ...counts } of idle) {
      const fn = device.functions.get(id);
      ensure(fn?.vports.size === 0, `function ${id} is saved as having no driver, but has one or does not exist`);
      loadFunction(fn, { ...saveFunction(fn, 0), ...counts });
    }
    // What a VF did wrong on the source is not held against it a second time.
    for (const { mdd } of vfs.controlPlane.all()) mdd.judge(() => {});
  }
}
