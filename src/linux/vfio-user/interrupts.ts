import { closeSync } from "node:fs";
import { isEventfd, signalEventfd } from "../eventfd.js";
import { fieldsOf, IndexInfo, IrqFlag, IrqIndex, invalid, type Message, type Reply, SetIrqs } from "./protocol.js";

const INFO_EVENTFD = 0x1;

/** The eventfds by which one client takes a function's MSI-X vectors. The client does the masking. */
export class Interrupts {
  readonly #eventfds = new Map<number, number>();
  /** Vectors that fired with no eventfd. A vector disables itself on firing, so losing one stalls its queues. */
  readonly #pending = new Set<number>();
  readonly #vectorCount: number;

  constructor(vectorCount: number) {
    this.#vectorCount = vectorCount;
  }

  signal(vector: number): void {
    const eventfd = this.#eventfds.get(vector);
    if (eventfd === undefined) this.#pending.add(vector);
    else signalEventfd(eventfd);
  }

  info(request: Buffer): Reply {
    const { index } = fieldsOf(IndexInfo, request);
    const count = this.#countOf(index);
    return { payload: IndexInfo.encode({ argsz: IndexInfo.bytes, flags: count ? INFO_EVENTFD : 0, index, count }) };
  }

  set({ payload, fds }: Message): void {
    const { flags, index, start, count } = fieldsOf(SetIrqs, payload);
    const available = this.#countOf(index);
    if (start + count > available) throw invalid(`interrupt type ${index} has only ${available} vectors`);
    const vectors = Array.from({ length: count }, (_, offset) => start + offset);
    switch (flags) {
      case IrqFlag.trigger | IrqFlag.eventfd:
        this.#assign(vectors, fds);
        break;
      case IrqFlag.trigger | IrqFlag.none:
        if (count === 0 && index === IrqIndex.msix) this.close();
        for (const vector of vectors) this.signal(vector);
        break;
      case IrqFlag.trigger | IrqFlag.bool: {
        const chosen = payload.subarray(SetIrqs.bytes);
        if (chosen.length < count) throw invalid(`${chosen.length} flags came for ${count} vectors`);
        for (const vector of vectors) if (chosen[vector - start]) this.signal(vector);
        break;
      }
      default:
        throw invalid(`interrupt flags 0x${flags.toString(16)} are not supported`);
    }
  }

  forgetPending(): void {
    this.#pending.clear();
  }

  close(): void {
    for (const vector of this.#eventfds.keys()) this.#release(vector);
    this.forgetPending();
  }

  #countOf(index: number): number {
    if (index >= IrqIndex.count) throw invalid(`there is no interrupt type ${index}`);
    return index === IrqIndex.msix ? this.#vectorCount : 0;
  }

  /** With no descriptors, the vectors lose theirs. */
  #assign(vectors: number[], fds: number[]): void {
    if (fds.length !== 0 && fds.length !== vectors.length) {
      throw invalid(`${fds.length} descriptors came for ${vectors.length} vectors`);
    }
    if (!fds.every(isEventfd)) throw invalid("an interrupt's descriptor is not an eventfd");
    for (const vector of vectors) {
      this.#release(vector);
      const fd = fds.shift();
      if (fd === undefined) continue;
      this.#eventfds.set(vector, fd);
      if (this.#pending.delete(vector)) this.signal(vector);
    }
  }

  #release(vector: number): void {
    const eventfd = this.#eventfds.get(vector);
    if (eventfd !== undefined) closeSync(eventfd);
    this.#eventfds.delete(vector);
  }
}
