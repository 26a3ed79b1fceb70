import type { DropCounts } from "../abi/records/outcomes.js";
import { TrafficLimit } from "../abi/records/traffic.js";
import type { Burst } from "../driver/packets/burst.js";
import { BYTE_BITS, NANOS_PER_SECOND } from "../engine/units.js";
import { readBacklog } from "./backlog.js";
import { Checker } from "./checker.js";
import type { TrafficConfig } from "./options.js";
import type { TrafficReport } from "./report.js";
import { type Hop, Stamper } from "./stamper.js";
import type { Tester } from "./tester.js";
import { Timeline } from "./timeline.js";

/** After sending, the card's rings empty ("flushing"), and then the last frames come back ("waiting"). */
type Phase = "sending" | "flushing" | "waiting" | "done";

/** A rate within this share of that asked for counts as kept. */
const RATE_TOLERANCE = 0.01;
/** A run that is behind at its end may go on for RATE_TOLERANCE of its length, or for this long if that is more. */
const LEAST_GRACE_NANOS = 20e6;
/** The wire is the limit if it pushed back for more than this share of the time. */
const PUSH_BACK_SHARE = 0.1;
/** Longer bursts spread the cost of a poll, as long as their frames stay in the processor's cache. */
const BURST_BYTES = 96 * 1024;
const STREAMS = 0xffff;

/** Streams that follow each other never share a number, and those of other processes seldom do. */
let lastStream = Math.floor(Math.random() * STREAMS);

function burstFor(frameBytes: number): number {
  return Math.min(TrafficLimit.BURST, Math.ceil(BURST_BYTES / frameBytes));
}

/** One run of numbered frames through a tester. Its times are nanoseconds since its first poll. */
export class Stream {
  /** It ends as soon as every frame has come, and so does not see duplicates of the last ones. */
  endsWhenWhole = false;
  readonly #tester: Tester;
  readonly #config: TrafficConfig;
  readonly #memory: readonly number[];
  readonly #stamper: Stamper;
  readonly #checker: Checker;
  readonly #burst: Burst;
  readonly #timeline = new Timeline();
  readonly #dropsBefore: DropCounts;
  readonly #otherBefore: number;
  readonly #end: number;
  readonly #lastChance: number;
  #phase: Phase = "sending";
  #isCutShort = false;
  #start = Number.NaN;
  #now = 0;
  #sent = 0;
  #arrived = 0;
  /** When a frame last left, moved on or came back. */
  #lastMove = 0;
  #backlogProgress = 0;
  #sendingNanos = 0;
  #flushStart = 0;
  #pushBackNanos = 0;

  private constructor(tester: Tester, config: TrafficConfig, hop: Hop, memory: readonly [number, number]) {
    const { nic } = tester;
    const { lcore } = nic.parts.driver;
    const [records, seen] = memory;
    lastStream = (lastStream % STREAMS) + 1;
    this.#tester = tester;
    this.#config = config;
    this.#memory = memory;
    this.#checker = new Checker(lcore, records, seen, config, lastStream);
    this.#stamper = new Stamper(lcore, records + Checker.BYTES, config, lastStream, hop);
    this.#burst = nic.createBurst(burstFor(this.#stamper.meanLineBits / BYTE_BITS));
    this.#dropsBefore = nic.counters().drops;
    this.#otherBefore = tester.other;
    this.#end = config.duration * NANOS_PER_SECOND;
    this.#lastChance = this.#end + (this.#isPaced ? Math.max(this.#end * RATE_TOLERANCE, LEAST_GRACE_NANOS) : 0);
  }

  static async open(tester: Tester, config: TrafficConfig, hop: Hop): Promise<Stream> {
    const { device, engine } = tester.nic.parts;
    const memory = await device.exclusive((): [number, number] => {
      const records = engine.allocate(Checker.BYTES + Stamper.bytesFor(config));
      try {
        return [records, engine.reserve(Checker.WINDOW_BYTES)];
      } catch (error) {
        engine.free(records);
        throw error;
      }
    });
    return new Stream(tester, config, hop, memory);
  }

  get isDone(): boolean {
    return this.#phase === "done";
  }

  get idleNanos(): number {
    const isWaitingForTime = this.#phase === "sending" && this.#burst.length === 0;
    return isWaitingForTime ? this.#stamper.due - this.#now : Number.POSITIVE_INFINITY;
  }

  get #isPaced(): boolean {
    return Number.isFinite(this.#config.rate.perSecond);
  }

  /** Checks what has come, sends up to `most` frames that are due, and runs the device. Returns how many frames moved. */
  poll(most: number = TrafficLimit.BURST): number {
    if (this.#phase === "done") return 0;
    const { nic, sender, receiver } = this.#tester;
    let moved = receiver.receive();
    const before = this.#now;
    const now = this.#readClock();
    if (moved > 0) this.#check(now);
    receiver.respond();
    if (sender !== receiver) {
      moved += sender.receive();
      sender.respond();
    }
    if (this.#phase === "sending") moved += this.#send(now, before, most);
    else if (this.#phase === "flushing") this.#flush(now, before);
    else if (moved === 0 || now - this.#lastMove > this.#config.timeout * NANOS_PER_SECOND) this.#wait(before);
    if (now >= this.#timeline.due && this.#isSending) this.#sample();
    nic.poll();
    return moved;
  }

  /** Sends no more. Frames that are on their way are still awaited. */
  stop(): void {
    if (this.#phase !== "sending") return;
    this.#isCutShort = true;
    this.#endSending(this.#now);
  }

  report(): TrafficReport {
    const stamper = this.#stamper;
    const { received, duplicated, reordered, corrupt, tooLate } = this.#checker.counts();
    const sent = this.#sent;
    const { lineBits, untracked } = stamper.totalsOf(sent);
    const nanos = this.#isSending ? this.#now : this.#sendingNanos;
    const perSecond = (amount: number): number => (nanos > 0 ? (amount * NANOS_PER_SECOND) / nanos : 0);
    const { rate } = this.#config;
    return {
      isComplete: this.isDone && !this.#isCutShort,
      sent,
      received,
      lost: this.#lost(),
      duplicated,
      reordered,
      corrupt,
      untracked,
      other: this.#tester.other - this.#otherBefore + tooLate,
      seconds: nanos / NANOS_PER_SECOND,
      pps: perSecond(sent),
      bitsPerSecond: perSecond(lineBits),
      receivedPps: perSecond(received),
      askedPps: this.#isPaced ? rate.perSecond / (rate.unit === "bits" ? stamper.meanLineBits : 1) : null,
      limitedBy: this.#limit(nanos),
      maxLag: stamper.maxLag,
      drops: this.#drops(),
      latency: this.#checker.latency(),
      timeline: this.#timeline.intervals(),
    };
  }

  /** Once only, and last. */
  close(): void {
    this.#phase = "done";
    this.#burst.free();
    for (const address of this.#memory) this.#tester.nic.parts.engine.free(address);
  }

  get #isSending(): boolean {
    return this.#phase === "sending" || this.#phase === "flushing";
  }

  #readClock(): number {
    const time = this.#tester.nic.now();
    if (Number.isNaN(this.#start)) this.#start = time;
    this.#now = time - this.#start;
    return this.#now;
  }

  #check(now: number): void {
    const count = this.#checker.check(this.#tester.receiver.arrivals, now, this.#stamper.stamped);
    this.#arrived += count;
    if (count > 0 && this.#phase === "waiting") this.#lastMove = now;
  }

  #send(now: number, before: number, most: number): number {
    const burst = this.#burst;
    const stamper = this.#stamper;
    const { tx } = this.#tester.sender;
    const { count, timeout } = this.#config;
    if (burst.length > 0) this.#pushBackNanos += now - before;
    else {
      this.#lastMove = now;
      // Sending nothing takes back the buffers of the last frames, and so makes them the next to be used.
      if (stamper.reusesPayloads) tx.send(burst);
      stamper.stamp(burst, now, Math.min(most, count - stamper.stamped));
    }
    const taken = burst.length > 0 ? tx.send(burst) : 0;
    this.#sent += taken;
    if (taken > 0) this.#lastMove = now;
    const isAllSent = this.#sent === count || (burst.length === 0 && stamper.due >= this.#end);
    if (isAllSent || now >= this.#lastChance) this.#endSending(now);
    else if (now - this.#lastMove > timeout * NANOS_PER_SECOND) this.stop();
    return taken;
  }

  #endSending(now: number): void {
    this.#burst.free();
    this.#phase = "flushing";
    this.#flushStart = now;
    this.#lastMove = now;
  }

  /** The device last ran at `polled`, so a stall of this thread since then says nothing of the wire. */
  #flush(now: number, polled: number): void {
    const { nic, sender } = this.#tester;
    const { inTxRing, isEmpty, progress } = readBacklog(nic, sender.port);
    if (progress !== this.#backlogProgress) this.#lastMove = now;
    this.#backlogProgress = progress;
    const patience = this.#isCutShort ? this.#config.wait : this.#config.timeout;
    if (!isEmpty && polled - this.#lastMove <= patience * NANOS_PER_SECOND) return;
    this.#isCutShort ||= !isEmpty;
    this.#sent = Math.max(0, this.#sent - inTxRing);
    this.#pushBackNanos += polled - this.#flushStart;
    this.#sendingNanos = Math.max(polled, this.#stamper.plannedNanos);
    this.#lastMove = now;
    this.#phase = "waiting";
  }

  #wait(polled: number): void {
    const isWhole = this.endsWhenWhole && this.#arrived >= this.#sent;
    if (!isWhole && polled - this.#lastMove < this.#config.wait * NANOS_PER_SECOND) return;
    this.#phase = "done";
    this.#sample(this.#sendingNanos);
  }

  /** Until the end, a frame that nothing has overtaken may be on its way. */
  #lost(): number {
    const { received, corrupt, next } = this.#checker.counts();
    const due = this.isDone ? this.#sent : next;
    return Math.max(0, due - this.#stamper.totalsOf(due).untracked - received - corrupt);
  }

  #sample(nanos: number = this.#now): void {
    const { received, latencySum } = this.#checker.counts();
    const maxLatency = this.#checker.takeRecentLatency();
    const sample = { nanos, sent: this.#sent, received, lost: this.#lost(), latencySum, maxLatency };
    if (this.isDone) this.#timeline.end(sample);
    else this.#timeline.add(sample);
  }

  #limit(nanos: number): TrafficReport["limitedBy"] {
    const { plannedNanos, stamped } = this.#stamper;
    const kept = stamped > 0 ? (plannedNanos * this.#sent) / stamped : 0;
    if (this.#isPaced && kept >= nanos * (1 - RATE_TOLERANCE)) return null;
    return this.#pushBackNanos > nanos * PUSH_BACK_SHARE ? "wire" : "generator";
  }

  #drops(): TrafficReport["drops"] {
    const counts = Object.entries(this.#tester.nic.counters().drops);
    const since = counts.map(([reason, count]) => [reason, count - this.#dropsBefore[reason as keyof DropCounts]]);
    return Object.fromEntries(since.filter(([, count]) => count !== 0));
  }
}
