import { VirtchnlError } from "../../abi/lists.js";
import type { Mac } from "../../abi/mac.js";
import { Op, Status } from "../../abi/virtchnl-constants.js";
import { InterruptLine } from "../../engine/bus.js";
import type { DriverConfig } from "../config.js";
import type { PortPlan } from "../memory/layout.js";
import type { Lcore } from "../memory/lcore.js";
import { PortRings } from "../memory/rings.js";
import { assertUsable, type Pair, RxQueue, TxQueue, type Waiting } from "../queues/queues.js";
import type { MailboxClient } from "./mailbox.js";
import type { Negotiated } from "./negotiate.js";
import { createVport, initialSettings, type PortGrant, type PortSettings, VportClient } from "./vport.js";

const POLICY_REFUSALS: readonly number[] = [Status.ERR_EPERM, Status.ERR_ENOSPC, Status.ERR_EEXIST];

/** What a port needs of its driver. */
export interface PortHost {
  readonly config: DriverConfig;
  readonly lcore: Lcore;
  readonly mailbox: MailboxClient;
  readonly waiting: Waiting;
  readonly refusal: Error | undefined;
  /** Runs control operations one after another. */
  inTurn<T>(operation: () => Promise<T>): Promise<T>;
}

/** A port's life: created, set up, started, and after a reset all of that again. */
export class PortControl {
  readonly rings: PortRings;
  readonly pairs: readonly Pair[];
  readonly tx: readonly TxQueue[];
  readonly rx: readonly RxQueue[];
  /** Every queue number. */
  readonly all: readonly number[];
  readonly settings: PortSettings;
  vport!: VportClient;
  linkUp = false;

  constructor(
    readonly host: PortHost,
    readonly plan: PortPlan,
    readonly index: number,
  ) {
    const { config, lcore, waiting } = host;
    this.rings = new PortRings(lcore, config, plan);
    this.settings = initialSettings(config);
    this.all = [...plan.senders.keys()];
    const unwired = new InterruptLine(lcore.instance, host.mailbox.bus.wiringOf(0));
    this.pairs = this.all.map(() => ({
      lcore,
      refusal: undefined,
      line: unwired,
      moderation: config.moderation,
      waiting,
    }));
    this.tx = this.pairs.map((pair, queue) => new TxQueue(pair, plan.senders[queue]?.record ?? 0));
    this.rx = this.pairs.map((pair, queue) => new RxQueue(pair, plan.receivers[queue]?.record ?? 0));
    for (const { record } of plan.senders) lcore.senders.add(record);
  }

  /** The queues that the application has not stopped. */
  wanted(direction: "tx" | "rx"): number[] {
    return this.all.filter((index) => !this.settings.stopped[direction].includes(index));
  }

  change<T>(operation: (vport: VportClient) => Promise<T>): Promise<T> {
    return this.host.inTurn(() => operation(this.vport));
  }

  /** Throws if another thread has one of these queue pairs. */
  assertHome(indexes: readonly number[]): void {
    for (const index of indexes) assertUsable(this.pairs[index] as Pair);
  }

  /** Connects the port to a vport that exists. */
  bind(grant: PortGrant, negotiated: Negotiated): void {
    const { mailbox, lcore } = this.host;
    this.vport = new VportClient(mailbox, grant);
    this.rings.bind(this.vport, negotiated.maxBuffers);
    for (const [queue, pair] of this.pairs.entries()) {
      pair.line = new InterruptLine(lcore.instance, mailbox.bus.wiringOf(this.#firstVector(negotiated) + queue));
    }
  }

  async start(negotiated: Negotiated): Promise<void> {
    const { settings, rings } = this;
    this.bind(await createVport(this.host.mailbox, this.host.config, this.plan, this.index), negotiated);
    const { vport } = this;
    await vport.setRss(settings.rss);
    await vport.setPromiscuous(settings.promiscuous);
    await vport.setLoopback(settings.loopback);
    await vport.setVlan(settings.vlan);
    await this.#restoreMacs();
    await vport.mapVectors(this.all.length, this.#firstVector(negotiated));
    await rings.startTx(vport, this.wanted("tx"));
    await rings.startRx(vport, this.wanted("rx"), settings.mtu);
    await vport.call(Op.ENABLE_VPORT);
  }

  async stop(): Promise<void> {
    const { vport, rings, all } = this;
    this.assertHome(all);
    await vport.call(Op.DISABLE_VPORT);
    await rings.stopTx(vport, all);
    await rings.stopRx(vport, all);
    await vport.call(Op.DESTROY_VPORT);
    this.linkUp = false;
  }

  /** After a reset: takes back every buffer that the device had. */
  async abandon(): Promise<void> {
    await this.rings.stopTx(undefined, this.all);
    await this.rings.stopRx(undefined, this.all);
    this.linkUp = false;
  }

  /** A VF's policy may have changed with the reset. The port comes up without the addresses that it is now refused. */
  async #restoreMacs(): Promise<void> {
    const { settings, vport } = this;
    const isAdded = (macs: readonly Mac[]): Promise<boolean> =>
      vport.changeMacs(Op.ADD_MAC_ADDR, macs).then(
        () => true,
        (error: unknown) =>
          error instanceof VirtchnlError && POLICY_REFUSALS.includes(error.status) ? false : Promise.reject(error),
      );
    if (await isAdded(settings.macs)) return;
    const kept: Mac[] = [];
    for (const mac of settings.macs) if (await isAdded([mac])) kept.push(mac);
    settings.macs = kept;
  }

  #firstVector({ firstVector }: Negotiated): number {
    return firstVector + this.index * this.all.length;
  }
}
