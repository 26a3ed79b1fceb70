/** A plain driver for tests, with hand-written descriptors and no checks, so that it can do what ours never would. */
import {
  BaseCommand,
  BaseTx,
  FlexCommand,
  FlexContextCommand,
  FlexTx,
  FlexTxContext,
  FlowCommand,
  FlowTx,
  Idpf,
  RxBuffer,
  RxCompletion,
  Rxdid,
  RxField,
  SingleRxBuffer,
  TxCompletion,
  TxField,
  TxType,
} from "../../src/abi/descriptors.js";
import { alignUp, type Values } from "../../src/abi/layout.js";
import { join, readList } from "../../src/abi/lists.js";
import { WireMode } from "../../src/abi/records/worker.js";
import { type MailboxRegister, Register, registersOf } from "../../src/abi/registers.js";
import { MailboxFlag, MailboxOpcode, nameOf, Op, QueueType, Virtchnl } from "../../src/abi/virtchnl-constants.js";
import * as messages from "../../src/abi/virtchnl-messages.js";
import { Device } from "../../src/device/device.js";
import type { PciFunction } from "../../src/device/pci/function.js";
import { Engine } from "../../src/engine/engine.js";

const PAGE = 4096;
const GUARD = 0xa5;
const SLOTS = 16;
const BUFFER_BYTES = 2048;

/** A card with no function, on a clock that moves only when the test sets `clock.now`. */
export function bareDevice(wireMode: number = WireMode.LOOPBACK) {
  const clock = { now: 0 };
  const device = new Device(new Engine({ clock: () => clock.now }), { workers: 0, wireMode });
  return { device, clock };
}

export interface RawSetup {
  model?: "flow" | "queue" | "single";
  /** Of the Tx and Rx rings. Default 64. */
  ringSize?: number;
  /** Default: four times, and half of, `ringSize`. */
  completionRingSize?: number;
  bufferRingSize?: number;
  caps?: Partial<Values<typeof messages.Capabilities>>;
  txInfo?: Partial<Values<typeof messages.TxQueueInfo>>;
  rxInfo?: Partial<Values<typeof messages.RxQueueInfo>>;
  promiscuous?: boolean;
}

export interface RawRing {
  base: bigint;
  size: number;
  stride: number;
  /** The tail register's offset. */
  doorbell: number;
  /** Descriptors written or read so far. */
  count: number;
}

export interface RawReply {
  op: number;
  status: number;
  payload: Uint8Array;
}

export interface DataFlags {
  tag?: number;
  eop?: boolean;
  /** RE under flow scheduling, otherwise RS. */
  report?: boolean;
  checksum?: boolean;
}

export function tsoContext(payloadBytes: number, headerBytes: number, mss: number): Uint8Array {
  return FlexTxContext.encode({
    payloadBytes,
    headerBytes,
    mss,
    command: TxType.FLEX_TSO_CTX | FlexContextCommand.TSO,
  });
}

/** One queue pair. Requests are answered at once, so make them before any worker thread starts. */
export class RawDriver {
  static readonly IOVA = 1n << 40n;
  /** Its memory: where it lies in the engine, between two guard pages, and on the bus. */
  readonly address: number;
  readonly iova = RawDriver.IOVA;
  readonly events: RawReply[] = [];
  model: RawSetup["model"] = "flow";
  vportId = 0;
  mac = "";
  tx!: RawRing;
  completionRing!: RawRing;
  rx!: RawRing;
  /** The one buffer queue; in the single-queue model the Rx ring, with a count of its own. */
  bufferRing!: RawRing;
  #used = 0;
  #mailbox = { ATQ: 0n, ARQ: 0n, request: 0n, replies: 0n, sent: 0, taken: 0 };
  #txBuffers = 0n;
  #rxBuffers = 0n;

  constructor(
    readonly fn: PciFunction,
    readonly bytes = 1 << 20,
  ) {
    this.address = fn.engine.allocate(bytes + 2 * PAGE, PAGE) + PAGE;
    for (const guard of this.#guards()) guard.fill(GUARD);
    this.map();
    this.openMailbox();
  }

  /** Whether these bytes seem to come from a guard page. */
  static holdsGuardBytes(bytes: Uint8Array): boolean {
    return Buffer.from(bytes).includes(Buffer.alloc(12, GUARD));
  }

  map(): void {
    const { iova, bytes, address } = this;
    this.fn.dma.map({ iova, length: BigInt(bytes), address, readable: true, writable: true });
  }

  /** Once its memory is no longer mapped. */
  dispose(): void {
    this.fn.engine.free(this.address - PAGE);
  }

  get guardsAreWhole(): boolean {
    return this.#guards().every((guard) => guard.every((byte) => byte === GUARD));
  }

  /** A live view. */
  at(iova: bigint, length: number): Uint8Array {
    const start = this.address + Number(iova - this.iova);
    return this.fn.engine.bytes.subarray(start, start + length);
  }

  allocate(length: number): bigint {
    const start = this.#used;
    this.#used = alignUp(start + length, 64);
    if (this.#used > this.bytes) throw new Error("the raw driver's memory is used up");
    this.at(this.iova + BigInt(start), length).fill(0);
    return this.iova + BigInt(start);
  }

  place(bytes: Uint8Array): bigint {
    const iova = this.allocate(bytes.length);
    this.at(iova, bytes.length).set(bytes);
    return iova;
  }

  /** Starts afresh, as after a reset: everything allocated so far is forgotten. */
  openMailbox(): void {
    this.#used = 0;
    const [ATQ, ARQ] = [this.allocate(SLOTS * 32), this.allocate(SLOTS * 32)];
    this.#mailbox = {
      ATQ,
      ARQ,
      request: this.allocate(2 * PAGE),
      replies: this.allocate(SLOTS * PAGE),
      sent: 0,
      taken: 0,
    };
    for (let slot = 0; slot < SLOTS; slot++) this.#postReplyBuffer(slot);
    for (const ring of ["ARQ", "ATQ"] as const) {
      const { addressHigh, addressLow } = split(this.#mailbox[ring]);
      this.writeMailbox(`${ring}LEN`, 0);
      this.writeMailbox(`${ring}H`, 0);
      this.writeMailbox(`${ring}BAL`, addressLow);
      this.writeMailbox(`${ring}BAH`, addressHigh);
      this.writeMailbox(`${ring}LEN`, SLOTS + Register.PF_FW_ATQLEN_ATQENABLE_M);
    }
    this.writeMailbox("ARQT", SLOTS - 1);
  }

  writeMailbox(name: MailboxRegister, value: number): void {
    this.fn.writeRegister(registersOf(this.fn.kind).mailbox[name], value);
  }

  /** Undefined if no reply came. `fields` go into the descriptor as they are. */
  request(op: number, payload: Uint8Array, fields: Partial<Values<typeof messages.MailboxDescriptor>> = {}) {
    const box = this.#mailbox;
    this.at(box.request, payload.length).set(payload);
    const flags = MailboxFlag.BUF | MailboxFlag.RD;
    const descriptor = {
      flags,
      opcode: MailboxOpcode.cp,
      op,
      length: payload.length,
      ...split(box.request),
      ...fields,
    };
    this.at(box.ATQ + BigInt((box.sent++ % SLOTS) * 32), 32).set(messages.MailboxDescriptor.encode(descriptor));
    this.writeMailbox("ATQT", box.sent % SLOTS);
    return this.replies()[0];
  }

  /** What has arrived, but for events, which are added to `events`. */
  replies(): RawReply[] {
    const box = this.#mailbox;
    const replies: RawReply[] = [];
    while (replies.length < 8 * SLOTS) {
      const slot = box.taken % SLOTS;
      const { flags, op, status, length } = messages.MailboxDescriptor.decode(this.at(box.ARQ + BigInt(slot * 32), 32));
      if (!(flags & MailboxFlag.DD)) break;
      const payload = this.at(box.replies + BigInt(slot * PAGE), length).slice();
      (op === Op.EVENT ? this.events : replies).push({ op, status, payload });
      this.#postReplyBuffer(slot);
      box.taken++;
      this.writeMailbox("ARQT", slot);
    }
    return replies;
  }

  /** A request that must succeed. */
  call(op: number, ...parts: Uint8Array[]): Uint8Array {
    const reply = this.request(op, join(parts));
    if (reply?.status !== 0) throw new Error(`${nameOf(Op, op)} gave status ${reply?.status}`);
    return reply.payload;
  }

  negotiate(caps: RawSetup["caps"] = {}): void {
    this.call(Op.VERSION, messages.Version.encode({ major: 2 }));
    this.call(Op.GET_CAPS, messages.Capabilities.encode(caps));
  }

  /** From VERSION to ENABLE_VPORT. No Rx buffer is posted yet. */
  bringUp(setup: RawSetup = {}): this {
    const { ringSize = 64, completionRingSize = 4 * ringSize, bufferRingSize = ringSize >> 1 } = setup;
    this.model = setup.model ?? "flow";
    const isSplit = this.model !== "single";
    const model = Number(isSplit);
    this.negotiate(setup.caps);
    const shape = { txqModel: model, rxqModel: model, numTxQ: 1, numRxQ: 1, numTxComplq: 1, numRxBufq: 1 };
    const reply = this.call(Op.CREATE_VPORT, messages.CreateVport.encode(shape));
    const [{ vportId, defaultMacAddr }, chunks] = readList(messages.CreateVport, messages.QueueRegisterChunk, reply);
    this.vportId = vportId;
    this.mac = [...defaultMacAddr].map((byte) => byte.toString(16).padStart(2, "0")).join(":");
    const ring = (type: number, size: number, stride: number): RawRing => {
      const doorbell = Number(chunks.find((chunk) => chunk.type === type)?.qtailRegStart ?? 0);
      return { base: this.allocate(size * stride), size, stride, doorbell, count: 0 };
    };
    this.tx = ring(QueueType.TX, ringSize, FlowTx.bytes);
    this.completionRing = ring(QueueType.TX_COMPLETION, completionRingSize, TxCompletion.bytes);
    this.rx = ring(QueueType.RX, ringSize, RxCompletion.bytes);
    this.bufferRing = isSplit ? ring(QueueType.RX_BUFFER, bufferRingSize, RxBuffer.bytes) : { ...this.rx };
    this.#txBuffers = this.allocate(ringSize * BUFFER_BYTES);
    this.#rxBuffers = this.allocate(this.bufferRing.size * BUFFER_BYTES);

    const count = isSplit ? 2 : 1;
    const where = (type: number, { base, size }: RawRing) => ({ type, model, dmaRingAddr: base, ringLen: size });
    const tx = { schedMode: Number(this.model === "flow"), ...setup.txInfo };
    const txInfos = [where(QueueType.TX, this.tx), where(QueueType.TX_COMPLETION, this.completionRing)];
    this.call(
      Op.CONFIG_TX_QUEUES,
      messages.ConfigTxQueues.encode({ vportId, count }),
      ...txInfos.slice(0, count).map((info) => messages.TxQueueInfo.encode({ ...info, ...tx })),
    );
    const rx = {
      descIds: BigInt(Rxdid.FLEX_SPLITQ_M),
      dataBufferSize: BUFFER_BYTES,
      maxPktSize: Idpf.MAX_FRAME_SIZE,
      ...setup.rxInfo,
    };
    const rxInfos = [where(QueueType.RX, this.rx), where(QueueType.RX_BUFFER, this.bufferRing)];
    this.call(
      Op.CONFIG_RX_QUEUES,
      messages.ConfigRxQueues.encode({ vportId, count }),
      ...rxInfos.slice(0, count).map((info) => messages.RxQueueInfo.encode({ ...info, ...rx })),
    );
    this.call(Op.ENABLE_QUEUES, this.allQueues());
    const flags = setup.promiscuous ? Virtchnl.UNICAST_PROMISC : 0;
    if (flags) this.call(Op.CONFIG_PROMISCUOUS_MODE, messages.Promiscuous.encode({ vportId, flags }));
    this.call(Op.ENABLE_VPORT, messages.VportId.encode({ vportId }));
    return this;
  }

  /** The message for ENABLE_QUEUES, DISABLE_QUEUES and DEL_QUEUES. */
  allQueues(): Uint8Array {
    const types = Object.values(QueueType).slice(0, this.model === "single" ? 2 : 4);
    return join([
      messages.QueueSelection.encode({ vportId: this.vportId, count: types.length }),
      ...types.map((type) => messages.QueueChunk.encode({ type, numQueues: 1 })),
    ]);
  }

  slot(ring: RawRing, index: number): Uint8Array {
    return this.at(ring.base + BigInt((index % ring.size) * ring.stride), ring.stride);
  }

  /** Writes descriptors at a ring's tail, and moves the tail. */
  post(ring: RawRing, ...descriptors: Uint8Array[]): void {
    for (const descriptor of descriptors) this.slot(ring, ring.count++).set(descriptor);
    this.fn.writeRegister(ring.doorbell, ring.count % ring.size);
  }

  /** A Tx data descriptor of the queue's model. */
  data(buffer: bigint, length: number, { tag = 0, eop = true, report, checksum }: DataFlags = {}): Uint8Array {
    const bits = (end: number, wants: number, sums: number) =>
      (eop ? end : 0) | (report ? wants : 0) | (checksum ? sums : 0);
    if (this.model === "flow") {
      const command = TxType.FLEX_FLOW_SCHE | bits(FlowCommand.CMD_EOP, FlowCommand.CMD_RE, FlowCommand.CMD_CS_EN);
      return FlowTx.encode({ buffer, length, tag, command });
    }
    if (this.model === "queue") {
      const command = bits(FlexCommand.EOP, FlexCommand.RS, FlexCommand.CS_EN) << TxField.FLEX_TXD_QW1_CMD_S;
      return FlexTx.encode({ buffer, length, command: TxType.FLEX_L2TAG1_L2TAG2 | command });
    }
    const command = bits(BaseCommand.EOP, BaseCommand.RS, BaseCommand.IIPT_IPV4_CSUM | BaseCommand.L4T_EOFT_TCP);
    const word = BigInt(command << TxField.TXD_QW1_CMD_S) | (BigInt(length) << BigInt(TxField.TXD_QW1_TX_BUF_SZ_S));
    return BaseTx.encode({ buffer, word });
  }

  /** Posts a frame of up to 2048 bytes from its ring slot's buffer, with the slot as its tag. */
  send(frame: Uint8Array, flags: DataFlags = {}): void {
    const slot = this.tx.count % this.tx.size;
    const buffer = this.#txBuffers + BigInt(slot * BUFFER_BYTES);
    this.at(buffer, frame.length).set(frame);
    this.post(this.tx, this.data(buffer, frame.length, { tag: slot, ...flags }));
  }

  /** The Tx completions since the last call. */
  completions(): { kind: number; value: number }[] {
    const ring = this.completionRing;
    const found = [];
    for (; ; ring.count++) {
      const { kindWord, value } = TxCompletion.decode(this.slot(ring, ring.count));
      if (kindWord >> TxField.TXD_COMPLQ_GEN_S !== phaseOf(ring)) return found;
      found.push({ kind: (kindWord & TxField.TXD_COMPLQ_COMPL_TYPE_M) >> TxField.TXD_COMPLQ_COMPL_TYPE_S, value });
    }
  }

  /** Posts each ring slot's own buffer, with the slot as its id. By default, as many as the ring holds. */
  postBuffers(count = this.bufferRing.size - 1): this {
    const ring = this.bufferRing;
    const descriptors = Array.from({ length: count }, (_, at) => {
      const id = (ring.count + at) % ring.size;
      const payload = this.#rxBuffers + BigInt(id * BUFFER_BYTES);
      return this.model === "single" ? SingleRxBuffer.encode({ payload }) : RxBuffer.encode({ id, payload });
    });
    this.post(ring, ...descriptors);
    return this;
  }

  /** The contents of each buffer from `postBuffers` that has been filled since the last call. As many are posted again. */
  receive(): Uint8Array[] {
    const frames = [];
    for (; ; this.rx.count++) {
      const slot = this.slot(this.rx, this.rx.count);
      const { lengthWord, statusLow, bufferId } = RxCompletion.decode(slot);
      const isSingle = this.model === "single";
      if (isSingle ? !(statusLow & 1) : ((lengthWord >> RxField.GEN_S) & 1) !== phaseOf(this.rx)) break;
      const id = isSingle ? this.rx.count % this.rx.size : bufferId;
      frames.push(this.at(this.#rxBuffers + BigInt(id * BUFFER_BYTES), lengthWord & RxField.LEN_PBUF_M).slice());
      if (isSingle) slot.fill(0);
    }
    this.postBuffers(frames.length);
    return frames;
  }

  #guards(): Uint8Array[] {
    return [this.at(this.iova - BigInt(PAGE), PAGE), this.at(this.iova + BigInt(this.bytes), PAGE)];
  }

  #postReplyBuffer(slot: number): void {
    const buffer = split(this.#mailbox.replies + BigInt(slot * PAGE));
    const descriptor = messages.MailboxDescriptor.encode({ flags: MailboxFlag.BUF, length: PAGE, ...buffer });
    this.at(this.#mailbox.ARQ + BigInt(slot * 32), 32).set(descriptor);
  }
}

function phaseOf({ count, size }: RawRing): number {
  return 1 - (Math.floor(count / size) % 2);
}

function split(iova: bigint) {
  return { addressHigh: Number(iova >> 32n), addressLow: Number(BigInt.asUintN(32, iova)) };
}
