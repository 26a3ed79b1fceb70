/** The driver's end of the mailbox. One request is open at a time. */

import { Idpf } from "../../abi/descriptors.js";
import { type MailboxRegister, Register, registersOf } from "../../abi/registers.js";
import { MailboxFlag, MailboxOpcode, nameOf, OP_MASK, Op, Status } from "../../abi/virtchnl-constants.js";
import { MailboxDescriptor } from "../../abi/virtchnl-messages.js";
import type { Bus } from "../../engine/bus.js";
import type { Instance } from "../../engine/instance.js";
import { delay } from "../../engine/timers.js";
import { NANOS_PER_MILLI } from "../../engine/units.js";
import { DeviceLostError } from "../errors.js";
import type { MailboxPlan } from "../memory/layout.js";
import { busAddress } from "../memory/records.js";
import { refusalOf } from "./refusals.js";

const SLOTS = Idpf.DFLT_MBX_Q_LEN;
const COOKIE_MASK = 0xffff;
/** Both real drivers allow this long for their most urgent requests. */
const REPLY_MILLIS = 2000;
/** How often one request is sent before the device counts as lost. */
const ATTEMPTS = 8;
/** Operations that would fail or be carried out twice if they were sent again after a lost reply. */
const UNREPEATABLE: readonly number[] = [
  Op.CREATE_VPORT,
  Op.DESTROY_VPORT,
  Op.ADD_QUEUES,
  Op.DEL_QUEUES,
  Op.ALLOC_VECTORS,
  Op.DEALLOC_VECTORS,
  Op.ADD_FLOW_RULE,
  Op.DEL_FLOW_RULE,
];

export interface MailboxState {
  sendNext: number;
  receiveNext: number;
  cookie: number;
}

interface Reply {
  readonly op: number;
  readonly cookie: number;
  readonly status: number;
  readonly payload: Uint8Array;
}

/** Looks every millisecond. Looks are counted as well as timed, since the clock may be a simulated one that stands still. */
export async function waitUntil(instance: Instance, millis: number, isDone: () => boolean): Promise<boolean> {
  const deadline = instance.now() + millis * NANOS_PER_MILLI;
  // A busy event loop must not pass for a silent device.
  const leastLooks = 20;
  for (let looks = 0; !isDone(); looks++) {
    if (looks > leastLooks && (looks > millis || instance.now() > deadline)) return false;
    await delay(1);
  }
  return true;
}

export class MailboxClient {
  state: MailboxState = { sendNext: 0, receiveNext: 0, cookie: 0 };
  onEvent: (payload: Uint8Array) => void = () => {};
  /** Throws if waiting is pointless. */
  checkHealth: () => void = () => {};
  /** How long a request may take, if that is to be less than usual. */
  patienceMillis = Number.POSITIVE_INFINITY;
  #reply: Reply | undefined;

  constructor(
    readonly instance: Instance,
    readonly bus: Bus,
    readonly plan: MailboxPlan,
  ) {}

  /** Clearing this register is how the device announces a reset. */
  get wasReset(): boolean {
    return (this.bus.readRegister(registersOf(this.bus.kind).mailbox.ARQLEN) & Register.PF_FW_ATQLEN_ATQLEN_M) === 0;
  }

  open(): void {
    const { sendRing, receiveRing } = this.plan;
    this.state = { ...this.state, sendNext: 0, receiveNext: 0 };
    this.instance.bytes.fill(0, sendRing, sendRing + SLOTS * MailboxDescriptor.bytes);
    for (let slot = 0; slot < SLOTS; slot++) this.#postBuffer(slot);
    this.#write("ARQT", SLOTS - 1);
    for (const [ring, base] of [
      ["ATQ", sendRing],
      ["ARQ", receiveRing],
    ] as const) {
      const { addressHigh, addressLow } = splitAddress(base);
      this.#write(`${ring}H`, 0);
      this.#write(`${ring}BAL`, addressLow);
      this.#write(`${ring}BAH`, addressHigh);
      this.#write(`${ring}LEN`, SLOTS + Register.PF_FW_ATQLEN_ATQENABLE_M);
    }
  }

  send(op: number, payload: Uint8Array): void {
    const { state, plan } = this;
    const buffer = plan.sendBuffers + state.sendNext * Idpf.CTLQ_MAX_BUF_LEN;
    const flags = payload.length > 0 ? MailboxFlag.BUF | MailboxFlag.RD : 0;
    const descriptor = {
      flags,
      opcode: MailboxOpcode.cp,
      length: payload.length,
      op,
      cookie: state.cookie,
      ...splitAddress(buffer),
    };
    this.instance.bytes.set(payload, buffer);
    this.instance.bytes.set(
      MailboxDescriptor.encode(descriptor),
      plan.sendRing + state.sendNext * MailboxDescriptor.bytes,
    );
    state.sendNext = (state.sendNext + 1) % SLOTS;
    this.#write("ATQT", state.sendNext);
  }

  /** Resolves with the reply's payload. */
  async request(op: number, payload: Uint8Array): Promise<Uint8Array> {
    const name = nameOf(Op, op);
    if (payload.length > Idpf.CTLQ_MAX_BUF_LEN)
      throw new RangeError(`a mailbox message has ${Idpf.CTLQ_MAX_BUF_LEN} bytes at most`);
    // EIO says that the request was not carried out, through no fault of its own.
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      const reply = await this.#exchange(op, payload);
      if (reply.status === Status.SUCCESS) return reply.payload;
      if (reply.status !== Status.ERR_EIO) throw refusalOf(op, reply.status);
    }
    throw new DeviceLostError(`the device failed ${name} ${ATTEMPTS} times`);
  }

  /** Takes what has arrived. A late reply to a request that was given up is passed over. */
  drain(): void {
    const { state, plan, instance } = this;
    for (let taken = 0; taken < SLOTS; taken++) {
      const slot = state.receiveNext;
      const { flags, op, cookie, status, length } = MailboxDescriptor.at(
        instance,
        plan.receiveRing + slot * MailboxDescriptor.bytes,
      );
      if (!(flags & MailboxFlag.DD)) return;
      const buffer = plan.receiveBuffers + slot * Idpf.CTLQ_MAX_BUF_LEN;
      const payload = instance.bytes.slice(buffer, buffer + Math.min(length, Idpf.CTLQ_MAX_BUF_LEN));
      this.#postBuffer(slot);
      state.receiveNext = (slot + 1) % SLOTS;
      this.#write("ARQT", slot);
      if ((op & OP_MASK) === Op.EVENT) this.onEvent(payload);
      else if (cookie === state.cookie) this.#reply = { op: op & OP_MASK, cookie, status, payload };
    }
  }

  /** A repeated request keeps its cookie, so that the first one's reply still counts if it was only late. */
  async #exchange(op: number, payload: Uint8Array): Promise<Reply> {
    this.state.cookie = (this.state.cookie + 1) & COOKIE_MASK;
    this.#reply = undefined;
    const answer = (): Reply | undefined => (this.#reply?.op === op ? this.#reply : undefined);
    const isOver = (): boolean => {
      this.checkHealth();
      this.drain();
      return answer() !== undefined || this.wasReset;
    };
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      if (attempt === 0 || this.#mayRepeat(op)) this.send(op, payload);
      if (await waitUntil(this.instance, Math.min(this.patienceMillis, REPLY_MILLIS) / ATTEMPTS, isOver)) break;
    }
    const reply = answer();
    if (reply) return reply;
    const name = nameOf(Op, op);
    throw new DeviceLostError(
      this.wasReset ? `the device was reset during ${name}` : `the device did not answer ${name}`,
    );
  }

  /** A request that the device has not even taken is not lost. */
  #mayRepeat(op: number): boolean {
    const head = this.bus.readRegister(registersOf(this.bus.kind).mailbox.ATQH);
    return head === this.state.sendNext && !UNREPEATABLE.includes(op);
  }

  #postBuffer(slot: number): void {
    const buffer = this.plan.receiveBuffers + slot * Idpf.CTLQ_MAX_BUF_LEN;
    const descriptor = {
      flags: MailboxFlag.BUF | MailboxFlag.RD,
      length: Idpf.CTLQ_MAX_BUF_LEN,
      ...splitAddress(buffer),
    };
    this.instance.bytes.set(
      MailboxDescriptor.encode(descriptor),
      this.plan.receiveRing + slot * MailboxDescriptor.bytes,
    );
  }

  #write(name: MailboxRegister, value: number): void {
    this.bus.writeRegister(registersOf(this.bus.kind).mailbox[name], value);
  }
}

function splitAddress(address: number): { addressHigh: number; addressLow: number } {
  const iova = busAddress(address);
  return { addressHigh: Number(iova >> 32n), addressLow: Number(BigInt.asUintN(32, iova)) };
}
