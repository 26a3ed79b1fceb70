import { BuiltInWire } from "../nic/built-in-wire.js";
import { Backend, type CardLink } from "../wires/backend.js";
import { backendOf } from "../wires/choose.js";
import type { AnyWire, Wire } from "../wires/wire.js";

/** Keeps a wire away from a NIC until that NIC is the one that counts. If it never is, the wire is not even closed. */
class Gate extends Backend {
  override readonly takesRequests: boolean;
  readonly #inner: Backend;
  #isOpen = false;

  constructor(readonly wire: AnyWire) {
    const inner = backendOf(wire);
    super(inner.name);
    this.#inner = inner;
    this.takesRequests = inner.takesRequests;
  }

  override get retryMillis(): number {
    return this.#inner.retryMillis;
  }

  /** While the NIC is paused. */
  open(): void {
    this.#inner.plug(this.link as CardLink);
    this.#isOpen = true;
    this.watch();
  }

  send(link: CardLink): number {
    return this.#isOpen ? this.#inner.send(link) : 0;
  }

  receive(link: CardLink): number {
    return this.#isOpen ? this.#inner.receive(link) : 0;
  }

  override watch(): void {
    if (this.#isOpen) this.#inner.watch();
  }

  override collectDrops(): void {
    if (this.#isOpen) this.#inner.collectDrops();
  }

  protected onPlug(): void {}

  protected override async onClose(): Promise<void> {
    if (this.#isOpen && this.#inner.link === this.link) await this.#inner.close();
  }
}

/** A wire that has been through a gate before gets a new one in its place. */
export function gate(wire: AnyWire): Wire & { open(): void } {
  const isGated = wire instanceof BuiltInWire && wire.backend instanceof Gate;
  const backend = new Gate(isGated ? wire.backend.wire : wire);
  return Object.assign(new BuiltInWire(backend), { open: (): void => backend.open() });
}
