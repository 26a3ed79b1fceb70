/** The two mailbox rings and their registers. What the messages mean is in virtchnl/. */
import { Idpf } from "../../abi/descriptors.js";
import { type MailboxRegister, PfMailbox, Register } from "../../abi/registers.js";
import { MailboxFlag, MailboxOpcode, OP_MASK } from "../../abi/virtchnl-constants.js";
import { MailboxDescriptor } from "../../abi/virtchnl-messages.js";
import type { Dma } from "../pci/dma.js";

export interface Message {
  readonly op: number;
  readonly status: number;
  /** Bytes 16 to 23 of the descriptor, which a reply echoes. */
  readonly parameter: number;
  readonly cookie: number;
  readonly payload: Uint8Array;
}

export interface MailboxOwner {
  /** The payload is undefined if the descriptor's buffer is too long or not mapped. */
  handleRequest(request: Omit<Message, "payload">, payload: Uint8Array | undefined): void;
  mailboxWritten(): void;
  mailboxFailed(reason: string): void;
}

type RingName = "ATQ" | "ARQ";

/** A driver that takes no replies gets no more requests served, so this bounds what it can make the device hold. */
export const MAX_WAITING_REPLIES = 64;
const FLAGS_BYTES = 2;

function blankRegisters(): Record<MailboxRegister, number> {
  return Object.fromEntries(Object.keys(PfMailbox).map((name) => [name, 0])) as Record<MailboxRegister, number>;
}

function addressOf(high: number, low: number): bigint {
  return (BigInt(high) << 32n) | BigInt(low);
}

function isRequest(slot: Uint8Array | undefined): boolean {
  if (!slot) return false;
  const { opcode, flags } = MailboxDescriptor.decode(slot);
  return opcode === MailboxOpcode.cp && !(flags & MailboxFlag.DD);
}

export class Mailbox {
  registers = blankRegisters();
  /** Replies and events for which the driver has not posted a buffer yet. */
  waiting: Message[] = [];

  constructor(
    readonly dma: Dma,
    readonly owner: MailboxOwner,
  ) {}

  write(name: MailboxRegister, value: number): void {
    this.registers[name] = value;
    // A VF's driver starts again without a reset, and may never write the send tail while it does.
    // It moves the head first, when the other registers still describe a ring that it has freed.
    if (name === "ATQH" || name === "ATQLEN") this.registers.ATQT = this.registers.ATQH;
    if (name === "ARQLEN") this.waiting = [];
  }

  /** A zero length register is how a driver learns of the reset. */
  reset(): void {
    this.registers = blankRegisters();
    this.waiting = [];
  }

  /** Requests that the driver has posted and the device has not taken. */
  get backlog(): number {
    return this.#owned("ATQ");
  }

  serve(): void {
    this.deliver();
    while (this.backlog > 0 && this.waiting.length < MAX_WAITING_REPLIES) {
      const slot = this.#slot("ATQ");
      const bytes = this.dma.read(slot, MailboxDescriptor.bytes);
      // Newer Linux starts again by zeroing the tail, which looks like a wrap over the ring that it has freed.
      if (this.registers.ATQT === 0 && !isRequest(bytes)) {
        this.registers.ATQH = 0;
        return;
      }
      if (!bytes) {
        this.#fail("ATQ", "the mailbox's send ring is not mapped");
        return;
      }
      const descriptor = MailboxDescriptor.decode(bytes);
      const length = descriptor.flags & MailboxFlag.BUF ? descriptor.length : 0;
      const buffer = addressOf(descriptor.addressHigh, descriptor.addressLow);
      const payload = length <= Idpf.CTLQ_MAX_BUF_LEN ? this.dma.read(buffer, length) : undefined;
      const done = { ...descriptor, result: 0, flags: descriptor.flags | MailboxFlag.DD | MailboxFlag.CMP };
      if (!this.#writeBack("ATQ", slot, MailboxDescriptor.encode(done))) return;
      const { parameter, cookie } = descriptor;
      this.owner.handleRequest({ op: descriptor.op & OP_MASK, status: 0, parameter, cookie }, payload);
    }
  }

  /** Only an event can find the line full, and a later one of its kind says more than the oldest. */
  post(message: Message): void {
    if (this.waiting.length >= 2 * MAX_WAITING_REPLIES) this.waiting.splice(MAX_WAITING_REPLIES, 1);
    this.waiting.push(message);
  }

  deliver(): void {
    for (let message = this.waiting[0]; message && this.#owned("ARQ") > 0; message = this.waiting[0]) {
      const slot = this.#slot("ARQ");
      const bytes = this.dma.read(slot, MailboxDescriptor.bytes);
      if (!bytes) {
        this.#fail("ARQ", "the mailbox's receive ring is not mapped");
        return;
      }
      const { addressHigh, addressLow, length: room } = MailboxDescriptor.decode(bytes);
      const payload = message.payload.subarray(0, room);
      if (!this.dma.write(addressOf(addressHigh, addressLow), payload)) {
        this.#fail("ARQ", "a mailbox receive buffer is not mapped");
        return;
      }
      const flags = MailboxFlag.DD | MailboxFlag.CMP | MailboxFlag.BUF;
      const reply = {
        ...message,
        flags,
        opcode: MailboxOpcode.peer_drv,
        length: payload.length,
        addressHigh,
        addressLow,
      };
      if (!this.#writeBack("ARQ", slot, MailboxDescriptor.encode(reply))) return;
      this.waiting.shift();
      this.owner.mailboxWritten();
    }
  }

  #size(ring: RingName): number {
    const length = this.registers[`${ring}LEN`];
    const isUsable = length & Register.PF_FW_ATQLEN_ATQENABLE_M && !(length & Register.PF_FW_ATQLEN_ATQCRIT_M);
    return isUsable ? length & Register.PF_FW_ATQLEN_ATQLEN_M : 0;
  }

  /** The device owns the slots from the head up to the tail. */
  #owned(ring: RingName): number {
    const size = this.#size(ring);
    const [head, tail] = [this.registers[`${ring}H`], this.registers[`${ring}T`]];
    return head < size ? ((tail % size) + size - head) % size : 0;
  }

  #slot(ring: RingName): bigint {
    const base = addressOf(this.registers[`${ring}BAH`], this.registers[`${ring}BAL`]);
    return BigInt.asUintN(64, base + BigInt(this.registers[`${ring}H`] * MailboxDescriptor.bytes));
  }

  /** The flags go last: they tell the driver that the rest is there. */
  #writeBack(ring: RingName, slot: bigint, descriptor: Uint8Array): boolean {
    const isWritten =
      this.dma.write(slot + BigInt(FLAGS_BYTES), descriptor.subarray(FLAGS_BYTES)) &&
      this.dma.write(slot, descriptor.subarray(0, FLAGS_BYTES));
    if (isWritten) this.registers[`${ring}H`] = (this.registers[`${ring}H`] + 1) % this.#size(ring);
    else this.#fail(ring, "a mailbox ring is not writable");
    return isWritten;
  }

  /** The ring stays dead until its length register is written again. */
  #fail(ring: RingName, reason: string): void {
    this.registers[`${ring}LEN`] = (this.registers[`${ring}LEN`] | Register.PF_FW_ATQLEN_ATQCRIT_M) >>> 0;
    this.owner.mailboxFailed(reason);
  }
}
