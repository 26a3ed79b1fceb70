/** An input is a header that sets a queue pair up, and then steps: descriptors, register writes, frames and polls. */
import { FlexTxContext, RxBuffer, SingleRxBuffer } from "../../../../src/abi/descriptors.js";
import { registersOf } from "../../../../src/abi/registers.js";
import { Op, OtherCap, Virtchnl } from "../../../../src/abi/virtchnl-constants.js";
import { VlanSetting } from "../../../../src/abi/virtchnl-messages.js";
import { RawDriver, type RawSetup, tsoContext } from "../../../support/raw-driver.js";
import { concat } from "../../../support/reference.js";
import { Arena } from "../arena.js";
import { sampleFrames } from "../samples.js";

const STEP_BYTES = 33;
const Step = { TX: 0, BUFFER: 1, RUN: 2, ARRIVE: 3, POKE: 4, TAIL: 5, REGISTER: 6, RESTART: 7, REMAP: 8, EDGE: 9 };
const Option = { STRICT: 1, FAULTS: 2, PACING: 4, TUNNELS: 8, SPLIT: 16, MERGE: 32, VF: 64, PAGES: 128 };
const MODELS = ["flow", "queue", "single"] as const;
const PAGE = 4096;
/** Each frame lies at the end of a page, where a length that is too long runs into the next. */
const FRAMES = sampleFrames({ dstMac: "ff:ff:ff:ff:ff:ff" });
const SIZE = 1 << 20;
const frameAt = (index: number) => RawDriver.IOVA + BigInt(SIZE - (1 + index) * PAGE - FRAMES[index].length);
const bufferAt = (index: number) => RawDriver.IOVA + BigInt(SIZE - (FRAMES.length + 3 + index) * PAGE + 3000);

const arenas = [new Arena(false), new Arena(true)];

function setupOf([model, options, ring, completions, buffers, bufferUnits, ...flags]: Uint8Array): RawSetup {
  const isXdp = flags[3];
  const when = (option: number, bits: number) => (options & option ? bits : 0);
  return {
    model: MODELS[model % MODELS.length],
    ringSize: 2 + (ring % 96),
    completionRingSize: 2 + completions,
    bufferRingSize: 2 + (buffers % 96),
    promiscuous: true,
    caps: {
      otherCaps: BigInt(
        // Queue scheduling without this has completions of four bytes.
        (isXdp & 1 ? 0 : OtherCap.SPLITQ_QSCHED) |
          OtherCap.MISS_COMPL_TAG |
          OtherCap.LOOPBACK |
          OtherCap.VLAN |
          when(Option.PACING, OtherCap.EDT),
      ),
      csumCaps: when(Option.TUNNELS, 0xffffff),
      rscCaps: when(Option.MERGE, 0xff),
    },
    rxInfo: {
      dataBufferSize: 64 + 63 * bufferUnits,
      hdrBufferSize: 128,
      qflags: when(Option.SPLIT, Virtchnl.RXQ_HDR_SPLIT) | when(Option.MERGE, Virtchnl.RXQ_RSC),
    },
  };
}

/** Maps the driver's memory page by page, as an IOMMU would, with one page missing or read-only. */
function remap({ fn, address, iova }: RawDriver, odd: number, readable: boolean): void {
  fn.dma.clear();
  for (let page = 0; page < SIZE / PAGE; page++) {
    const place = { iova: iova + BigInt(page * PAGE), length: BigInt(PAGE), address: address + page * PAGE };
    fn.dma.map({ ...place, readable: page !== odd || readable, writable: page !== odd });
  }
}

/** A frame and a buffer that end at the end of the driver's memory, give or take a few bytes. */
function postAtEdge(driver: RawDriver, [sent, received, units]: Uint8Array): void {
  const length = 60 + 4 * units;
  const near = (slack: number) => driver.iova + BigInt(SIZE - length + (slack % 64) - 32);
  const layout = driver.model === "single" ? SingleRxBuffer : RxBuffer;
  driver.post(driver.bufferRing, layout.encode({ payload: near(received), header: bufferAt(0) }));
  driver.post(driver.tx, driver.data(near(sent), length));
}

function take(arena: Arena, driver: RawDriver, kind: number, data: Uint8Array): void {
  const { fn } = driver;
  const view = new DataView(data.buffer, data.byteOffset);
  const [first, second] = [view.getUint32(0, true), view.getUint32(4, true)];
  const { mailbox, vectors } = registersOf(fn.kind);
  if (kind === Step.TX) driver.post(driver.tx, data.subarray(0, 16));
  else if (kind === Step.BUFFER) driver.post(driver.bufferRing, data);
  else if (kind === Step.EDGE) postAtEdge(driver, data);
  else if (kind === Step.RUN) arena.run(first);
  else if (kind === Step.POKE) driver.at(driver.iova + BigInt(first % (SIZE - 28)), 28).set(data.subarray(4));
  else if (kind === Step.TAIL) fn.writeRegister((first & 1 ? driver.bufferRing : driver.tx).doorbell, second);
  else if (kind === Step.REGISTER)
    fn.writeRegister([...Object.values(mailbox), vectors, vectors + 4][first] ?? first, second);
  else if (kind === Step.REMAP) remap(driver, data[0], data[1] > 0);
  else if (kind === Step.ARRIVE) {
    arena.device.wire.put(FRAMES[first % FRAMES.length]);
    arena.device.wire.ingress.publish();
  } else if (kind === Step.RESTART) {
    for (const op of [Op.DISABLE_QUEUES, Op.ENABLE_QUEUES]) driver.request(op, driver.allQueues());
    driver.tx.count = 0;
    driver.bufferRing.count = 0;
  }
}

export function fuzzDescriptors(input: Uint8Array): void {
  const bytes = concat(input, new Uint8Array(STEP_BYTES));
  const options = bytes[1];
  const arena = arenas[options & Option.STRICT];
  arena.host(options & Option.VF ? 1 : 0, { patienceNanos: 1e6, publishesBursts: bytes[6] > 0 }, (driver) => {
    driver.bringUp(setupOf(bytes));
    driver.call(Op.LOOPBACK, Uint8Array.of(0, 0, 0, 0, bytes[7] & 1, 0, 0, 0));
    for (const op of bytes[8] & 1 ? [Op.ENABLE_VLAN_STRIPPING, Op.ENABLE_VLAN_INSERTION] : []) {
      driver.call(op, VlanSetting.encode({ outerEthertype: Virtchnl.VLAN_ETHERTYPE_8100 }));
    }
    if (options & Option.PAGES) remap(driver, -1, true);
    if (options & Option.FAULTS) {
      arena.bench.setFaults({
        function: driver.fn.id,
        reorderCompletions: true,
        completionDelay: 5,
        slowPath: 0.3,
        headerOverflow: 0.3,
      });
    }
    for (const [index, frame] of FRAMES.entries()) driver.at(frameAt(index), frame.length).set(frame);
    for (let at = STEP_BYTES; at < input.length; at += STEP_BYTES) {
      take(arena, driver, bytes[at] % Object.keys(Step).length, bytes.subarray(at + 1, at + STEP_BYTES));
    }
    arena.run(1e7);
  });
}

function step(kind: number, data: ArrayLike<number> = []): Uint8Array {
  return concat([kind], data, new Uint8Array(STEP_BYTES - 1 - data.length));
}

/** The header has the model, the options, four sizes, and flags for whole bursts, loopback, VLAN offloads and XDP. */
function seedOf(model: number, options: number, loopback: number, isXdp = 0): Uint8Array {
  const data = RawDriver.prototype.data.bind({ model: MODELS[model] });
  const steps = FRAMES.flatMap((frame, index) => {
    const [payload, header] = [bufferAt(index), bufferAt(index) - 500n];
    const buffer = model === 2 ? SingleRxBuffer.encode({ payload }) : RxBuffer.encode({ id: index, payload, header });
    const context =
      index % 3 === 0 ? tsoContext(300, frame.length - 300, 100) : FlexTxContext.encode({ command: 0x4004 });
    const pieces = [
      context,
      data(frameAt(index), 20, { eop: false, checksum: true }),
      data(frameAt(index) + 20n, frame.length - 20, { tag: index, report: true }),
    ];
    const descriptors = index % 3 === 2 ? [data(frameAt(index), frame.length, { tag: index })] : pieces;
    return [
      ...Array(2).fill(step(Step.BUFFER, buffer)),
      ...descriptors.map((descriptor) => step(Step.TX, descriptor)),
      step(Step.ARRIVE, [index]),
      step(index % 2 ? Step.RUN : Step.POKE, [0, 0xf0, 0x0f]),
      ...(index === 9 ? [step(Step.REGISTER, [9, 0, 0, 0, 8]), step(Step.RESTART)] : []),
    ];
  });
  const edge = [step(Step.EDGE, [32, 32, 0]), step(Step.RUN)];
  return concat(step(model, [options, 14, 30, 14, 31, loopback, loopback, options, isXdp]), ...edge, ...edge, ...steps);
}

export const seeds: Uint8Array[] = [
  seedOf(0, 0, 1),
  seedOf(0, Option.VF, 0),
  seedOf(0, Option.STRICT | Option.SPLIT | Option.MERGE | Option.TUNNELS, 1),
  seedOf(0, Option.STRICT | Option.FAULTS | Option.PACING | Option.SPLIT, 0),
  seedOf(1, Option.STRICT | Option.PAGES, 1),
  seedOf(1, Option.VF, 1, 1),
  seedOf(1, Option.STRICT | Option.PAGES, 0, 1),
  seedOf(2, Option.TUNNELS, 1),
  seedOf(2, Option.STRICT | Option.VF, 0),
];
