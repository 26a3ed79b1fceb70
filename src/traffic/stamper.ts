import { Idpf } from "../abi/descriptors.js";
import { alignUp, CACHE_LINE, type View } from "../abi/layout.js";
import { MAC_BYTES, macToBytes, parseMac } from "../abi/mac.js";
import { Limit } from "../abi/records/limits.js";
import {
  FillNote,
  FrameTemplate,
  Stamper as StamperRecord,
  Timetable,
  TrafficFlow,
  TrafficLimit,
} from "../abi/records/traffic.js";
import { Random } from "../diagnostics/random.js";
import type { Lcore } from "../driver/memory/lcore.js";
import type { Burst } from "../driver/packets/burst.js";
import { NANOS_PER_SECOND } from "../engine/units.js";
import { headerOffsets, headersFor, writeFlows } from "./headers.js";
import type { TrafficConfig } from "./options.js";
import { lineBits, sizeOf } from "./rate.js";

/** The MAC addresses to write into each frame. A given frame keeps its own where one is left out. */
export interface Hop {
  readonly sourceMac?: string;
  readonly destinationMac?: string;
}

/** Totals over some frames. */
interface Totals {
  readonly lineBits: number;
  readonly untracked: number;
}

const DUE = StamperRecord.offsets.timetable + Timetable.offsets.due;
const UDP_ZERO_CHECKSUM = 0xffff;
/** `Uint8Array.set` into shared memory is fastest at this alignment. */
const FRAME_ALIGNMENT = 8;

/** Offsets from the start of a stamper's memory. */
function layOut({ frames, sizes, flows }: TrafficConfig): Record<"templates" | "flows" | "data" | "end", number> {
  const templates = alignUp(StamperRecord.bytes, CACHE_LINE);
  const flowTable = alignUp(templates + (frames ?? sizes).length * FrameTemplate.bytes, CACHE_LINE);
  const data = alignUp(flowTable + flows.count * TrafficFlow.bytes, CACHE_LINE);
  const bytes = frames?.reduce((total, { length }) => total + alignUp(length, FRAME_ALIGNMENT), 0);
  return { templates, flows: flowTable, data, end: data + (bytes ?? sizes.length * TrafficLimit.HEAD_BYTES) };
}

/** Makes one stream's frames as they fall due. Times are nanoseconds since the run began. */
export class Stamper {
  /** How many frames it has made. */
  stamped = 0;
  /** Some frames are cheaper to make in a buffer that has held one of them. */
  reusesPayloads = false;
  readonly #lcore: Lcore;
  readonly #address: number;
  readonly #record: View<typeof StamperRecord>;
  /** For each template, and one more: the totals of those before it. */
  readonly #lineBitsBefore: Float64Array;
  readonly #untrackedBefore: Uint32Array;

  static bytesFor(config: TrafficConfig): number {
    return layOut(config).end;
  }

  /** `address` is that of `bytesFor(config)` zeroed bytes. */
  constructor(lcore: Lcore, address: number, config: TrafficConfig, stream: number, hop: Hop) {
    const { flows, frames, sizes } = config;
    const { length } = frames ?? sizes;
    const plan = layOut(config);
    const [templates, flowTable] = [address + plan.templates, address + plan.flows];
    this.#lcore = lcore;
    this.#address = address | 0;
    this.#record = Object.assign(StamperRecord.at(lcore.instance, address), {
      stream,
      noteKey: crypto.getRandomValues(new BigUint64Array(1))[0],
      isCaptured: frames !== undefined,
      templates,
      template: templates,
      templatesEnd: templates + length * FrameTemplate.bytes,
      flows: flowTable,
      flow: flowTable,
      flowsEnd: flowTable + flows.count * TrafficFlow.bytes,
      zeroChecksum: flows.protocol === "udp" ? UDP_ZERO_CHECKSUM : 0,
      ...headerOffsets(flows),
    });
    writeFlows(lcore.instance.view, flowTable, flows);
    this.#writeTemplates(config, address + plan.data, hop);
    if (config.stamp) lcore.exports.prepareTemplates(address, lcore.instance.staging);
    this.#lineBitsBefore = new Float64Array(length + 1);
    this.#untrackedBefore = new Uint32Array(length + 1);
    this.#sumTemplates();
    this.#setTimetable(config);
  }

  /** When the next frame is due. */
  get due(): number {
    return this.#lcore.instance.view.getFloat64((this.#address >>> 0) + DUE, true);
  }

  /** How long the frames so far should have taken. */
  get plannedNanos(): number {
    const { spent, nanosPerCost } = this.#record.timetable;
    return spent * nanosPerCost;
  }

  get maxLag(): number {
    return this.#record.timetable.mostLag;
  }

  get meanLineBits(): number {
    const templates = this.#lineBitsBefore.length - 1;
    return this.totalsOf(templates).lineBits / templates;
  }

  /** Fills an empty burst, of TrafficLimit.BURST at most, with the frames that are due, up to `most`. Returns how many. */
  stamp(burst: Burst, now: number, most: number): number {
    const lcore = this.#lcore;
    const room = Math.min(most, burst.capacity);
    const count = lcore.exports.stampDue(lcore.address, this.#address, burst.recordFor(lcore), now, room);
    this.stamped += count;
    return count;
  }

  /** Of the stream's first `frames` frames. */
  totalsOf(frames: number): Totals {
    const templates = this.#lineBitsBefore.length - 1;
    const total = (before: ArrayLike<number>): number =>
      Math.floor(frames / templates) * (before[templates] as number) + (before[frames % templates] as number);
    return { lineBits: total(this.#lineBitsBefore), untracked: total(this.#untrackedBefore) };
  }

  #writeTemplates({ frames, sizes, flows, rate }: TrafficConfig, start: number, hop: Hop): void {
    const { instance } = this.#lcore;
    const { view } = instance;
    const { offsets } = FrameTemplate;
    const [destination, source] = [hop.destinationMac, hop.sourceMac].map((mac) => mac && macToBytes(parseMac(mac)));
    const { templates, templatesEnd } = this.#record;
    for (let index = 0, at = templates, data = start; at < templatesEnd; index++, at += FrameTemplate.bytes) {
      const length = frames?.[index]?.length ?? (sizes[index] as number) - Limit.FCS_BYTES;
      instance.write(data, frames?.[index] ?? headersFor(flows, length));
      if (destination && length >= MAC_BYTES) instance.bytes.set(destination, data);
      if (source && length >= 2 * MAC_BYTES) instance.bytes.set(source, data + MAC_BYTES);
      view.setUint32(at + offsets.data, data, true);
      view.setUint32(at + offsets.length, length, true);
      // A small buffer has no room for a note, and its fill costs little.
      const hasNote = !frames && length > Idpf.HDR_BUF_SIZE;
      this.reusesPayloads ||= hasNote;
      view.setUint32(at + offsets.room, hasNote ? length + FillNote.bytes : length, true);
      view.setFloat64(at + offsets.cost, rate.unit === "bits" ? lineBits(sizeOf(length)) : 1, true);
      data += frames ? alignUp(length, FRAME_ALIGNMENT) : TrafficLimit.HEAD_BYTES;
    }
  }

  #sumTemplates(): void {
    const { view } = this.#lcore.instance;
    const { templates, templatesEnd } = this.#record;
    let [bits, untracked] = [0, 0];
    for (let index = 1, at = templates; at < templatesEnd; index++, at += FrameTemplate.bytes) {
      bits += lineBits(sizeOf(view.getUint32(at + FrameTemplate.offsets.length, true)));
      if (view.getUint32(at + FrameTemplate.offsets.signatureAt, true) === 0) untracked++;
      this.#lineBitsBefore[index] = bits;
      this.#untrackedBefore[index] = untracked;
    }
  }

  #setTimetable({ rate, duration, burst, poisson, seed }: TrafficConfig): void {
    const random = new Random(seed);
    Object.assign(this.#record.timetable, {
      nanosPerCost: NANOS_PER_SECOND / rate.perSecond,
      end: duration * NANOS_PER_SECOND,
      groupSize: burst,
      leftInGroup: burst,
      random: poisson ? (BigInt(random.word()) << 32n) | BigInt(random.word()) | 1n : 0n,
    });
  }
}
