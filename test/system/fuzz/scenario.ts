/** Sound but varied traffic through a card with random settings, and all that a driver or a wire can see of it. */
import { createHash } from "node:crypto";
import {
  BaseRxdid,
  CompletionKind,
  FlexTxContext,
  RxBuffer,
  Rxdid,
  SingleRxBuffer,
  TxType,
} from "../../../src/abi/descriptors.js";
import { WireMode } from "../../../src/abi/records/worker.js";
import { Op, OtherCap, Virtchnl } from "../../../src/abi/virtchnl-constants.js";
import { VlanSetting } from "../../../src/abi/virtchnl-messages.js";
import { Random } from "../../../src/diagnostics/random.js";
import { arpFrame, buildFrame, geneveFrame, greFrame, optionsHeader, vxlanFrame } from "../../support/frames.js";
import type * as rawDriver from "../../support/raw-driver.js";
import { Extension } from "../../support/reference.js";

/** A build's test/support/raw-driver.ts. */
export type Build = Pick<typeof rawDriver, "bareDevice" | "RawDriver" | "tsoContext">;

const MEMORY = 4 << 20;
const PAGE = 4096;
const HEADER_BUFFER = 256;
const ROUNDS = 6;
const ALL_CHECKSUMS = 0xffffffff;
const BROADCAST = "ff:ff:ff:ff:ff:ff";
const STRANGER = "02:00:00:00:00:77";

const digest = (bytes: Uint8Array) => createHash("md5").update(bytes).digest("hex");

function randomFrame(random: Random, dstMac: string): Uint8Array {
  const payload = random.pick([random.below(24), random.below(200), random.below(1500), random.below(5000)]);
  const ip = random.pick([4, 4, 6] as const);
  const spec = {
    dstMac,
    ip,
    payload,
    src: `${ip === 4 ? "10.0.0." : "2001:db8::"}${1 + random.below(3)}`,
    l4: random.pick(["tcp", "tcp", "tcp", "udp", "udp", "sctp", "icmp"] as const),
    srcPort: 1000 + random.below(3),
    tcpOptions: Array(4 * random.pick([0, 0, 3, 10])).fill(1),
    vlans: random.pick([[], [], [], [5], [{ tpid: 0x88a8, tci: 7 }, 9]]),
  };
  const odd = [
    () => arpFrame({ dstMac }),
    () => buildFrame({ ...spec, fragment: { offset: 0, more: true } }),
    () => buildFrame({ ...spec, ipOptions: [1, 1, 1, 0] }),
    // Not TCP: releases differ in whether they hold such segments for merging.
    () => buildFrame({ ...spec, l4: "udp", extensions: [optionsHeader(Extension.hopByHop, 8)] }),
    () => random.pick([vxlanFrame, geneveFrame, greFrame])(buildFrame(spec), { dstMac }),
  ];
  const frame = random.happens(0.15) ? random.pick(odd)() : buildFrame(spec);
  // Most damage lands in the headers, where it changes a verdict, a length or a protocol.
  if (random.happens(0.3)) frame[12 + random.below(Math.min(frame.length - 12, 70))] ^= 1 << random.below(8);
  return random.happens(0.05) ? frame.subarray(0, 14 + random.below(frame.length - 14)) : frame;
}

function settingsOf(random: Random) {
  const when = (chance: number, bits: number) => (random.happens(chance) ? bits : 0);
  const model = random.pick(["flow", "flow", "queue", "single"] as const);
  const ringSize = 40 + random.below(160);
  const setup = {
    model,
    ringSize,
    // Enough that no merge comes near its limit, where releases differ.
    bufferRingSize: 32 + random.below(ringSize),
    promiscuous: random.happens(0.6),
    caps: {
      otherCaps: BigInt(OtherCap.SPLITQ_QSCHED | OtherCap.VLAN | when(0.3, OtherCap.EDT)),
      csumCaps: random.pick([0, ALL_CHECKSUMS, random.word()]),
      rscCaps: 0xff,
    },
    rxInfo: {
      descIds: BigInt(model === "single" && random.happens(0.5) ? BaseRxdid.BASE_M : Rxdid.FLEX_SPLITQ_M),
      dataBufferSize: random.pick([512, 2048, 2048]),
      hdrBufferSize: random.pick([64, HEADER_BUFFER]),
      qflags: when(0.4, Virtchnl.RXQ_HDR_SPLIT) | when(0.2, Virtchnl.RXQ_RSC),
    },
  };
  const chances = {
    isLooped: 0.5,
    hasNeighbour: 0.3,
    stripsTags: 0.2,
    isPaged: 0.15,
    timestamps: 0.3,
    publishesBursts: 0.5,
  };
  const flags = Object.entries(chances).map(([name, chance]) => [name, random.happens(chance)]);
  return { setup, ...(Object.fromEntries(flags) as Record<keyof typeof chances, boolean>) };
}

/** Releases differ in when, among segmented arrivals, a merge that lacked buffers is tried again: other flows may pass it. */
function arrivalOf(random: Random, queueFlags: number) {
  if (queueFlags & Virtchnl.RXQ_RSC) return {};
  return random.happens(0.1) ? { mss: 300 } : { mtu: random.pick([0, 1500]) };
}

/** One packet's descriptors. */
function describe(
  build: Build,
  driver: rawDriver.RawDriver,
  random: Random,
  dstMac: string,
  tag: number,
): Uint8Array[] {
  const descriptors = [];
  let frame = randomFrame(random, dstMac);
  if (random.happens(0.1)) {
    const [ip, l4, payload] = [random.pick([4, 6] as const), random.pick(["tcp", "udp"] as const), random.below(6000)];
    frame = buildFrame({ dstMac, ip, l4, payload });
    descriptors.push(build.tsoContext(payload, frame.length - payload, 200 + random.below(1300)));
  }
  if (random.happens(0.08))
    descriptors.push(FlexTxContext.encode({ command: TxType.FLEX_L2TAG1_CTX | 0x4000, tag: 33 }));
  const skew = random.below(16);
  const buffer = driver.allocate(skew + frame.length) + BigInt(skew);
  driver.at(buffer, frame.length).set(frame);
  const flags = { tag, checksum: random.happens(0.5), report: random.happens(0.2) };
  const cut = random.happens(0.15) ? 1 + random.below(frame.length - 1) : 0;
  if (cut > 0) descriptors.push(driver.data(buffer, cut, { ...flags, eop: false, report: false }));
  return [...descriptors, driver.data(buffer + BigInt(cut), frame.length - cut, flags)];
}

/** Posts buffers by hand, and notes every byte of the descriptors and buffers that come back. */
class Receiver {
  readonly #buffers: bigint;
  readonly #stride: number;

  constructor(
    readonly driver: rawDriver.RawDriver,
    bufferBytes: number,
    readonly log: string[],
  ) {
    this.#stride = HEADER_BUFFER + bufferBytes;
    this.#buffers = driver.allocate(driver.bufferRing.size * this.#stride);
  }

  post(most: number): void {
    const { bufferRing: ring, rx, model } = this.driver;
    for (let left = most; left > 0 && ring.count - rx.count < ring.size - 1; left--) {
      const id = ring.count % ring.size;
      const header = this.#buffers + BigInt(id * this.#stride);
      const payload = header + BigInt(HEADER_BUFFER);
      this.driver.post(
        ring,
        model === "single" ? SingleRxBuffer.encode({ payload }) : RxBuffer.encode({ id, header, payload }),
      );
    }
  }

  take(): void {
    const { driver } = this;
    const { rx, bufferRing, model } = driver;
    for (; rx.count < bufferRing.count; rx.count++) {
      const slot = driver.slot(rx, rx.count);
      const isReady = model === "single" ? slot[8] & 1 : ((slot[5] >> 6) & 1) !== Math.floor(rx.count / rx.size) % 2;
      if (!isReady) return;
      const buffer = driver.at(this.#buffers + BigInt((rx.count % bufferRing.size) * this.#stride), this.#stride);
      this.log.push(`${Buffer.from(slot).toString("hex")} ${digest(buffer)}`);
    }
  }
}

export class Stage {
  readonly #cards;

  /** `prepare` is called on each card that it makes. */
  constructor(
    readonly build: Build,
    prepare: (device: ReturnType<Build["bareDevice"]>["device"]) => void = () => {},
  ) {
    this.#cards = [WireMode.RING, WireMode.LOOPBACK].map((mode) => build.bareDevice(mode));
    for (const { device } of this.#cards) prepare(device);
  }

  /** Everything follows from the seeds. Each list of the result is in the order in which things happened. */
  play(...seeds: number[]) {
    const random = new Random(...seeds);
    const settings = settingsOf(random);
    const { setup, timestamps, publishesBursts } = settings;
    const { device, clock } = this.#cards[Number(settings.isLooped)];
    const seen = {
      settings,
      wire: [] as string[],
      received: [[], []] as string[][],
      sent: [],
      reports: [],
      counts: [],
    };
    clock.now = 0;
    const receivers = (settings.hasNeighbour ? [0, 1] : [0]).map((id) => {
      const own = { offersQueueScheduling: true, patienceNanos: Number.POSITIVE_INFINITY, timestamps, publishesBursts };
      const driver = new this.build.RawDriver(device.addFunction(id, own), MEMORY);
      driver.bringUp({ ...setup, promiscuous: setup.promiscuous && id === 0 });
      for (const op of settings.stripsTags ? [Op.ENABLE_VLAN_STRIPPING, Op.ENABLE_VLAN_INSERTION] : []) {
        driver.call(op, VlanSetting.encode({ vportId: driver.vportId, outerEthertype: Virtchnl.VLAN_ETHERTYPE_8100 }));
      }
      if (settings.isPaged) mapByPages(driver);
      return new Receiver(driver, setup.rxInfo.dataBufferSize, seen.received[id]);
    });
    const { driver } = receivers[0];
    const addresses = [...receivers.map((receiver) => receiver.driver.mac), driver.mac, BROADCAST, STRANGER];
    try {
      for (let round = 0; round < ROUNDS; round++) {
        const isFromWire = !settings.isLooped && random.happens(0.5);
        let dstMac = driver.mac;
        for (let left = 1 + random.below(setup.ringSize / 4 - 1); left > 0; left--) {
          if (random.happens(0.2)) dstMac = random.pick(addresses);
          if (!isFromWire) driver.post(driver.tx, ...describe(this.build, driver, random, dstMac, left));
          else device.wire.put(randomFrame(random, dstMac), arrivalOf(random, setup.rxInfo.qflags));
        }
        device.wire.ingress.publish();
        // A few buffers at first, so that bursts are pushed back at any point; then the merges' timers run out.
        for (let step = 0, idle = 0; idle < 3; step++) {
          for (const receiver of receivers)
            receiver.post(step < 2 ? new Random(...seeds, round, step).below(8) : setup.ringSize);
          const before = seen.received.flat().length + seen.wire.length;
          while (device.poll() > 0);
          for (const receiver of receivers) receiver.take();
          device.wire.take((frame) => seen.wire.push(digest(frame)) > 0);
          idle = step < 2 || seen.received.flat().length + seen.wire.length > before ? 0 : idle + 1;
          if (idle === 1) clock.now += 1e9;
        }
        if (setup.model === "single")
          seen.sent.push(digest(driver.at(driver.tx.base, driver.tx.size * driver.tx.stride)));
        for (const { kind, value } of driver.completions())
          (kind === CompletionKind.RS ? seen.sent : seen.reports).push(value);
      }
      for (const receiver of receivers) {
        const { tx, rx, segmented, coalesced, txDrops, rxDrops } = receiver.driver.fn.counts();
        const drops = [txDrops, rxDrops].map((table) => Object.entries(table).filter(([, count]) => count > 0));
        seen.counts.push({ tx, rx, segmented, coalesced, drops });
      }
      return seen;
    } finally {
      for (const receiver of receivers) {
        device.removeFunction(receiver.driver.fn);
        receiver.driver.dispose();
      }
    }
  }
}

/** As an IOMMU would. */
function mapByPages({ fn, address, iova }: rawDriver.RawDriver): void {
  fn.dma.clear();
  for (let at = 0; at < MEMORY; at += at < 64 * PAGE ? PAGE : 16 * PAGE) {
    const length = BigInt(at < 64 * PAGE ? PAGE : 16 * PAGE);
    fn.dma.map({ iova: iova + BigInt(at), length, address: address + at, readable: true, writable: true });
  }
}
