/** The driver's side of PTP: it changes the card's clock over the mailbox, and keeps the data path's model of it true. */
import type { View } from "../../abi/layout.js";
import { join, readList, readStruct } from "../../abi/lists.js";
import { Timebase } from "../../abi/records/driver.js";
import { Op } from "../../abi/virtchnl-constants.js";
import * as messages from "../../abi/virtchnl-ptp.js";
import { ensure } from "../../engine/validation.js";
import type { MailboxClient } from "./mailbox.js";

const { GET_DEVICE_CLK_TIME, SET_DEVICE_CLK_TIME_MB, ADJ_DEVICE_CLK_MB, TX_TSTAMPS_MB } = messages.PtpCap;
const WANTED = GET_DEVICE_CLK_TIME | SET_DEVICE_CLK_TIME_MB | ADJ_DEVICE_CLK_MB | TX_TSTAMPS_MB;
const PARTS_PER_BILLION = 1e9;
/** The two clocks are compared this often, and the quickest comparison counts. */
const COMPARISONS = 3;

export class ClockControl {
  readonly #mailbox: MailboxClient;
  readonly #timebase: View<typeof Timebase>;
  #caps = messages.PtpCaps.decode(messages.PtpCaps.encode({}));
  /** The indexes of the Tx latches that the device offers. */
  latches: readonly number[] = [];

  constructor(mailbox: MailboxClient, timebase: number) {
    this.#mailbox = mailbox;
    this.#timebase = Timebase.at(mailbox.instance, timebase);
  }

  /** In parts per billion. */
  get adjustment(): number {
    return (this.#timebase.rate - 1) * PARTS_PER_BILLION;
  }

  get maxAdjustment(): number {
    return this.#caps.maxAdj;
  }

  /** After each reset, which leaves the clock running. The first vport has the latches. */
  async start(vportId: number): Promise<void> {
    const reply = await this.#mailbox.request(Op.PTP_GET_CAPS, messages.PtpCaps.encode({ caps: WANTED }));
    this.#caps = readStruct(messages.PtpCaps, reply);
    const missing = WANTED & ~this.#caps.caps;
    ensure(missing === 0, `the device does not grant the PTP capabilities 0x${missing.toString(16)}`, Error);
    const offer = await this.#mailbox.request(
      Op.PTP_GET_VPORT_TX_TSTAMP_CAPS,
      messages.PtpLatchCaps.encode({ vportId }),
    );
    this.latches = readList(messages.PtpLatchCaps, messages.PtpLatchCap, offer)[1].map(({ index }) => index);
    // The rate cannot be read, so it is set to what the driver believes.
    await this.tune(this.adjustment);
  }

  read(): bigint {
    this.#mailbox.bus.writeRegister(this.#caps.triggerRegister, 0);
    return this.#captured();
  }

  async set(devTimeNs: bigint): Promise<void> {
    await this.#mailbox.request(Op.PTP_SET_DEV_CLK_TIME, messages.PtpTime.encode({ devTimeNs }));
    this.#compare();
  }

  async step(nanos: bigint): Promise<void> {
    await this.#mailbox.request(Op.PTP_ADJ_DEV_CLK_TIME, messages.PtpStep.encode({ delta: BigInt.asUintN(64, nanos) }));
    this.#compare();
  }

  async tune(adjustment: number): Promise<void> {
    const incval = Math.round(Number(this.#caps.baseIncval) * (1 + adjustment / PARTS_PER_BILLION));
    await this.#mailbox.request(Op.PTP_ADJ_DEV_CLK_FINE, messages.PtpIncrement.encode({ incval: BigInt(incval) }));
    this.adopt(incval);
  }

  /** For a clock that runs with this increment now. */
  adopt(increment: number): void {
    this.#timebase.rate = increment / Number(this.#caps.baseIncval);
    this.#compare();
  }

  /** The time with these low 32 bits that is nearest to what the card's clock read at a time on the engine's. */
  widen(low: bigint, engineTime: number): bigint {
    const { origin, nanos, rate } = this.#timebase;
    const near = nanos + BigInt(Math.round((engineTime - origin) * rate));
    return BigInt.asUintN(64, near + BigInt.asIntN(32, low - near));
  }

  /** Empties a latch, and returns the time that it held. */
  async takeLatch(vportId: number, index: number): Promise<bigint | undefined> {
    const request = join([messages.PtpLatches.encode({ vportId, count: 1 }), messages.PtpLatch.encode({ index })]);
    const reply = await this.#mailbox.request(Op.PTP_GET_VPORT_TX_TSTAMP, request);
    const [, [latch]] = readList(messages.PtpLatches, messages.PtpLatch, reply);
    return latch?.valid ? this.widen(latch.tstamp, this.#mailbox.instance.now()) : undefined;
  }

  #captured(): bigint {
    const { bus } = this.#mailbox;
    const [low, high] = [bus.readRegister(this.#caps.timeLowRegister), bus.readRegister(this.#caps.timeHighRegister)];
    return (BigInt(high >>> 0) << 32n) | BigInt(low >>> 0);
  }

  /** The engine's clock is read first. So the model may be a little ahead of the card, and no departure is early. */
  #compare(): void {
    const { instance, bus } = this.#mailbox;
    let least = Number.POSITIVE_INFINITY;
    for (let round = 0; round < COMPARISONS; round++) {
      const origin = instance.now();
      bus.writeRegister(this.#caps.triggerRegister, 0);
      const delay = instance.now() - origin;
      if (delay >= least) continue;
      least = delay;
      Object.assign(this.#timebase, { origin, nanos: this.#captured() });
    }
  }
}
