import type { Migration } from "../../device/pci/state/machine.js";
import { MigrationState } from "../../device/pci/state/states.js";

/**
 * Holds a function still between clients. It keeps its state, as the specification asks, but its rings point into the
 * last guest: running on would fault, or write into the next guest's RAM before that client has reset it.
 */
export class Standby {
  #isHolding = false;
  readonly #migration: Migration;

  constructor(migration: Migration) {
    this.#migration = migration;
  }

  enter(): void {
    const { state } = this.#migration;
    if (state !== MigrationState.RUNNING && state !== MigrationState.PRE_COPY) return;
    this.#migration.setState(MigrationState.STOP);
    this.#isHolding = true;
  }

  /** For when a client shows that it has taken the function over. */
  leave(): void {
    if (!this.#isHolding) return;
    this.#isHolding = false;
    if (this.#migration.state === MigrationState.STOP) this.#migration.setState(MigrationState.RUNNING);
  }
}
