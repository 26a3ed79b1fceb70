import { Backend, type CardLink } from "../wires/backend.js";
import { endWait, whenReadable } from "./readiness.js";

/** A backend that one file descriptor wakes, by way of Node's event loop or of a reactor. */
export abstract class DescriptorBackend extends Backend {
  abstract readonly fd: number;
  #isWatching = false;

  /** Whether a readable descriptor is of any use now. */
  abstract get wantsInput(): boolean;

  /** The descriptor is readable, or has failed. */
  abstract onReadable(link: CardLink): void;

  override watch(): void {
    if (this.#isWatching || this.isClosed || !this.wantsInput) return;
    this.#isWatching = true;
    whenReadable(this.fd)
      .then(() => {
        this.#isWatching = false;
        if (this.isClosed || !this.link?.isRunning) return;
        this.onReadable(this.link);
        this.watch();
      })
      .catch((error: Error) => this.link?.fail(error));
  }

  protected override onClose(): void | Promise<void> {
    endWait(this.fd);
    return this.release();
  }

  /** Closes the descriptor and all that belongs to it. */
  protected abstract release(): void | Promise<void>;
}
