import { Op, Status } from "../abi/virtchnl-constants.js";
import type { PciFunction } from "../device/pci/function.js";
import { MAX_WAITING_REPLIES, type Message } from "../device/virtchnl/mailbox.js";
import { NANOS_PER_MILLI } from "../engine/units.js";
import type { FaultConfig } from "./fault-settings.js";
import { Random } from "./random.js";

/** DPDK cannot take a reply without a payload. */
const FILLER = new Uint8Array(8);

/** Makes one function's mailbox replies late, failed or lost. */
export class MailboxFaults {
  #late: { due: number; reply: Message }[] = [];

  constructor(readonly owner: PciFunction) {
    owner.resetListeners.add(() => {
      this.#late = [];
    });
  }

  get due(): number {
    return this.#late[0]?.due ?? Number.POSITIVE_INFINITY;
  }

  /** Replies that are being held are sent at the next `release`. */
  configure(config: FaultConfig | undefined): void {
    for (const late of this.#late) late.due = 0;
    this.owner.interceptRequest = undefined;
    if (!config || !(config.mailboxDelay || config.mailboxFailure || config.mailboxLoss)) return;
    const random = new Random(config.seed, this.owner.id);
    this.owner.interceptRequest = (request: Message, handle: () => Message | undefined): Message | undefined => {
      const [fails, isLost] = [random.happens(config.mailboxFailure), random.happens(config.mailboxLoss)];
      const payload = request.payload.length > 0 ? request.payload : FILLER;
      // RESET_VF has no reply that could say it failed.
      const reply = fails && request.op !== Op.RESET_VF ? { ...request, status: Status.ERR_EIO, payload } : handle();
      if (!reply || isLost) return undefined;
      if (config.mailboxDelay === 0) return reply;
      this.#late.push({ due: this.owner.engine.now() + config.mailboxDelay * NANOS_PER_MILLI, reply });
      // A driver that floods the mailbox must not make this grow: it gets the oldest reply early.
      return this.#late.length > MAX_WAITING_REPLIES ? this.#late.shift()?.reply : undefined;
    };
  }

  release(now: number): void {
    while (this.due <= now) for (const { reply } of this.#late.splice(0, 1)) this.owner.post(reply);
  }
}
