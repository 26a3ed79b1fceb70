/** A saved state as text. */
import { QueueType, Virtchnl } from "../abi/virtchnl-constants.js";
import { RxQueueInfo, TxQueueInfo } from "../abi/virtchnl-messages.js";
import type { SavedAdmin } from "../device/admin/state.js";
import { BASE_INCREMENT } from "../device/pci/ptp-clock.js";
import type { SavedFunction, SavedQueue, SavedVport } from "../device/pci/state/schema.js";
import { queuesOf } from "../device/vport/queue-state.js";
import { RING_TYPES } from "../diagnostics/ring-dump.js";
import type { Contents } from "../migration/contents.js";
import { countPackets } from "../migration/departure.js";
import { fromBase64, printable } from "../saved-state/values.js";
import { type Cell, formatTable } from "./support/table.js";

const NONE = "none";

function facts(rows: readonly (readonly [name: string, value: Cell])[]): string {
  return formatTable(
    rows.map(([name, value]) => [name, typeof value === "string" ? printable(value) || NONE : value]),
    2,
  );
}

function pairs(values: object): string {
  return Object.entries(values)
    .map(([name, value]) => `${name} ${typeof value === "string" ? value : JSON.stringify(value)}`)
    .join(", ");
}

function queueRow([type, queue]: readonly [number, SavedQueue]): Cell[] {
  const isTx = type === QueueType.TX || type === QueueType.TX_COMPLETION;
  const info = queue.info === null ? undefined : (isTx ? TxQueueInfo : RxQueueInfo).decode(fromBase64(queue.info));
  const { halted, traffic } = queue as Partial<SavedVport["tx"][number]>;
  return [
    `${RING_TYPES[type]} ${queue.id}`,
    halted ? "halted" : queue.enabled ? "enabled" : "disabled",
    info ? `0x${info.dmaRingAddr.toString(16)}` : "-",
    info?.ringLen ?? "-",
    queue.head,
    queue.tail,
    queue.phase,
    queue.interrupt?.vector ?? "-",
    traffic?.packets ?? "-",
  ];
}

function formatVport(vport: SavedVport): string {
  const { shape, rss, counts } = vport;
  const [tx, rx] = [shape.txqModel, shape.rxqModel].map((model) =>
    model === Virtchnl.QUEUE_MODEL_SPLIT ? "split" : "single",
  );
  const modes = Object.entries({ promiscuous: vport.promiscuous, loopback: vport.loopback }).flatMap(([mode, isOn]) =>
    isOn ? mode : [],
  );
  const settings = facts([
    [
      `Vport ${vport.id}`,
      [vport.mac, vport.enabled ? "enabled" : "disabled", `${tx} Tx`, `${rx} Rx`, ...modes].join(", "),
    ],
    ["MAC filters", vport.macs.join(" ")],
    ["VLAN offloads", pairs(vport.vlan)],
    ...vport.flowRules.map(({ loc, text, hits }) => [`Flow rule ${loc}`, `${text} (${hits} hits)`] as const),
    ["RSS key", Buffer.from(rss.key, "base64").toString("hex")],
    ["RSS table", rss.table.join(" ")],
    ["RSS hash types", rss.hashTypes],
    ["Tx drops", pairs(counts.txDrops)],
    ["Rx drops", pairs(counts.rxDrops)],
  ]);
  const heading = ["Queue", "State", "Address", "Size", "Head", "Tail", "GEN", "Vector", "Packets"];
  return `${settings}\n${formatTable([heading, ...queuesOf(vport).map(queueRow)], 3)}`;
}

/** Its reading when the function stopped. */
function formatClock(ptp: SavedFunction["ptp"], stoppedAt: number): string {
  if (!ptp) return NONE;
  const rate = ptp.increment / Number(BASE_INCREMENT);
  const nanos = BigInt.asUintN(64, BigInt(ptp.nanos) + BigInt(Math.trunc((stoppedAt - ptp.origin) * rate)));
  return `${nanos} ns, rate ${rate}, ${ptp.latches.length} Tx timestamps waiting`;
}

function formatFunction(
  name: string,
  { phase, linkUp, capabilities, vectors, mailbox, vports, ptp, clock }: SavedFunction,
): string[] {
  const pending = vectors.flatMap(({ causes }, id) => (causes ? id : []));
  return [
    facts([
      [name, `${phase}, link ${linkUp ? "up" : "down"}`],
      ["Capabilities", pairs(capabilities)],
      ["Vectors", `${vectors.filter(({ allocated }) => allocated).length} allocated of ${vectors.length}`],
      ["Interrupts pending", pending.join(" ")],
      ["Mailbox replies waiting", mailbox.waiting.length],
      ["PTP clock", formatClock(ptp, clock)],
    ]),
    ...vports.map(formatVport),
  ];
}

function adminRows({ target, policy, settings, rules, filters }: SavedAdmin["functions"][number]): [string, string][] {
  const name = target === "pf" ? "PF" : `VF ${target}`;
  const lines = [...settings, ...[...rules, ...filters].map(({ text, hits }) => `${text} (${hits} hits)`)];
  return [
    ...(target === "pf" ? [] : [[`${name} policy`, pairs(policy)] as [string, string]]),
    ...lines.map((line): [string, string] => [`${name} rule`, line]),
  ];
}

export function formatContents(contents: Contents): string {
  const common = [
    ["Format", `saved ${contents.kind === "nic" ? "NIC" : "function"}, version ${contents.version}`],
    ["Bytes", contents.bytes],
  ] as const;
  if (contents.kind === "function") {
    const { kind, queues, vports } = contents.header;
    const top = facts([...common, ["Loads into", `a ${kind.toUpperCase()} with ${pairs({ queues, vports })}`]]);
    return [top, ...formatFunction("Function", contents.state)].join("\n");
  }
  const { header, state } = contents;
  const top = facts([
    ...common,
    ["Wire", header.wire],
    ["Options", pairs(header.options)],
    ["Packets held", countPackets(state)],
    ["Packet bytes", contents.packetBytes],
    ["Bursts", state.bursts.length],
    ["Drops by the card", pairs(state.card.drops)],
    ["Switch", pairs(state.admin.switchSettings)],
    ...state.admin.switchRules.map(({ rule, hits }) => ["Switch rule", `${pairs(rule)} (${hits} hits)`] as const),
    ...state.admin.functions.flatMap(adminRows),
  ]);
  const functions = state.functions.flatMap(({ id, device }) =>
    formatFunction(id === 0 ? "PF" : `VF ${id - 1}`, device),
  );
  return [top, ...functions].join("\n");
}
