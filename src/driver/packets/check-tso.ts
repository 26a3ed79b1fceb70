import { Fragment, Fragments } from "../../abi/records/packet.js";
import { Engine } from "../../engine/engine.js";
import { validateInteger } from "../../engine/validation.js";
import { DriverLimit } from "../config.js";

/** What `checkTso` finds. */
export interface TsoCheck {
  /** The most descriptors that any one segment touches, the header's included. */
  descriptors: number;
  /** Whether that is within `maxBuffers`. */
  fits: boolean;
  /** What Linux's cautious test says. Below 8 buffers that test reads past its input, so this is undefined. */
  linuxFits: boolean | undefined;
}

const MAX_MSS = 0xffff;
const MAX_BUFFERS = 0xff;
/** With 1024 fragments, each cut into 12 KiB pieces, this fills the data path's list. */
const MAX_PAYLOAD = 8 << 20;
const LINUX_LEAST_BUFFERS = 8;
/** Only an offset's place within a 4 KiB page matters. */
const PAGE_BYTES = 4096;

let scratch: { engine: Engine; fragments: number; pieces: number } | undefined;

/** Checks a TSO packet whose header has a buffer of its own and whose payload lies in `[offset, size]` fragments. */
export function checkTso(fragments: readonly (readonly number[])[], mss: number, maxBuffers: number): TsoCheck {
  if (!Array.isArray(fragments) || !fragments.every(Array.isArray))
    throw new TypeError("fragments must be an array of [offset, size] pairs");
  validateInteger("the number of fragments", fragments.length, 0, DriverLimit.FRAGMENTS);
  validateInteger("mss", mss, 1, MAX_MSS);
  validateInteger("maxBuffers", maxBuffers, 1, MAX_BUFFERS);
  if (!scratch) {
    const engine = new Engine();
    scratch = { engine, fragments: engine.allocate(Fragments.bytes), pieces: engine.allocate(Fragments.bytes) };
  }
  const { exports, words } = scratch.engine;
  const list = scratch.fragments + Fragments.offsets.list;
  let payload = 0;
  for (let index = 0; index < fragments.length; index++) {
    const offset = validateInteger("a fragment's offset", fragments[index]?.[0], 0, Number.MAX_SAFE_INTEGER);
    const size = validateInteger("a fragment's size", fragments[index]?.[1], 1, MAX_PAYLOAD);
    payload += size;
    words[(list + index * Fragment.bytes + Fragment.offsets.data) >>> 2] = offset % PAGE_BYTES;
    words[(list + index * Fragment.bytes + Fragment.offsets.length) >>> 2] = size;
  }
  validateInteger("the payload's size", payload, 0, MAX_PAYLOAD);
  words[(scratch.fragments + Fragments.offsets.count) >>> 2] = fragments.length;
  const descriptors = exports.descriptorsPerSegment(scratch.fragments, scratch.pieces, mss);
  const linuxFits =
    maxBuffers < LINUX_LEAST_BUFFERS ? undefined : exports.passesLinuxCheck(scratch.fragments, mss, maxBuffers) !== 0;
  return { descriptors, fits: descriptors <= maxBuffers, linuxFits };
}
