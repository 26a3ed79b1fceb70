import * as z from "zod";
import { readStruct } from "../../abi/lists.js";
import { formatMac, parseMac } from "../../abi/mac.js";
import { Op } from "../../abi/virtchnl-constants.js";
import { VportStats } from "../../abi/virtchnl-messages.js";
import { integer, validate } from "../../engine/validation.js";
import type { RssSettings } from "../config.js";
import { checkRssTable, mtuSchema, rssSchema } from "../options.js";
import type { RxQueue, TxQueue } from "../queues/queues.js";
import type { PortControl } from "./port-control.js";
import { mergeRss } from "./vport.js";

/** The counters that IDPF's GET_STATS gives. Bytes leave out the frame check sequence. */
export type PortStatistics = Record<
  | `${"rx" | "tx"}${"Bytes" | "Unicast" | "Multicast" | "Broadcast" | "Discards" | "Errors"}`
  | "rxInvalidFrameLength"
  | "rxOverflowDrop",
  number
>;

/** One network interface. Everything that is asynchronous here goes over the mailbox. */
export class Port {
  /** Its transmit queues. */
  readonly tx: readonly TxQueue[];
  /** Its receive queues. */
  readonly rx: readonly RxQueue[];
  readonly #control: PortControl;

  /** @internal */
  constructor(control: PortControl) {
    this.#control = control;
    this.tx = control.tx;
    this.rx = control.rx;
  }

  /** Its own MAC address. */
  get mac(): string {
    return formatMac(this.#control.vport.grant.mac);
  }

  /** The longest packet that it receives, without the Ethernet header and two tags. */
  get mtu(): number {
    return this.#control.settings.mtu;
  }

  /** As of the device's latest link event. */
  get linkUp(): boolean {
    // A removed VF's mailbox is no longer its memory.
    if (this.#control.host.refusal) return false;
    this.#control.host.mailbox.drain();
    return this.#control.linkUp;
  }

  /** Restarts the Rx queues. Packets that wait in them are dropped as `queueStopped`. */
  async setMtu(mtu: number): Promise<void> {
    const value = validate(mtuSchema, mtu, "mtu");
    const control = this.#control;
    await control.change(async (vport) => {
      control.assertHome(control.all);
      await control.rings.stopRx(vport, control.all);
      await control.rings.startRx(vport, control.wanted("rx"), value);
      control.settings.mtu = value;
    });
  }

  /** What is left out stays as it is. */
  async setRss(rss: RssSettings): Promise<void> {
    const checked = validate(rssSchema, rss, "rss");
    const { settings } = this.#control;
    checkRssTable(checked.table, this.rx.length);
    await this.#control.change(async (vport) => {
      const merged = mergeRss(settings.rss, checked);
      await vport.setRss(merged);
      settings.rss = merged;
    });
  }

  /** While it is on, the port receives frames for any MAC address. */
  async setPromiscuous(isOn: boolean): Promise<void> {
    await this.#control.change(async (vport) => {
      await vport.setPromiscuous(validate(z.boolean(), isOn, "promiscuous"));
      this.#control.settings.promiscuous = isOn;
    });
  }

  /** While it is on, whatever the port sends comes back to it and goes nowhere else. */
  async setLoopback(isOn: boolean): Promise<void> {
    await this.#control.change(async (vport) => {
      await vport.setLoopback(validate(z.boolean(), isOn, "loopback"));
      this.#control.settings.loopback = isOn;
    });
  }

  /** Moves a frame's first 0x8100 tag into its metadata, and inserts a packet's `vlan`. What is left out stays as it is. */
  async setVlanOffloads(offloads: { strip?: boolean; insert?: boolean }): Promise<void> {
    const flag = z.boolean().optional();
    const { strip, insert } = validate(z.strictObject({ strip: flag, insert: flag }), offloads, "offloads");
    const { settings } = this.#control;
    await this.#control.change(async (vport) => {
      const wanted = { strip: strip ?? settings.vlan.strip, insert: insert ?? settings.vlan.insert };
      await vport.setVlan(wanted, settings.vlan);
      settings.vlan = wanted;
    });
  }

  /** Receives frames for one more unicast or multicast address. */
  async addMac(address: string): Promise<void> {
    const mac = parseMac(address);
    const { settings } = this.#control;
    await this.#control.change(async (vport) => {
      await vport.changeMacs(Op.ADD_MAC_ADDR, [mac]);
      if (!settings.macs.includes(mac)) settings.macs.push(mac);
    });
  }

  /** Undoes `addMac`. */
  async removeMac(address: string): Promise<void> {
    const mac = parseMac(address);
    const { settings } = this.#control;
    await this.#control.change(async (vport) => {
      await vport.changeMacs(Op.DEL_MAC_ADDR, [mac]);
      settings.macs = settings.macs.filter((other) => other !== mac);
    });
  }

  /** Packets that wait in the queue, or are steered to it while it is stopped, are dropped as `queueStopped`. */
  stopQueue(direction: "tx" | "rx", index: number): Promise<void> {
    return this.#switchQueue(direction, index, false);
  }

  /** Starts a queue that was stopped. */
  startQueue(direction: "tx" | "rx", index: number): Promise<void> {
    return this.#switchQueue(direction, index, true);
  }

  /** Asks the device for the port's counters. */
  async statistics(): Promise<PortStatistics> {
    const { vportId: _, ...counters } = readStruct(
      VportStats,
      await this.#control.change((vport) => vport.statistics()),
    );
    return Object.fromEntries(Object.entries(counters).map(([name, count]) => [name, Number(count)])) as PortStatistics;
  }

  async #switchQueue(direction: "tx" | "rx", index: number, isOn: boolean): Promise<void> {
    validate(z.enum(["tx", "rx"]), direction, "direction");
    const indexes = [validate(integer(0, this.tx.length - 1), index, "index")];
    const control = this.#control;
    const { rings, settings } = control;
    await control.change(async (vport) => {
      control.assertHome(indexes);
      if (direction === "tx") await (isOn ? rings.startTx(vport, indexes) : rings.stopTx(vport, indexes));
      else await (isOn ? rings.startRx(vport, indexes, settings.mtu) : rings.stopRx(vport, indexes));
      settings.stopped[direction] = [
        ...settings.stopped[direction].filter((other) => other !== index),
        ...(isOn ? [] : indexes),
      ];
    });
  }
}
