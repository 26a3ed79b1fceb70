import { join } from "../../../abi/lists.js";
import { allOf, nameOf } from "../../../abi/virtchnl-constants.js";
import { DeviceError } from "../../../engine/errors.js";
import { ensure } from "../../../engine/validation.js";
import { encodeJson, RecordType, RecordWriter } from "../../../saved-state/records.js";
import { checkHeader, loadFunction } from "./load.js";
import { type Migratable, saveFunction, saveHeader } from "./save.js";
import type { SavedFunction } from "./schema.js";
import { isRunning, isSaving, MigrationFlag, MigrationState, pathBetween } from "./states.js";
import { changeRunning } from "./stop.js";
import { FUNCTION_FORMAT, FunctionStream } from "./stream.js";

interface Outgoing {
  readonly writer: RecordWriter;
  unread: Uint8Array;
}

/** One function's migration state and its streams. States change only while the workers are quiet. */
export class Migration {
  /** The MigrationFlag bits that it offers. */
  flags = allOf(MigrationFlag);
  #state: number = MigrationState.RUNNING;
  #stoppedAt = 0;
  #outgoing: Outgoing | undefined;
  #incoming: FunctionStream | undefined;

  constructor(readonly owner: Migratable) {}

  get state(): number {
    return this.#state;
  }

  /** If it throws, the function is in some state on the way. */
  setState(target: number): void {
    this.owner.dataPlane.assertQuiet();
    for (const hop of pathBetween(this.#state, target, this.flags)) this.#enter(hop);
  }

  /** Fewer than `most` bytes mean that there are no more: for now in PRE_COPY, and for good in STOP_COPY. */
  read(most: number): Uint8Array {
    const outgoing = this.#outgoing;
    ensure(outgoing, `there is no state to read in ${nameOf(MigrationState, this.#state)}`);
    ensure(Number.isInteger(most) && most >= 0, `cannot read ${most} bytes`);
    const chunk = outgoing.unread.subarray(0, most);
    outgoing.unread = outgoing.unread.subarray(chunk.length);
    return chunk;
  }

  write(chunk: Uint8Array): void {
    ensure(this.#incoming, `no state can be written in ${nameOf(MigrationState, this.#state)}`);
    this.#incoming.push(chunk);
  }

  /** The bytes that would be left to read if the function went to STOP_COPY now. */
  stopCopyBytes(): number {
    this.owner.dataPlane.assertQuiet();
    const unread = (this.#outgoing ?? this.#open()).unread.length;
    if (this.#state === MigrationState.STOP_COPY) return unread;
    return unread + this.#open().writer.record(RecordType.STATE, encodeJson(this.#save())).length;
  }

  /** Applies all of a state to the stopped function, or none of it. */
  load(saved: SavedFunction): void {
    const before = this.#save();
    try {
      loadFunction(this.owner, saved);
      this.#stoppedAt = Math.min(saved.clock, this.owner.engine.now());
    } catch (refusal) {
      this.#putBack(before, refusal as Error);
      throw refusal;
    }
  }

  /** After a reset of the function: the only way out of ERROR, and out of RESUMING without a good state. */
  abort(): void {
    const wasRunning = isRunning(this.#state);
    this.#state = MigrationState.RUNNING;
    this.#outgoing = undefined;
    this.#incoming = undefined;
    if (!wasRunning) changeRunning(this.owner, { isStopped: false });
  }

  #save(): SavedFunction {
    return saveFunction(this.owner, this.#stoppedAt);
  }

  #open(): Outgoing {
    const writer = new RecordWriter(FUNCTION_FORMAT);
    return { writer, unread: writer.record(RecordType.HEADER, encodeJson(saveHeader(this.owner))) };
  }

  #putBack(before: SavedFunction, refusal: Error): void {
    try {
      loadFunction(this.owner, before);
    } catch (error) {
      this.#state = MigrationState.ERROR;
      this.#incoming = undefined;
      const problem = `the state before it cannot be put back either (${(error as Error).message})`;
      throw new DeviceError("EIO", `${refusal.message}, and ${problem}: reset the function`);
    }
  }

  #enter(next: number): void {
    const { owner } = this;
    const last = this.#state;
    if (this.#incoming) this.load(this.#incoming.finish().state);
    if (isRunning(last) && !isRunning(next)) {
      changeRunning(owner, { isStopped: true });
      this.#stoppedAt = owner.engine.now();
    }
    try {
      this.#outgoing = isSaving(next) ? this.#continueStream(next) : undefined;
    } catch (error) {
      if (isRunning(last) && !isRunning(next)) changeRunning(owner, { isStopped: false });
      throw error;
    }
    this.#incoming =
      next === MigrationState.RESUMING ? new FunctionStream((header) => checkHeader(owner, header)) : undefined;
    this.#state = next;
    if (!isRunning(last) && isRunning(next)) changeRunning(owner, { isStopped: false });
  }

  /** The state is small, so PRE_COPY sends only the header. */
  #continueStream(next: number): Outgoing {
    const { writer, unread } = this.#outgoing ?? this.#open();
    if (next !== MigrationState.STOP_COPY) return { writer, unread };
    return { writer, unread: join([unread, writer.record(RecordType.STATE, encodeJson(this.#save()))]) };
  }
}

const migrations = new WeakMap<Migratable, Migration>();

/** A function does not hold its own, so that a program which never saves one is bundled without this code. */
export function migrationOf(owner: Migratable): Migration {
  const known = migrations.get(owner);
  if (known) return known;
  const migration = new Migration(owner);
  migrations.set(owner, migration);
  owner.onHostReset = (): void => migration.abort();
  return migration;
}
