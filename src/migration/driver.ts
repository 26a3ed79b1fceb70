/**
 * A function together with our driver. The destination's driver starts as usual and keeps its own mailbox, vectors and
 * ring addresses; settings, positions, counters and packets are then laid over that. So a saved NIC depends on no
 * memory layout, and can aim the device at nothing.
 */
import { formatMac, parseMac } from "../abi/mac.js";
import { BufferRing, CompletionRing } from "../abi/records/driver.js";
import { RxQueueInfo } from "../abi/virtchnl-messages.js";
import type { PciFunction } from "../device/pci/function.js";
import { loadFunction } from "../device/pci/state/load.js";
import { saveFunction } from "../device/pci/state/save.js";
import type { SavedFunction, SavedQueue, SavedVport } from "../device/pci/state/schema.js";
import type { PortControl } from "../driver/control/port-control.js";
import type { Driver } from "../driver/driver.js";
import { checkRssTable } from "../driver/options.js";
import type { BlockSender, BlockStore } from "../driver/state/memory.js";
import { paired } from "../driver/state/records.js";
import { loadBufferRing, loadReceiver, saveBufferRing, saveReceiver } from "../driver/state/rx.js";
import type { SavedPort } from "../driver/state/schema.js";
import { loadCompletionRing, loadSender, saveSender } from "../driver/state/tx.js";
import { ensure } from "../engine/validation.js";
import { fromBase64, toBase64 } from "../saved-state/values.js";
import type { SavedDriver } from "./schema.js";

export interface Driven {
  readonly fn: PciFunction;
  readonly driver: Driver;
}

function vportOf(state: SavedFunction, control: PortControl): SavedVport {
  const vport = state.vports.find(({ id }) => id === control.vport.grant.vportId);
  ensure(vport, `port ${control.index} has no vport: its function has been reset`);
  return vport;
}

function savePort(memory: BlockSender, driver: Driver, control: PortControl, vport: SavedVport): SavedPort {
  const { instance } = memory;
  const { settings, rings, plan } = control;
  return {
    settings: {
      ...settings,
      macs: settings.macs.map(formatMac),
      rss: { ...settings.rss, key: toBase64(Uint8Array.from(settings.rss.key)) },
    },
    senders: rings.senders.map((sender, index) =>
      saveSender(memory, driver.plan, sender, vport.tx[index]?.paced ?? []),
    ),
    completionRings: plan.completionRings.map(({ record }) => {
      const { next, phase } = CompletionRing.at(instance, record).position;
      return { next, phase };
    }),
    receivers: rings.receivers.map((receiver) => saveReceiver(memory, receiver)),
    feeds: plan.bufferRings.flat().map(({ record }) => saveBufferRing(instance, BufferRing.at(instance, record))),
  };
}

/** The workers are quiet, and the function is settled. */
export function saveDriver(memory: BlockSender, { fn, driver }: Driven): SavedDriver {
  driver.lcore.reap();
  const device = saveFunction(fn, fn.engine.now());
  const ports = driver.controls.map((control) => savePort(memory, driver, control, vportOf(device, control)));
  return { id: fn.id, device, recoveries: driver.recoveries, ports };
}

/** Copies the packets that are in the rings now. The device may be running. */
export function precopyDriver(memory: BlockSender, { driver }: Driven): void {
  for (const { rings, pairs } of driver.controls) {
    // Queues that another thread drives change under our feet.
    if (pairs.some(({ refusal }) => refusal)) continue;
    for (const sender of rings.senders) saveSender(memory, driver.plan, sender, []);
    for (const receiver of rings.receivers) saveReceiver(memory, receiver);
  }
}

function overlay<Queue extends SavedQueue>(own: readonly Queue[], saved: readonly Queue[]): Queue[] {
  return paired(own, saved, "queues of one type").map(([{ id, info, interrupt }, queue]) => ({
    ...queue,
    id,
    info,
    interrupt,
  }));
}

function withMtu(info: string | null, saved: string | null | undefined): string | null {
  if (!info || !saved) return info;
  const { maxPktSize } = RxQueueInfo.decode(fromBase64(saved));
  return toBase64(RxQueueInfo.encode({ ...RxQueueInfo.decode(fromBase64(info)), maxPktSize }));
}

function loadRx(memory: BlockStore, control: PortControl, port: SavedPort, vport: SavedVport): void {
  const { lcore, config } = control.host;
  const receivers = paired(control.rings.receivers, port.receivers, "Rx queues");
  const sides = control.plan.bufferRings[0]?.length ?? 1;
  for (const [index, [{ record }, bufferRing]] of paired(
    control.plan.bufferRings.flat(),
    port.feeds,
    "buffer rings",
  ).entries()) {
    const first = Math.floor(index / sides) * config.rxQueuesPerBufferQueue;
    const users = port.receivers.slice(first, first + config.rxQueuesPerBufferQueue);
    loadBufferRing(lcore, BufferRing.at(lcore.instance, record), bufferRing, users, index % sides);
  }
  for (const [receiver, saved] of receivers) loadReceiver(lcore.instance, memory, receiver, saved);
  if (config.rxModel === "split") return;
  // One ring serves both ways, so the device's place in it follows from the driver's.
  for (const [index, [queue, { next, unannounced }]] of paired(vport.rx, port.feeds, "Rx rings").entries()) {
    const { running, next: read, payloads } = port.receivers[index] as SavedPort["receivers"][number];
    const size = config.ringSize;
    const place = { head: (read + payloads.length) % size, tail: (next + size - unannounced) % size };
    Object.assign(queue, running ? place : { enabled: false, head: 0, tail: 0 });
  }
}

function loadSettings(control: PortControl, { macs, rss, stopped, ...rest }: SavedPort["settings"]): void {
  checkRssTable(rss.table, control.all.length);
  Object.assign(control.settings, rest, {
    stopped,
    macs: macs.map(parseMac),
    rss: { ...rss, key: [...fromBase64(rss.key)] },
  });
}

/** The workers are quiet, and the driver has just been started. */
export function loadDriver(memory: BlockStore, { fn, driver }: Driven, saved: SavedDriver): void {
  const own = saveFunction(fn, saved.device.clock);
  const ports = paired(driver.controls, saved.ports, "ports").map(([control, port]) => {
    const [fresh, old] = [vportOf(own, control), vportOf(saved.device, control)];
    const vport = {
      ...old,
      shape: fresh.shape,
      tx: overlay(fresh.tx, old.tx),
      rx: overlay(fresh.rx, old.rx).map((queue, index) => ({
        ...queue,
        info: withMtu(queue.info, old.rx[index]?.info),
      })),
      completionQueues: overlay(fresh.completionQueues, old.completionQueues),
      bufferQueues: overlay(fresh.bufferQueues, old.bufferQueues),
    };
    loadSettings(control, port.settings);
    loadRx(memory, control, port, vport);
    return { control, port, vport };
  });
  for (const { control, port, vport } of ports) {
    for (const [index, [sender, state]] of paired(control.rings.senders, port.senders, "Tx queues").entries()) {
      const queue = vport.tx[index] as SavedVport["tx"][number];
      queue.paced = loadSender(driver, memory, sender, state, queue.paced);
    }
    for (const [{ record }, position] of paired(
      control.plan.completionRings,
      port.completionRings,
      "completion rings",
    )) {
      loadCompletionRing(driver.instance, CompletionRing.at(driver.instance, record), position);
    }
  }
  const { counts, violations, ptp = own.ptp } = saved.device;
  loadFunction(fn, { ...own, counts, violations, ptp, vports: ports.map(({ vport }) => vport) });
  if (ptp) driver.clock?.adopt(ptp.increment);
  driver.recoveries = saved.recoveries;
}
