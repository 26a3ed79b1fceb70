/** Saves and loads a vport: its shape, its addresses and its counts. Its queues, RSS and rules each do their own. */
import { formatMac, type Mac, macToBytes, parseMac } from "../../abi/mac.js";
import { Op } from "../../abi/virtchnl-constants.js";
import { Loopback, MacEntry, MacList, Promiscuous } from "../../abi/virtchnl-messages.js";
import { loadDrops, saveDrops } from "../../saved-state/values.js";
import type { FunctionState } from "../pci/function-state.js";
import type { SavedCounts, SavedVport } from "../pci/state/schema.js";
import { loadRss, saveRss } from "../steering/rss-state.js";
import { dispatch, dispatchList } from "../virtchnl/dispatch.js";
import { checkShape } from "../virtchnl/vports.js";
import type { VportCounts } from "./counters.js";
import { loadVportExtras, saveVportExtras } from "./extras-state.js";
import { loadQueues, saveQueues } from "./queue-state.js";
import type { Vport } from "./vport.js";

/** The address that a vport's driver was told, where it was told so by another function. */
const inheritedMacs = new WeakMap<Vport, Mac>();

export function saveCounts({ tx, rx, txDrops, rxDrops, segmented, tagsIgnored, coalesced }: VportCounts): SavedCounts {
  return { tx, rx, txDrops: saveDrops(txDrops), rxDrops: saveDrops(rxDrops), segmented, tagsIgnored, coalesced };
}

export function loadCounts(saved: SavedCounts): VportCounts {
  return { ...saved, txDrops: loadDrops(saved.txDrops), rxDrops: loadDrops(saved.rxDrops) };
}

export function saveVport(owner: FunctionState, vport: Vport): SavedVport {
  const { txqModel, rxqModel, defaultRxQ, numRxQ, rssAlgorithm } = vport.shape;
  const { txDrops, rxDrops } = vport.counts();
  const mac = inheritedMacs.get(vport) ?? vport.mac;
  return {
    id: vport.id,
    mac: formatMac(mac),
    enabled: vport.isEnabled,
    shape: { txqModel, rxqModel, defaultRxQ, numRxQ, rssAlgorithm },
    rss: saveRss(vport.rss),
    macs: [...vport.macs].filter((other) => other !== mac).map(formatMac),
    promiscuous: vport.promiscuous,
    loopback: vport.loopback,
    ...saveVportExtras(vport),
    counts: saveCounts({ ...vport.retired, txDrops, rxDrops }),
    ...saveQueues(owner, vport),
  };
}

/** In another slot the vport has another address of its own, so the one that its driver knows becomes a filter. */
function loadFilters(owner: FunctionState, vport: Vport, saved: SavedVport): void {
  const { id: vportId, mac, macs, promiscuous, loopback } = saved;
  const known = parseMac(mac);
  const filters = [...(known === vport.mac ? [] : [known]), ...macs.map(parseMac)];
  if (known !== vport.mac) inheritedMacs.set(vport, known);
  const entries = filters.map((filter) => MacEntry.encode({ addr: macToBytes(filter) }));
  dispatchList(owner, Op.ADD_MAC_ADDR, MacList, vportId, entries);
  if (promiscuous) dispatch(owner, Op.CONFIG_PROMISCUOUS_MODE, Promiscuous.encode({ vportId, flags: promiscuous }));
  if (loopback) dispatch(owner, Op.LOOPBACK, Loopback.encode({ vportId, enable: 1 }));
}

/** All but what its queues hold: see `loadQueueContents`. */
export function loadVport(owner: FunctionState, saved: SavedVport, keepsWorkers: boolean): void {
  const vport = owner.vport(saved.id);
  loadQueues(owner, vport, saved, keepsWorkers);
  loadRss(owner, vport.id, saved.rss);
  loadFilters(owner, vport, saved);
  loadVportExtras(vport, saved);
  vport.retired = loadCounts(saved.counts);
  vport.isEnabled = saved.enabled;
}

/** Makes every vport before any is loaded, so that each has claimed its own address. */
export function createVports(owner: FunctionState, saved: readonly SavedVport[]): Vport[] {
  return saved.map(({ shape, id }) => owner.createVport(checkShape(shape), id));
}
