/** A cable between two NICs. They have a memory each, so runs of frames are copied from one ring to the other. */
import { Drop } from "../abi/records/outcomes.js";
import { delay, yieldToEventLoop } from "../engine/timers.js";
import { Backend, type CardLink, RETRY_MILLIS } from "./backend.js";
import { CABLE_BYTES, CableHalf, EndState } from "./cable-memory.js";
import { carryRuns } from "./local.js";

/** All that is left of a cable's end after `postMessage`, and all that another thread needs. */
export interface CableEnd {
  readonly cable: SharedArrayBuffer;
  readonly side: number;
}

export function isCableEnd(value: unknown): value is CableEnd {
  const { cable, side } = (value ?? {}) as Partial<CableEnd>;
  const isShared = Object.prototype.toString.call(cable) === "[object SharedArrayBuffer]";
  return isShared && cable?.byteLength === CABLE_BYTES && (side === 0 || side === 1);
}

export class CableBackend extends Backend {
  readonly cableEnd: CableEnd;
  readonly #near: CableHalf;
  readonly #far: CableHalf;
  /** The other end, if it was made on this thread. If it is plugged in here too, frames need no stop on the way. */
  #twin: CableBackend | undefined;
  #isUp = false;
  #isWatching = false;
  /** Another copy of this end was plugged in first. */
  #isCopy = false;

  constructor(cableEnd: CableEnd) {
    super("this end of the cable");
    this.cableEnd = cableEnd;
    this.#near = new CableHalf(cableEnd.cable, cableEnd.side);
    this.#far = new CableHalf(cableEnd.cable, 1 - cableEnd.side);
  }

  static pair(): [CableBackend, CableBackend] {
    const cable = new SharedArrayBuffer(CABLE_BYTES);
    const [left, right] = [new CableBackend({ cable, side: 0 }), new CableBackend({ cable, side: 1 })];
    left.#twin = right;
    right.#twin = left;
    return [left, right];
  }

  send(link: CardLink): number {
    const { end } = link;
    const local = this.#twin?.link;
    if (local?.isRunning) return carryRuns(end, local.end);
    const far = this.#far;
    if (far.state === EndState.CLOSED) {
      end.countDrops(Drop.LINK_DOWN, far.dropAll());
      return end.dropOutgoing(Drop.LINK_DOWN);
    }
    // A NIC on this thread that has stopped is about to close, or to pass its end on.
    if (local) return 0;
    let runs = 0;
    for (const ring of end.egress) {
      for (let run = ring.peekRun(); run && far.putRun(run); run = ring.peekRun()) {
        ring.releaseRun(run);
        runs++;
      }
    }
    if (runs > 0) far.ring();
    return runs;
  }

  receive(link: CardLink): number {
    const { ingress } = link.end;
    link.end.rewind();
    const local = this.#twin?.link;
    if (local?.isRunning) return carryRuns(local.end, link.end);
    const near = this.#near;
    let runs = 0;
    for (let run = near.peekRun(); run && ingress.putRun(run); run = near.peekRun()) {
      near.skipRun(run);
      runs++;
    }
    if (runs > 0) this.#far.ring();
    this.#updateLink(link);
    return runs;
  }

  override watch(): void {
    if (this.#isWatching) return;
    this.#isWatching = true;
    this.#listen().catch((error: Error) => this.link?.fail(error));
  }

  protected onPlug(link: CardLink, former: CardLink | undefined): void {
    const state = former ? EndState.LOOSE : this.#near.changeState(EndState.LOOSE, EndState.PLUGGED);
    if (state !== EndState.LOOSE) {
      this.#isCopy = true;
      throw new Error(`${this.name} is ${state === EndState.CLOSED ? "closed" : "already plugged into a NIC"}`);
    }
    this.#isUp = this.#far.state === EndState.PLUGGED;
    link.setLink(this.#isUp);
    this.#tellFarEnd();
  }

  protected override onClose(): void {
    const [near, far] = [this.#near, this.#far];
    const wasPlugged = this.link !== undefined && !this.#isCopy;
    near.changeState(wasPlugged ? EndState.PLUGGED : EndState.LOOSE, EndState.CLOSED);
    if (wasPlugged) {
      const lost = near.dropAll() + (far.state === EndState.CLOSED ? far.dropAll() : 0);
      this.link?.end.countDrops(Drop.LINK_DOWN, lost);
    }
    near.ring();
    this.#tellFarEnd();
  }

  #tellFarEnd(): void {
    const twin = this.#twin;
    this.#far.ring();
    if (twin?.link?.isRunning) twin.#updateLink(twin.link);
  }

  /** What was sent before the far end closed still arrives: the link goes down behind it. */
  #updateLink(link: CardLink): void {
    const isUp = this.#far.state === EndState.PLUGGED;
    if (isUp === this.#isUp || (!isUp && !(this.#near.isEmpty && link.end.ingress.isEmpty))) return;
    this.#isUp = isUp;
    link.setLink(isUp);
  }

  async #listen(): Promise<void> {
    const near = this.#near;
    while (!this.isClosed) {
      const { rings } = near;
      const { link } = this;
      if (link?.isRunning) {
        this.receive(link);
        link.wake();
      }
      await (near.whenRung(rings) ?? (near.rings === rings ? delay(RETRY_MILLIS) : yieldToEventLoop()));
    }
  }
}
