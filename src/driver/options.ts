/** Checks what users pass, and fills in the defaults. */
import * as z from "zod";
import { Idpf } from "../abi/descriptors.js";
import { Limit } from "../abi/records/limits.js";
import { bytesSchema, integer, validate } from "../engine/validation.js";
import { type DriverConfig, DriverLimit } from "./config.js";
import { completionRingSize } from "./memory/layout.js";

export const mtuSchema = integer(DriverLimit.MIN_MTU, DriverLimit.MAX_MTU);

export const rssSchema = z.strictObject({
  key: bytesSchema
    .refine(({ length }) => length >= DriverLimit.MIN_RSS_KEY && length <= Idpf.RSS_KEY_LEN, {
      error: `must have ${DriverLimit.MIN_RSS_KEY} to ${Idpf.RSS_KEY_LEN} bytes`,
    })
    .optional(),
  table: z
    .array(integer(0, DriverLimit.QUEUES - 1))
    .min(1)
    .max(Limit.RSS_TABLE)
    .optional(),
  types: z.array(z.enum(["ipv4", "tcp4", "udp4", "sctp4", "ipv6", "tcp6", "udp6", "sctp6"])).optional(),
});

const model = z.enum(["split", "single"]);
const off = z.boolean().default(false);
const sharers = integer(1, DriverLimit.QUEUES).default(1);

const driverSchema = z.strictObject({
  queues: integer(1, DriverLimit.QUEUES).default(1),
  ports: integer(1, DriverLimit.PORTS).default(1),
  queueModel: z
    .union([model, z.strictObject({ rx: model, tx: model })], {
      error: 'must be "split", "single", or { rx, tx } of those',
    })
    .default("split"),
  ringSize: integer(DriverLimit.MIN_RING, DriverLimit.MAX_RING).default(1024),
  mtu: mtuSchema.default(DriverLimit.MAX_MTU),
  promiscuous: z.boolean().default(true),
  rss: rssSchema.extend({ symmetric: z.boolean().optional() }).default({}),
  spareBuffers: integer(DriverLimit.MIN_SPARE, DriverLimit.MAX_SPARE).default(8192),
  txScheduling: z.enum(["flow", "queue"]).default("flow"),
  txQueuesPerCompletionQueue: sharers,
  rxQueuesPerBufferQueue: sharers,
  rxDescriptors: z.enum(["flex", "base"]).default("flex"),
  tsoContext: z.enum(["base", "flex"]).default("base"),
  headerSplit: off,
  coalescing: off,
  rawChecksum: off,
  tunnels: off,
  pacing: off,
  ptp: off,
  ruleMiss: z.enum(["completion", "tag"]).optional(),
  moderation: z
    .union([z.literal("dynamic"), integer(0, DriverLimit.MAX_MODERATION)], {
      error: `must be "dynamic" or 0 to ${DriverLimit.MAX_MODERATION} microseconds`,
    })
    .default("dynamic"),
});

export function checkRssTable(table: readonly number[] | undefined, queues: number): void {
  const wrong = table?.find((queue) => queue >= queues);
  if (wrong !== undefined) throw new RangeError(`the RSS table names queue ${wrong}, but the port has ${queues}`);
}

function checkCombination(config: DriverConfig): void {
  const splitRx = config.rxModel === "split";
  const splitTx = config.txModel === "split";
  const flow = splitTx && config.txScheduling === "flow";
  const needs: [string, boolean, boolean, string][] = [
    ["headerSplit", config.headerSplit, splitRx, "split Rx queues"],
    ["coalescing", config.coalescing, splitRx, "split Rx queues"],
    ["rawChecksum", config.rawChecksum, splitRx, "split Rx queues"],
    ["rxQueuesPerBufferQueue", config.rxQueuesPerBufferQueue > 1, splitRx, "split Rx queues"],
    ["txQueuesPerCompletionQueue", config.txQueuesPerCompletionQueue > 1, splitTx, "split Tx queues"],
    ["txScheduling", config.txScheduling === "queue", splitTx, "split Tx queues"],
    ["pacing", config.pacing, flow, "flow-scheduled split Tx queues"],
    ["ptp", config.ptp, splitRx || config.rxDescriptors === "flex", "Rx descriptors with room for a timestamp"],
    ["ruleMiss", config.ruleMiss !== undefined, flow, "flow-scheduled split Tx queues"],
  ];
  for (const [name, isAsked, isPossible, what] of needs) {
    if (isAsked && !isPossible) throw new RangeError(`${name}: needs ${what}`);
  }
  const completions = completionRingSize(config);
  if (completions > DriverLimit.COMPLETION_RING) {
    const problem = `needs a completion ring of ${completions} entries, and the most is ${DriverLimit.COMPLETION_RING}`;
    throw new RangeError(`txQueuesPerCompletionQueue: with rings of ${config.ringSize} it ${problem}`);
  }
  checkRssTable(config.rss.table, config.queues);
}

export function parseDriverOptions(options: unknown): DriverConfig {
  const { queueModel, ...rest } = validate(driverSchema, options, "options");
  const { rx, tx } = typeof queueModel === "string" ? { rx: queueModel, tx: queueModel } : queueModel;
  const config = { ...rest, rxModel: rx, txModel: tx };
  checkCombination(config);
  return config;
}
