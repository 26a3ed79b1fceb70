import type { Burst } from "../../driver/packets/burst.js";
import type { TxOffloads } from "../../driver/packets/offloads.js";
import type { TxQueue } from "../../driver/queues/queues.js";
import type { FrameQueue } from "../../engine/frame-queue.js";
import { ensure } from "../../engine/validation.js";
import type { Nic } from "../../nic/nic.js";
import type { NicOptions } from "../../nic/options.js";
import type { Workload } from "../case.js";
import { inVxlan, isSameSegment, TCP_HEADERS, tcpFrame, totalBytes, VXLAN_HEADERS } from "./frames.js";
import { BURST, type BuiltInCase, onNic, type StartNic } from "./rig.js";

const BURSTS_A_RUN = 16;
const MSS = 1448;
/** The most that fit into a 64 KiB frame, and what the DPDK peer is given. */
const SEGMENTS = 44;
/** How many bursts' worth of buffers are filled beforehand. The pool hands out the most recently freed first. */
const PRIMED_BURSTS = 8;
const DEPARTURE_GAP_NS = 64;

interface Traffic {
  readonly frame: Uint8Array;
  /** What one such frame becomes on the wire, behind `tunnelBytes` of outer headers. */
  readonly onWire: readonly Uint8Array[];
  readonly tunnelBytes: number;
  readonly framesABurst: number;
  readonly offloads?: TxOffloads;
}

/** Makes the function that appends one packet to a burst. */
type Filler = (nic: Nic, burst: Burst, traffic: Traffic) => () => void;

const byCopying: Filler =
  (_nic, burst, { frame, offloads }) =>
  (): void =>
    void burst.push(frame, offloads);

/** The frame is already in the recycled buffer. */
const inPlace: Filler =
  (_nic, burst, { frame, offloads }) =>
  (): void =>
    void burst.reserve(frame.length, offloads);

/** `reserve` without the view that it returns, which would cost more than sending a small packet does. */
const untouched: Filler = (nic, burst, { frame }) => {
  const { lcore } = nic.parts.driver;
  return (): void => void lcore.exports.appendPacket(lcore.address, burst.recordFor(lcore), frame.length);
};

function plain(length: number): Traffic {
  const frame = tcpFrame({ length });
  return { frame, onWire: [frame], tunnelBytes: 0, framesABurst: BURST };
}

function segmented(mss: number): Traffic {
  const frame = tcpFrame({ length: TCP_HEADERS + SEGMENTS * mss });
  const onWire = Array.from({ length: SEGMENTS }, (_, index) =>
    tcpFrame({ length: TCP_HEADERS + mss, sequence: index * mss }),
  );
  return { frame, onWire, tunnelBytes: 0, framesABurst: 1, offloads: { mss } };
}

function segmentedInVxlan(): Traffic {
  const inner = segmented(MSS - VXLAN_HEADERS);
  return { ...inner, frame: inVxlan(inner.frame, 0), tunnelBytes: VXLAN_HEADERS };
}

function prime(nic: Nic, { frame, framesABurst }: Traffic): void {
  const buffers = nic.createBurst(PRIMED_BURSTS * framesABurst);
  while (buffers.push(frame));
  buffers.free();
}

/** Sends bursts to the "discard" wire, on which the device writes every frame out and nothing reads it. */
function transmit(nic: Nic, traffic: Traffic, filler: Filler, afterSend?: () => void): Workload {
  const { onWire, tunnelBytes, framesABurst } = traffic;
  const tx = nic.tx[0] as TxQueue;
  const burst = nic.createBurst(framesABurst);
  const append = filler(nic, burst, traffic);
  prime(nic, traffic);
  let bursts = 0;

  const sendBurst = (): void => {
    for (let index = 0; index < framesABurst; index++) append();
    tx.send(burst);
    nic.poll();
    afterSend?.();
    bursts++;
  };

  const verify = (): void => {
    const ring = nic.parts.device.wire.egress[0] as FrameQueue;
    let position = ring.record.written;
    sendBurst();
    ensure(
      nic.counters().tx.packets === bursts * framesABurst * onWire.length,
      "the device did not send every packet",
      Error,
    );
    for (let index = 0; index < framesABurst * onWire.length; index++, position = ring.after(position)) {
      const start = ring.frameAt(position);
      const sent = nic.parts.engine.bytes.subarray(start + tunnelBytes, start + ring.field(start, "length"));
      ensure(isSameSegment(sent, onWire[index % onWire.length] as Uint8Array), "a frame on the wire is wrong", Error);
    }
  };

  const frames = BURSTS_A_RUN * framesABurst;
  return {
    packets: frames * onWire.length,
    bytes: frames * (totalBytes(onWire) + onWire.length * tunnelBytes),
    run(): void {
      for (let count = 0; count < BURSTS_A_RUN; count++) sendBurst();
    },
    verify,
  };
}

/** Every packet waits in the pacer, on a clock that then jumps past the burst's last departure. */
function pacingCase(start: StartNic): BuiltInCase {
  const STEP_NS = 16_384;
  let now = 0;
  const startPaced = (): Promise<Nic> => start({ wire: "discard", pacing: true, clock: () => now });
  return onNic("pacing/64", startPaced, (nic: Nic): Workload => {
    const offloads = { departure: 0 };
    const stamped: Filler =
      (_nic, burst, { frame }) =>
      (): void => {
        offloads.departure = now + STEP_NS / 2 + burst.length * DEPARTURE_GAP_NS;
        burst.push(frame, offloads);
      };
    return transmit(nic, plain(64), stamped, (): void => {
      now += STEP_NS;
      nic.poll();
    });
  });
}

export function transmitCases(start: StartNic): BuiltInCase[] {
  const sending = (name: string, traffic: () => Traffic, filler: Filler, options?: NicOptions): BuiltInCase =>
    onNic(
      name,
      () => start({ wire: "discard", ...options }),
      (nic) => transmit(nic, traffic(), filler),
    );
  return [
    ...[64, 1500].map((bytes) => sending(`tx/${bytes}`, () => plain(bytes), untouched)),
    ...[64, 1500].map((bytes) => sending(`tx/${bytes}-push`, () => plain(bytes), byCopying)),
    sending(`tso/${MSS}`, () => segmented(MSS), inPlace),
    sending(`tso/${MSS}-push`, () => segmented(MSS), byCopying),
    sending("single-queue/tso", () => segmented(MSS), inPlace, { queueModel: "single" }),
    sending("tunnel/vxlan-tso", segmentedInVxlan, inPlace, { tunnels: true }),
    pacingCase(start),
  ];
}
