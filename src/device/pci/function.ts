import { VirtchnlError } from "../../abi/lists.js";
import {
  type FunctionKind,
  type MailboxRegister,
  Register,
  ResetState,
  registersOf,
  VectorRegisters,
} from "../../abi/registers.js";
import { Op, Status } from "../../abi/virtchnl-constants.js";
import type { Bus, InterruptWiring } from "../../engine/bus.js";
import type { DataPlane } from "../data-plane/data-plane.js";
import { dispatch } from "../virtchnl/dispatch.js";
import { Mailbox, type MailboxOwner, type Message } from "../virtchnl/mailbox.js";
import { DirtyLog } from "./dirty-log.js";
import { FunctionState, Phase } from "./function-state.js";
import type { FunctionSettings } from "./settings.js";
import { changeRunning } from "./state/stop.js";

const REGISTER_BYTES = 4;
/** DPDK follows a reply's buffer pointer even when it is empty, so every reply has a payload. */
const FILLER = new Uint8Array(8);

export interface Exchange {
  readonly request: Message;
  /** RESET_VF gets none. */
  readonly reply: Message | undefined;
  /** Why it was refused. */
  readonly reason: string | undefined;
}

/** A PF or VF as its driver sees it: BAR0, the mailbox behind it, and reset. */
export class PciFunction extends FunctionState implements Bus, MailboxOwner {
  readonly kind: FunctionKind;
  readonly barBytes: number;
  readonly mailbox: Mailbox;
  readonly dirtyLog = new DirtyLog(this.dma);
  /** Takes a new VF token. Without it the function has no such feature. */
  onToken: ((token: Uint8Array) => void) | undefined;
  /** Ends a migration. It is called while the workers are quiet. */
  onHostReset: (() => void) | undefined;
  onInterrupt: ((vector: number) => void) | undefined;
  readonly exchangeListeners = new Set<(exchange: Exchange) => void>();
  readonly mailboxFailureListeners = new Set<(reason: string) => void>();
  readonly resetListeners = new Set<() => void>();
  /** Stands between a request and its handling, to inject faults. `handle` carries the request out. */
  interceptRequest: ((request: Message, handle: () => Message | undefined) => Message | undefined) | undefined;
  readonly #mailboxRegisters: ReadonlyMap<number, MailboxRegister>;
  readonly #resetRegister: number;
  readonly #vectorRegisters: number;
  readonly #clockRegisters: number;
  #events: Message[] | undefined;
  #isResetting = false;
  #isDisposed = false;

  constructor(dataPlane: DataPlane, id: number, settings: FunctionSettings) {
    super(dataPlane, id, settings);
    const registers = registersOf(settings.kind);
    this.kind = settings.kind;
    this.barBytes = registers.barBytes;
    this.mailbox = new Mailbox(this.dma, this);
    this.#mailboxRegisters = new Map(
      Object.entries(registers.mailbox).map(([name, at]) => [at, name as MailboxRegister]),
    );
    this.#resetRegister = registers.resetState;
    this.#vectorRegisters = registers.vectors;
    this.#clockRegisters = registers.clock;
  }

  /** Offsets with no register read as zero: DPDK takes a function that remembers a VF's offset for a VF. */
  readRegister(offset: number): number {
    if (this.#isDisposed || offset % REGISTER_BYTES !== 0) return 0;
    const name = this.#mailboxRegisters.get(offset);
    if (name) return this.mailbox.registers[name];
    if (offset === this.#resetRegister) {
      if (this.#isResetting) return ResetState.RESETTING;
      return this.phase === Phase.RESET ? ResetState.DONE : ResetState.ACTIVE;
    }
    const doorbell = this.doorbells.at(offset);
    if (doorbell) return this.engine.load(doorbell);
    if (this.#isVectorRegister(offset)) return this.vectors.read(offset - this.#vectorRegisters);
    return this.clock.read(offset - this.#clockRegisters);
  }

  writeRegister(offset: number, value: number): void {
    if (this.#isDisposed || offset % REGISTER_BYTES !== 0) return;
    const doorbell = this.doorbells.at(offset);
    const name = this.#mailboxRegisters.get(offset);
    if (doorbell) this.engine.exports.ringDoorbell(doorbell, value);
    else if (this.#isVectorRegister(offset)) this.vectors.write(offset - this.#vectorRegisters, value);
    else if (name) {
      this.mailbox.write(name, value >>> 0);
      this.serveMailbox();
    } else if (this.kind === "pf" && offset === Register.PFGEN_CTRL && value & Register.PFGEN_CTRL_PFSWR) this.reset();
    else this.clock.write(offset - this.#clockRegisters);
    this.reportInterrupts();
  }

  doorbellAt(offset: number): number {
    return this.doorbells.at(offset);
  }

  wiringOf(vector: number): InterruptWiring {
    return this.vectors.wiringOf(vector);
  }

  /** DMA mappings stay. With workers, RSTAT shows the reset until they have let go. */
  reset(): void {
    this.#isResetting = true;
    this.mailbox.reset();
    this.dataPlane.whenQuiet(() => {
      if (this.#isDisposed) return;
      this.forgetDriver();
      this.vectors.reset();
      this.mailbox.reset();
      this.#isResetting = false;
      for (const listener of this.resetListeners) listener();
    });
  }

  /** A stopped function writes nothing, not even the last report that a Tx queue gives at a reset. */
  override forgetDriver(): void {
    if (!this.isRunning) for (const { tx } of this.vports.values()) for (const queue of tx) queue.isEnabled = false;
    super.forgetDriver();
  }

  /** The reset that the function's host asks for. Unlike a driver's, it also ends a migration. */
  resetDevice(): void {
    this.reset();
    this.dataPlane.whenQuiet(() => {
      if (!this.#isDisposed) this.onHostReset?.();
    });
  }

  /** While the workers are quiet. Without the bit, doorbells and interrupts wait, and arriving frames are dropped. */
  setBusMaster(isEnabled: boolean): void {
    if (isEnabled === this.isBusMaster) return;
    // The bus may have dropped an interrupt that was on its way when the bit was cleared.
    if (isEnabled) this.vectors.repeatUnanswered();
    changeRunning(this, { isBusMaster: isEnabled });
  }

  /** Takes requests and delivers replies, as far as the rings allow. */
  serveMailbox(): void {
    if (!this.isRunning || this.#isDisposed) return;
    this.mailbox.deliver();
    if (this.mailbox.backlog === 0) return;
    this.dataPlane.whenQuiet(() => {
      if (this.isRunning && !this.#isDisposed) this.mailbox.serve();
    });
  }

  reportInterrupts(): void {
    if (this.onInterrupt && this.isRunning && !this.#isDisposed) this.vectors.reportFired(this.onInterrupt);
  }

  postEvent(event: Message): void {
    if (this.#events) this.#events.push(event);
    else this.post(event);
  }

  post(message: Message): void {
    this.mailbox.post(message);
    if (this.isRunning) this.mailbox.deliver();
  }

  handleRequest(header: Omit<Message, "payload">, payload: Uint8Array | undefined): void {
    const request = { ...header, payload: payload ?? new Uint8Array() };
    const events: Message[] = [];
    const handle = (): Message | undefined => this.#answer(request, payload !== undefined);
    this.#events = events;
    const reply = this.interceptRequest ? this.interceptRequest(request, handle) : handle();
    this.#events = undefined;
    for (const message of reply ? [reply, ...events] : events) this.post(message);
  }

  mailboxWritten(): void {
    this.vectors.raiseMailbox();
  }

  mailboxFailed(reason: string): void {
    for (const listener of this.mailboxFailureListeners) listener(reason);
  }

  /** While the workers are quiet. Afterwards its registers are dead. */
  dispose(): void {
    this.forgetDriver();
    this.#isDisposed = true;
    this.dirtyLog.close();
    this.dma.dispose();
    this.vectors.dispose();
    this.doorbells.dispose();
    this.clock.dispose();
  }

  #answer(request: Message, isReadable: boolean): Message | undefined {
    // Linux reads a failed MAC filter out of the reply, so a reply with nothing to say echoes the request.
    const echo = request.payload.length > 0 ? request.payload : FILLER;
    let reply: Message | undefined;
    let reason: string | undefined;
    try {
      if (!isReadable) throw new VirtchnlError(Status.ERR_EINVAL, "the request's buffer is too long or not mapped");
      if (request.op === Op.RESET_VF && this.kind === "vf") this.reset();
      else reply = { ...request, payload: dispatch(this, request.op, request.payload) ?? echo };
    } catch (error) {
      if (!(error instanceof VirtchnlError)) throw error;
      reply = { ...request, status: error.status, payload: echo };
      reason = error.reason;
    }
    for (const listener of this.exchangeListeners) listener({ request, reply, reason });
    return reply;
  }

  #isVectorRegister(offset: number): boolean {
    return (
      offset >= this.#vectorRegisters &&
      offset < this.#vectorRegisters + this.settings.vectors * VectorRegisters.SPACING
    );
  }
}
