/** Live migration. The destination answers the header, the state and the order to run, each with ACCEPT or REFUSE. */

import { UnavailableError } from "../engine/errors.js";
import { encodeUtf8 } from "../engine/host.js";
import { realMillis, yieldToEventLoop } from "../engine/timers.js";

import { validate } from "../engine/validation.js";
import { type Nic, partsOf } from "../nic/nic.js";
import { type Format, RecordType, RecordWriter } from "../saved-state/records.js";
import { Arrival, type RestoredNic, type RestoreOptions } from "./arrival.js";
import { Channel, type MigrationStream, Refusal, type Transport, transportOf, type WaitOptions } from "./channel.js";
import { Departure, type SaveOptions } from "./departure.js";
import { MigrationError } from "./error.js";
import { migrateSchema, receiveSchema } from "./options.js";
import { Pause } from "./pause.js";
import { NIC_FORMAT } from "./schema.js";

/** The settings of the side that a NIC leaves. */
export interface MigrateOptions extends SaveOptions, WaitOptions {
  /** The most pre-copy rounds: 0 to 16. Default 3. They end early once one has little to send. */
  rounds?: number;
  /**
   * Called, with the NIC still paused, if the connection is lost between the order to run and its answer. Find out
   * whether the destination runs: true completes the migration. Without it the source runs on.
   */
  destinationRuns?: () => boolean | Promise<boolean>;
}

/** The settings of the side that a NIC moves to. */
export interface ReceiveOptions extends RestoreOptions, WaitOptions {}

/** What a migration took. */
export interface MigrationReport {
  /** From when the source stopped until it heard that the destination runs. */
  readonly pauseMillis: number;
  /** All the bytes that were sent. */
  readonly bytes: number;
  /** The part of `bytes` that was sent during the pause. */
  readonly pauseBytes: number;
  /** The pre-copy rounds that ran. */
  readonly rounds: number;
  /** Packets and parts of packets that were in rings and bursts. */
  readonly packets: number;
}

const ANSWER_FORMAT: Format = { magic: "SPLITQAN", version: 1, name: "destination's answer" };
/** Another round would not make the pause shorter. */
const SMALL_ROUND_BYTES = 1 << 16;

async function precopy(channel: Channel, departure: Departure, most: number): Promise<number> {
  for (let round = 1; round <= most; round++) {
    const before = channel.bytesSent;
    await channel.send(...departure.precopy());
    if (channel.bytesSent - before < SMALL_ROUND_BYTES) return round;
    await yieldToEventLoop();
  }
  return most;
}

export async function sendNic(nic: Nic, connect: () => Transport, options: MigrateOptions): Promise<MigrationReport> {
  let transport: Transport | undefined;
  let pause: Pause | undefined;
  let mayRun = false;
  try {
    transport = connect();
    const { rounds: most, timeout, signal } = validate(migrateSchema, options, "options");
    const channel = new Channel(transport, ANSWER_FORMAT, { timeout, signal });
    const departure = new Departure(partsOf(nic), options);
    await channel.send(departure.header());
    await channel.expect(RecordType.ACCEPT);
    const rounds = await precopy(channel, departure, most);

    const [stoppedAt, bytesBefore] = [realMillis(), channel.bytesSent];
    pause = await Pause.begin(nic.parts);
    const state = departure.state();
    pause.seal();
    await channel.send(...state);
    await channel.expect(RecordType.ACCEPT);
    options.signal?.throwIfAborted();
    try {
      await channel.send(departure.writer.record(RecordType.COMMIT));
      await channel.expect(RecordType.ACCEPT);
    } catch (error) {
      mayRun = !(error instanceof Refusal);
      const runs = mayRun && (await options.destinationRuns?.());
      mayRun &&= runs === undefined;
      if (!runs) throw error;
    }

    const pauseMillis = realMillis() - stoppedAt;
    const bytes = channel.bytesSent;
    transport.close(true);
    for (const burst of options.bursts ?? []) burst.free();
    await pause.end(new UnavailableError("migrated", "the NIC has migrated"));
    return { pauseMillis, bytes, pauseBytes: bytes - bytesBefore, rounds, packets: departure.packets };
  } catch (error) {
    pause?.resume();
    transport?.close(false);
    throw new MigrationError("cannot migrate the NIC", error, mayRun);
  }
}

/** `onLoaded` sees the NIC before it runs. */
export async function takeNic(
  connect: () => Transport,
  options: ReceiveOptions,
  onLoaded?: (nic: Nic) => void,
): Promise<RestoredNic> {
  const answers = new RecordWriter(ANSWER_FORMAT);
  let transport: Transport | undefined;
  let channel: Channel | undefined;
  let arrival: Arrival | undefined;
  try {
    transport = connect();
    channel = new Channel(transport, NIC_FORMAT, validate(receiveSchema, options, "options"));
    arrival = await Arrival.begin(await channel.receive(), options);
    arrival.rehearse();
    await channel.send(answers.record(RecordType.ACCEPT));
    let record = await channel.receive();
    for (; record.type !== RecordType.STATE; record = await channel.receive()) arrival.takeMemory(record);
    const restored = arrival.load(record);
    arrival.pause.seal();
    await channel.send(answers.record(RecordType.ACCEPT));
    await channel.expect(RecordType.COMMIT);
    onLoaded?.(restored.nic);
    arrival.connect();
    await channel.send(answers.record(RecordType.ACCEPT));
    arrival.pause.resume();
    transport.close(true);
    return restored;
  } catch (error) {
    const failure = new MigrationError("cannot receive the NIC", error);
    await channel?.send(answers.record(RecordType.REFUSE, encodeUtf8(failure.message))).catch(() => {});
    transport?.close(false);
    await arrival?.discard();
    throw failure;
  }
}

/**
 * Moves a running NIC to whoever calls `receiveNic` on the stream's other end. During the pause its queues take and
 * give no packets and its wire is pushed back. Afterwards it can only be closed. If this rejects, it runs on.
 */
export function migrateNic(nic: Nic, stream: MigrationStream, options: MigrateOptions = {}): Promise<MigrationReport> {
  return sendNic(nic, () => transportOf(stream), options);
}

/** Takes over the NIC that `migrateNic` sends. */
export function receiveNic(stream: MigrationStream, options: ReceiveOptions = {}): Promise<RestoredNic> {
  return takeNic(() => transportOf(stream), options);
}
