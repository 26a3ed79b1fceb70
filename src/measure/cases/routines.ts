/** The data path's routines on their own, each called from JavaScript once a packet. */
import { Fragment, Fragments } from "../../abi/records/packet.js";
import { MICROSOFT_KEY } from "../../abi/rss.js";
import { ensure } from "../../engine/validation.js";
import type { Nic } from "../../nic/nic.js";
import type { Workload } from "../case.js";
import { flowsOf, IPV6_TUPLE_BYTES, isSame, slowSum, slowToeplitz, TUPLE_AT, TUPLE_BYTES } from "./frames.js";
import { type BuiltInCase, IN_FLIGHT, onNic, type StartNic } from "./rig.js";

const FRAME_BYTES = 1500;
const SUMMED_BYTES = 1472;
/** An odd number of cache lines, so that the slots do not share cache sets. */
const SLOT_BYTES = 33 * 64;

/** The most fragments that Linux gives a packet, each a page. A segment then touches a header and two of them. */
const TsoCheck = { FRAGMENTS: 17, PAGE: 4096, MSS: 1448, DESCRIPTORS: 3, MAX_BUFFERS: 8 } as const;

/** Calls `routine` on each of many frames in the engine's memory, and holds every answer against `expected`. */
function overFrames(
  { parts: { engine } }: Nic,
  bytes: number | undefined,
  routine: (address: number) => number,
  expected: (frame: Uint8Array, address: number) => number,
): Workload {
  const frames = flowsOf(IN_FLIGHT, [FRAME_BYTES]);
  const first = engine.allocate(IN_FLIGHT * SLOT_BYTES) | 0;
  for (const [index, frame] of frames.entries()) engine.write(first + index * SLOT_BYTES, frame);
  const answers = new Int32Array(IN_FLIGHT);
  return {
    packets: IN_FLIGHT,
    bytes: bytes && IN_FLIGHT * bytes,
    run(): void {
      for (let index = 0; index < IN_FLIGHT; index++) answers[index] = routine(first + index * SLOT_BYTES);
    },
    verify(): void {
      const isRight = (frame: Uint8Array, index: number): boolean =>
        answers[index] === (expected(frame, first + index * SLOT_BYTES) | 0);
      ensure(frames.every(isRight), "an answer is wrong", Error);
    },
  };
}

/** The data path sums in little-endian order. */
function swappedSum(frame: Uint8Array): number {
  const sum = slowSum(frame.subarray(0, SUMMED_BYTES));
  return (sum >> 8) | ((sum & 0xff) << 8);
}

function checksum(nic: Nic): Workload {
  const { sum } = nic.parts.engine.exports;
  return overFrames(nic, SUMMED_BYTES, (address) => sum(address, SUMMED_BYTES), swappedSum);
}

function checksumWithCopy(nic: Nic): Workload {
  const { engine } = nic.parts;
  const { copyAndSum } = engine.exports;
  const target = engine.allocate(SLOT_BYTES) | 0;
  const workload = overFrames(nic, SUMMED_BYTES, (address) => copyAndSum(target, address, SUMMED_BYTES), swappedSum);
  const verify = async (): Promise<void> => {
    await workload.verify();
    const last = flowsOf(IN_FLIGHT, [FRAME_BYTES]).at(-1) as Uint8Array;
    ensure(
      isSame(engine.bytes.subarray(target, target + SUMMED_BYTES), last.subarray(0, SUMMED_BYTES)),
      "the copy differs",
      Error,
    );
  };
  return { ...workload, verify };
}

function rss(nic: Nic, bytes: number): Workload {
  const { toeplitz } = nic.parts.engine.exports;
  const tables = nic.parts.device.hashTables.acquire(MICROSOFT_KEY) | 0;
  const expected = (frame: Uint8Array): number => slowToeplitz(frame.subarray(TUPLE_AT, TUPLE_AT + bytes));
  return overFrames(nic, undefined, (address) => toeplitz(tables, address + TUPLE_AT, bytes), expected);
}

function tsoCheck(nic: Nic, kind: "exact" | "linux"): Workload {
  const { engine } = nic.parts;
  const { descriptorsPerSegment, passesLinuxCheck } = engine.exports;
  const [fragments, pieces] = [engine.allocate(Fragments.bytes) | 0, engine.allocate(Fragments.bytes) | 0];
  Fragments.at(engine, fragments).count = TsoCheck.FRAGMENTS;
  for (let index = 0; index < TsoCheck.FRAGMENTS; index++) {
    Fragment.at(engine, fragments + Fragments.offsets.list + index * Fragment.bytes).length = TsoCheck.PAGE;
  }
  return kind === "exact"
    ? overFrames(
        nic,
        undefined,
        () => descriptorsPerSegment(fragments, pieces, TsoCheck.MSS),
        () => TsoCheck.DESCRIPTORS,
      )
    : overFrames(
        nic,
        undefined,
        () => passesLinuxCheck(fragments, TsoCheck.MSS, TsoCheck.MAX_BUFFERS),
        () => 1,
      );
}

export function routineCases(start: StartNic): BuiltInCase[] {
  const routines: Record<string, (nic: Nic) => Workload> = {
    "tso-check/exact": (nic) => tsoCheck(nic, "exact"),
    "tso-check/linux": (nic) => tsoCheck(nic, "linux"),
    [`checksum/${SUMMED_BYTES}`]: checksum,
    [`checksum/${SUMMED_BYTES}-with-copy`]: checksumWithCopy,
    "rss/ipv4": (nic) => rss(nic, TUPLE_BYTES),
    "rss/ipv6": (nic) => rss(nic, IPV6_TUPLE_BYTES),
  };
  return Object.entries(routines).map(([name, prepare]) => onNic(name, () => start({}), prepare));
}
