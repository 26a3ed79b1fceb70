/** What users ask of the generator, checked and with its defaults. */
import * as z from "zod";
import { parseMac } from "../abi/mac.js";
import { Limit } from "../abi/records/limits.js";
import { DriverLimit } from "../driver/config.js";
import { messageOf } from "../engine/errors.js";
import { ensure, integer, isBytes, signalSchema, validate } from "../engine/validation.js";
import { type AddressRange, parseRange } from "./addresses.js";
import { type Flows, leastSize, tagBytes } from "./headers.js";
import { parseRate, type Rate } from "./rate.js";
import { type FrameSize, parseSizes, type SizeBounds } from "./sizes.js";

/** Who sends test frames to whom, and through which ports. */
export interface StreamOptions {
  /** The IP version. By default it is that of the addresses, or else 4. */
  ip?: 4 | 6;
  /** The transport protocol. Default "udp". */
  protocol?: "udp" | "tcp";
  /** An address, a range ("198.18.0.2-198.18.0.9") or a prefix. Default 198.18.0.2 or 2001:2::2. */
  source?: string;
  /** The same forms as `source`. Default 198.19.0.2 or 2001:2:0:1::2. */
  destination?: string;
  /** The first flow's source port. Default 1024. */
  sourcePort?: number;
  /** Default 9, the discard service. */
  destinationPort?: number;
  /** Flows count through the destinations, the sources and then the source ports. Default: one for each pair of addresses. */
  flows?: number;
  /** The TCI of a VLAN tag, or of an outer and an inner one. */
  vlan?: number | readonly number[];
  /** The router to send to. Its MAC address is found by ARP or neighbour discovery. */
  gateway?: string;
  /** Where frames go if there is no gateway. Default: the receiving port, if that is another one. */
  destinationMac?: string;
  /** The index of the NIC's port that sends. Default 0. */
  sendPort?: number;
  /** The index of the port on which frames come back. Default 1 if the NIC has several, or else 0. */
  receivePort?: number;
  /** For how many seconds to wait for a link, for the gateway, or for a wire that takes no frames. Default 10. */
  timeout?: number;
  /** Frames still missing are lost once none has come for this many seconds after the last was sent. Default 0.5. */
  wait?: number;
  /** Ends the work early. */
  signal?: AbortSignal;
}

/** What to send, how fast and for how long. */
export interface TrafficOptions extends StreamOptions {
  /** Includes the FCS. Default: the least that holds the headers and the signature, which is 64 for UDP over IPv4. */
  size?: FrameSize;
  /** Frames to send in turn, such as those of a capture, in place of generated ones. They have no FCS. */
  frames?: readonly Uint8Array[];
  /** With false, `frames` are sent unchanged and none is tracked. Default true. */
  stamp?: boolean;
  /** Frames a second, or text: "1Mpps", "2.5Gbit" or "max", the default. Bits include the FCS, preamble and gap. */
  rate?: number | string;
  /** How many frames leave back to back, with pauses that keep the mean rate. Default 1. */
  burst?: number;
  /** The gaps are random, as in a Poisson process, and keep the mean rate. */
  poisson?: boolean;
  /** The same seed gives the same random gaps: 0 to 2^32 - 1. Default 1. */
  seed?: number;
  /** Stop after this many frames. With neither this nor `duration`, it runs for 10 seconds, or once through `frames`. */
  count?: number;
  /** Stop after this many seconds. */
  duration?: number;
}

export const GeneratorLimit = {
  FLOWS: 2 ** 20,
  SIZES: 2 ** 16,
  FRAMES: 2 ** 22,
  FRAME_BYTES: 2 ** 29,
  BURST: 2 ** 20,
  /** Sequence numbers have 48 bits. */
  COUNT: 2 ** 47,
  SECONDS: 30 * 86_400,
  /** The longest frame that the card sends, without its FCS. */
  LENGTH: DriverLimit.MAX_MTU + 22,
} as const;

/** From the ranges that are set aside for benchmarks (RFC 2544, appendix C.2.2; RFC 5180, section 8). */
const DEFAULT_ENDS = {
  4: { source: "198.18.0.2", destination: "198.19.0.2" },
  6: { source: "2001:2::2", destination: "2001:2:0:1::2" },
} as const;
const DEFAULT_SECONDS = 10;
const MAX_U16 = 0xffff;
const MAX_TAGS = 2;
/** Options that describe generated frames. */
const NOT_WITH_FRAMES = ["size", "protocol", "sourcePort", "destinationPort", "flows", "vlan"] as const;

export function secondsFrom(least: number): z.ZodNumber {
  const error = `must be a number of seconds from ${least} to ${GeneratorLimit.SECONDS}`;
  return z.number({ error }).min(least, { error }).max(GeneratorLimit.SECONDS, { error });
}

const tci = integer(0, MAX_U16);
const port = integer(0, DriverLimit.PORTS - 1);

export const streamShape = {
  ip: z.literal([4, 6], { error: "must be 4 or 6" }).optional(),
  protocol: z.enum(["udp", "tcp"], { error: 'must be "udp" or "tcp"' }).default("udp"),
  source: z.string().optional(),
  destination: z.string().optional(),
  sourcePort: integer(0, MAX_U16).default(1024),
  destinationPort: integer(0, MAX_U16).default(9),
  flows: integer(1, GeneratorLimit.FLOWS).optional(),
  vlan: z.union([tci, z.array(tci).max(MAX_TAGS, { error: `must be at most ${MAX_TAGS} tags` })]).default([]),
  gateway: z.string().optional(),
  destinationMac: z.string().optional(),
  sendPort: port.default(0),
  receivePort: port.optional(),
  timeout: secondsFrom(0.001).default(10),
  wait: secondsFrom(0).default(0.5),
  signal: signalSchema,
};

const sizeSchema = z.union([z.number(), z.string(), z.array(z.number()).min(1).max(GeneratorLimit.SIZES)]);
export const rateSchema = z.union([z.number(), z.string()]).default("max");

const schema = z.strictObject({
  ...streamShape,
  size: sizeSchema.optional(),
  // A schema for each of millions of frames would take seconds.
  frames: z.custom<readonly Uint8Array[]>(Array.isArray, { error: "must be an array of Uint8Array" }).optional(),
  stamp: z.boolean().default(true),
  rate: rateSchema,
  burst: integer(1, GeneratorLimit.BURST).default(1),
  poisson: z.boolean().default(false),
  seed: integer(0, 2 ** 32 - 1).default(1),
  count: integer(1, GeneratorLimit.COUNT).optional(),
  duration: secondsFrom(0.001).optional(),
});

type Parsed = z.infer<typeof schema>;
type Unchanged = "frames" | "stamp" | "burst" | "poisson" | "seed" | "timeout" | "wait" | "signal";

export interface TrafficConfig extends Readonly<Pick<Parsed, Unchanged | "sendPort" | "receivePort">> {
  readonly flows: Flows;
  /** With the FCS. */
  readonly sizes: readonly number[];
  readonly rate: Rate;
  readonly gateway: { readonly text: string; readonly address: AddressRange } | undefined;
  readonly destinationMac: string | undefined;
  readonly count: number;
  readonly duration: number;
}

function rangeOf(name: string, text: string, ip: number): AddressRange {
  const range = parseRange(name, text);
  ensure(range.isIpv6 === (ip === 6), `${name}: ${text} is not of IPv${ip}, as the other options ask`, RangeError);
  return range;
}

function flowsOf(parsed: Parsed): Flows {
  const { protocol, sourcePort, destinationPort } = parsed;
  const ip = parsed.ip ?? ((parsed.source ?? parsed.destination ?? parsed.gateway)?.includes(":") ? 6 : 4);
  const source = rangeOf("source", parsed.source ?? DEFAULT_ENDS[ip].source, ip);
  const destination = rangeOf("destination", parsed.destination ?? DEFAULT_ENDS[ip].destination, ip);
  const pairs = source.count * destination.count;
  const count = parsed.flows ?? pairs;
  const tooMany = `the addresses make ${pairs} flows, and the most is ${GeneratorLimit.FLOWS}: say how many to use`;
  ensure(count <= GeneratorLimit.FLOWS, `flows: ${tooMany}`, RangeError);
  const most = pairs * (MAX_U16 + 1 - sourcePort);
  ensure(count <= most, `flows: these addresses and ports make only ${most}; give a range of addresses`, RangeError);
  return { source, destination, protocol, sourcePort, destinationPort, count, tags: tagBytes([parsed.vlan].flat()) };
}

function checkFrames(frames: readonly Uint8Array[], options: TrafficOptions): void {
  const unwanted = NOT_WITH_FRAMES.find((name) => options[name] !== undefined);
  ensure(!unwanted, `${unwanted}: describes generated frames, and given frames are sent as they are`, RangeError);
  validate(integer(1, GeneratorLimit.FRAMES), frames.length, "the number of frames");
  let bytes = 0;
  for (const [index, frame] of frames.entries()) {
    if (!(frame?.length > 0 && frame.length <= GeneratorLimit.LENGTH && isBytes(frame)))
      throw new RangeError(`frames[${index}]: must be a Uint8Array of 1 to ${GeneratorLimit.LENGTH} bytes`);
    bytes += frame.length;
  }
  ensure(bytes <= GeneratorLimit.FRAME_BYTES, `frames: have over ${GeneratorLimit.FRAME_BYTES} bytes`, RangeError);
}

function checkNextHop({ gateway: text, destinationMac }: Parsed, flows: Flows): TrafficConfig["gateway"] {
  try {
    if (destinationMac !== undefined) parseMac(destinationMac);
  } catch (cause) {
    throw new RangeError(`destinationMac: ${messageOf(cause)}`, { cause });
  }
  if (text === undefined) return undefined;
  ensure(destinationMac === undefined, "gateway: give this or the destination's MAC address, not both", RangeError);
  const address = rangeOf("gateway", text, flows.source.isIpv6 ? 6 : 4);
  ensure(address.count === 1, `gateway: ${text} is more than one address`, RangeError);
  return { text, address };
}

export function sizeBounds(flows: Flows): SizeBounds {
  return { least: leastSize(flows), most: GeneratorLimit.LENGTH + Limit.FCS_BYTES };
}

export function parseTrafficOptions(options: TrafficOptions): TrafficConfig {
  const parsed = validate(schema, options, "options");
  const { frames, stamp, burst, poisson, count, duration } = parsed;
  if (frames) checkFrames(frames, options);
  ensure(stamp || frames, "stamp: only given frames can be sent without a signature", RangeError);
  const flows = flowsOf(parsed);
  const bounds = sizeBounds(flows);
  const rate = parseRate(parsed.rate);
  const isSteady = burst === 1 && !poisson;
  ensure(isSteady || Number.isFinite(rate.perSecond), `${poisson ? "poisson" : "burst"}: needs a rate`, RangeError);
  const isOpenEnded = count === undefined && duration === undefined;
  return {
    ...parsed,
    flows,
    sizes: parseSizes("size", parsed.size ?? bounds.least, bounds),
    rate,
    gateway: checkNextHop(parsed, flows),
    destinationMac: parsed.destinationMac,
    count: count ?? (isOpenEnded && frames ? frames.length : GeneratorLimit.COUNT),
    duration: duration ?? (isOpenEnded && !frames ? DEFAULT_SECONDS : GeneratorLimit.SECONDS),
  };
}
