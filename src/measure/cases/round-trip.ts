import type { Burst } from "../../driver/packets/burst.js";
import type { RxQueue, TxQueue } from "../../driver/queues/queues.js";
import { ensure } from "../../engine/validation.js";
import type { Nic } from "../../nic/nic.js";
import type { NicOptions } from "../../nic/options.js";
import type { Workload } from "../case.js";
import { flowsOf, inVxlan, totalBytes } from "./frames.js";
import { BURST, type BuiltInCase, Checklist, flowsFor, IN_FLIGHT, onNic, StallGuard, type StartNic } from "./rig.js";

/** The simple IMIX: seven small frames, four middling and one large. */
const IMIX = [64, 594, 64, 64, 594, 64, 1518, 64, 594, 64, 594, 64];
/** A whole number of mixes. */
const IMIX_IN_FLIGHT = 21 * IMIX.length;
/** Twice the small buffers that an Rx queue posts, so that it is always full. */
const BACKLOG_IN_FLIGHT = 1024;
const LAPS_A_RUN = 4;

export function launch(nic: Nic, frames: readonly Uint8Array[]): void {
  const burst = nic.createBurst(1);
  for (const frame of frames) {
    ensure(burst.push(frame) && nic.tx[0]?.send(burst) === 1, "the NIC refused a frame", Error);
    nic.poll();
  }
}

/** Takes all the frames out of the NIC again, and checks each. */
export function collect(nic: Nic, frames: readonly Uint8Array[]): void {
  const burst = nic.createBurst(BURST);
  const guard = new StallGuard();
  const checklist = new Checklist(frames);
  for (let queue = 0; !checklist.isDone; queue = (queue + 1) % nic.rx.length) {
    guard.note((nic.rx[queue] as RxQueue).receive(burst));
    checklist.strikeOff(burst);
    nic.poll();
  }
}

interface Circuit {
  readonly burstSize?: number | undefined;
  /** How many of the NIC's queues are served. */
  readonly queues?: number;
  /** Called on each burst before it is sent. */
  readonly touch?: ((burst: Burst) => void) | undefined;
}

/** Keeps the frames going round the loopback wire: each burst that is received is sent again. */
export function circulate(nic: Nic, frames: readonly Uint8Array[], circuit: Circuit = {}): Workload {
  const { burstSize = BURST, queues = nic.rx.length, touch } = circuit;
  const burst = nic.createBurst(burstSize);
  const guard = new StallGuard();
  launch(nic, frames);
  const packets = LAPS_A_RUN * frames.length;
  let runs = 0;
  // A run may end a part of a burst late, and the next makes up for it.
  let surplus = 0;

  const run = (): void => {
    let received = surplus;
    for (let queue = 0; received < packets; queue = queue + 1 === queues ? 0 : queue + 1) {
      received += guard.note((nic.rx[queue] as RxQueue).receive(burst));
      touch?.(burst);
      (nic.tx[queue] as TxQueue).send(burst);
      nic.poll();
    }
    surplus = received - packets;
    runs++;
  };

  const verify = (): void => {
    collect(nic, frames);
    ensure(nic.counters().rx.packets >= runs * packets, "the device delivered fewer packets than were counted", Error);
  };

  return { packets, bytes: LAPS_A_RUN * totalBytes(frames), run, verify };
}

export function roundTripCases(start: StartNic): BuiltInCase[] {
  const trip = (
    name: string,
    frames: () => Uint8Array[],
    options: NicOptions = {},
    burstSize?: number,
  ): BuiltInCase => ({
    ...onNic(
      name,
      () => start(options),
      (nic) => circulate(nic, frames(), { burstSize }),
    ),
    uncounted: options.workers ? "all" : undefined,
  });
  const sized = (bytes: number) => (): Uint8Array[] => flowsOf(IN_FLIGHT, [bytes]);
  const backlog = (): Uint8Array[] => flowsOf(BACKLOG_IN_FLIGHT, [64]);
  const tunnelled = (): Uint8Array[] => flowsOf(IN_FLIGHT, [64]).map(inVxlan);
  return [
    ...[64, 512, 1500, 9000].map((bytes) => trip(`round-trip/${bytes}`, sized(bytes))),
    trip("round-trip/imix", () => flowsOf(IMIX_IN_FLIGHT, IMIX)),
    ...[64, 1500].map((bytes) => trip(`two-threads/${bytes}`, sized(bytes), { workers: 1 })),
    ...[1, 4, 16, 64, 256].map((size) => trip(`burst/${size}`, sized(64), {}, size)),
    trip("backlog/tx-ring", backlog),
    // One of several wires has rings of frames, as a real wire does.
    trip("backlog/wire", backlog, { wires: ["loopback", "discard"] }),
    ...[1, 2, 4, 8, 16].map((queues) => trip(`queues/${queues}`, () => flowsFor(queues, 64), { queues })),
    ...[64, 1500].map((bytes) => trip(`single-queue/${bytes}`, sized(bytes), { queueModel: "single" })),
    trip("single-queue/64-base", sized(64), { queueModel: "single", rxDescriptors: "base" }),
    trip("queue-scheduling/64", sized(64), { txScheduling: "queue" }),
    trip("header-split/1500", sized(1500), { headerSplit: true }),
    trip("tunnel/vxlan-114", tunnelled, { tunnels: true }),
  ];
}
