/** The one interface by which a card works with a wire of any kind. */
import type { WireEnd } from "../device/data-plane/wire-end.js";
import type { Device } from "../device/device.js";

/** How soon a wire that has no room is tried again, if it cannot say when it has some. */
export const RETRY_MILLIS = 1;

/** The link that a backend is plugged into. */
export interface CardLink {
  readonly device: Device;
  readonly end: WireEnd;
  /** False once the card has stopped, or has lost its wire to another. */
  readonly isRunning: boolean;
  /** False if whoever runs the card waits in its own way, and not on the card's wakers. */
  readonly usesWakers: boolean;
  /** Tells the card's drivers whether there is a carrier. */
  setLink(isUp: boolean): void;
  /** Gives the card and the backend a turn, even if both sleep. */
  wake(): void;
  /** Stops the card with an error that arose outside `send` and `receive`. */
  fail(error: Error): void;
  /** Ends the backend's turns. */
  stop(): void;
}

/** Moves frames between a link's rings and whatever is at the far end. No call may block. */
export abstract class Backend {
  /** It finishes checksums and segments by itself. */
  readonly takesRequests: boolean = false;
  /** For messages. */
  readonly name: string;
  /** In its last turn, frames had to wait for a wire that does not say when it has room. */
  isPushedBack = false;
  #link: CardLink | undefined;
  #closing: Promise<void> | undefined;

  constructor(name: string) {
    this.name = name;
  }

  /** Undefined before the first `plug`. */
  get link(): CardLink | undefined {
    return this.#link;
  }

  get isInUse(): boolean {
    return this.#link?.isRunning ?? false;
  }

  get isClosed(): boolean {
    return this.#closing !== undefined;
  }

  /** While there is no carrier: why, and what would help. */
  get whyDown(): string | undefined {
    return undefined;
  }

  /** After a turn: how soon it needs the next, if nothing wakes it. */
  get retryMillis(): number {
    return this.isPushedBack ? RETRY_MILLIS : Number.POSITIVE_INFINITY;
  }

  /** While the card's workers are quiet. After a migration it is called again, with the new card's link. */
  plug(link: CardLink): void {
    if (this.isClosed) throw new Error(`${this.name} is closed`);
    const former = this.#link;
    if (former?.isRunning) {
      former.setLink(false);
      former.stop();
    }
    this.#link = link;
    this.onPlug(link, former);
  }

  close(): Promise<void> {
    this.#closing ??= Promise.resolve().then(() => {
      if (this.#link?.isRunning) this.#link.setLink(false);
      return this.onClose();
    });
    return this.#closing;
  }

  /** Moves frames from the card to the wire, and returns how many. */
  abstract send(link: CardLink): number;

  /** Moves frames from the wire to the card, and returns how many. */
  abstract receive(link: CardLink): number;

  /** After each turn: sees to it that the event loop calls `link.wake` or `receive` when the wire stirs. */
  watch(): void {}

  /** Brings the link's drop counters up to date with what only the far end knows. */
  collectDrops(): void {}

  protected abstract onPlug(link: CardLink, former: CardLink | undefined): void;

  protected onClose(): void | Promise<void> {}
}
