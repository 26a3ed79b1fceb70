import { messageOf } from "../engine/errors.js";

/** A NIC could not be saved, moved or restored. The source, if there is one, runs on as before. */
export class MigrationError extends Error {
  /** Tells it from other errors where `instanceof` cannot. */
  override readonly name = "MigrationError";
  /** The connection was lost just as the destination was told to run, so it may be running too. */
  readonly destinationMayRun: boolean;

  /** @internal */
  constructor(what: string, cause: unknown, destinationMayRun = false) {
    super(`${what}: ${messageOf(cause)}`, { cause });
    this.destinationMayRun = destinationMayRun;
  }
}
