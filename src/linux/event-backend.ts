import { realMillis } from "../engine/timers.js";
import type { CardLink } from "../wires/backend.js";
import { DescriptorBackend } from "./descriptor-backend.js";
import { EventSet } from "./event-set.js";

/** A program that only polls never lets the event loop run, so its turns look for events this often. */
const LOOK_MILLIS = 2;
/** While the link is up, only one turn in this many reads the clock. */
const TURNS_PER_CLOCK = 64;

/** A backend with several descriptors. Its frames lie in shared rings, so a turn needs no system call to find them. */
export abstract class EventBackend extends DescriptorBackend {
  readonly wantsInput = true;
  protected readonly events = new EventSet();
  readonly fd = this.events.fd;
  #turns = 0;
  #lookAt = 0;

  onReadable(link: CardLink): void {
    this.events.dispatch();
    link.wake();
  }

  receive(link: CardLink): number {
    if (++this.#turns >= TURNS_PER_CLOCK || !link.end.hasCarrier) this.#look(link);
    return this.receiveFrames(link);
  }

  protected abstract receiveFrames(link: CardLink): number;

  #look(link: CardLink): void {
    const now = realMillis();
    this.#turns = 0;
    if (now < this.#lookAt) return;
    this.#lookAt = now + LOOK_MILLIS;
    if (this.events.dispatch()) link.wake();
  }
}
