import { identityOfOutput } from "../../capture/files/identity.js";
import { STANDARD_STREAM } from "../../capture/files/input-file.js";
import type { CaptureWire } from "../../capture/wire/wire.js";
import { LiveRecorder } from "../../capture/write/live-recorder.js";
import { type CaptureWriter, createCaptureWriter } from "../../capture/write/writer.js";
import { messageOf } from "../../engine/errors.js";
import { realMillis, yieldToEventLoop } from "../../engine/timers.js";
import { MILLIS_PER_SECOND } from "../../engine/units.js";
import { ensure } from "../../engine/validation.js";
import { createNic, type Nic } from "../../nic/nic.js";
import { parseNicOptions } from "../../nic/options.js";
import { type AddressRange, parseRange } from "../../traffic/addresses.js";
import type { WireLink } from "../../wires/link.js";
import type { AnyWire } from "../../wires/wire.js";
import { UsageError } from "../support/exit.js";
import { stopSignal } from "../support/stop.js";
import { awaitLinks, closeWires, describeNoLink, openWires, type WireSpec } from "../support/wire-spec.js";
import { Forwarder, type Mode } from "./forwarder.js";
import { Status } from "./status.js";
import { formatSummary, summarize } from "./summary.js";

export interface ForwardOptions {
  readonly wire: readonly WireSpec[];
  readonly mode: Mode;
  readonly duration?: number;
  readonly queues: number;
  readonly mac?: string;
  readonly address?: readonly string[];
  readonly capture?: string;
  readonly json?: boolean;
}

const MAX_WIRES = 2;
const MAX_ADDRESSES = 2;
/** How long frames may keep the event loop from running. A whole turn without any is followed by sleep. */
const TURN_MILLIS = 1;
const STEPS_PER_CLOCK = 16;
/** A sleep ends this soon, to see whether it is time to stop or to show rates. */
const NAP_MILLIS = 50;
/** At the end, how long a wire may go on refusing the frames that are on their way out. */
const FLUSH_MILLIS = 200;

function usage(problem: string): Error {
  return new UsageError(problem);
}

/** Returns the echo mode's addresses. */
function checkUsage({ wire, mode, mac, address, capture, json }: ForwardOptions): AddressRange[] | undefined {
  const places = new Set(wire.map(({ kind, target, memif }) => `${memif ? `${kind} ${memif.id ?? 0}` : ""} ${target}`));
  const output = capture === undefined ? undefined : identityOfOutput(capture);
  const isInput = wire.some(({ kind, target }) => kind === "capture" && output && identityOfOutput(target) === output);
  ensure(wire.length <= MAX_WIRES, `forward takes one or two wires, not ${wire.length}`, usage);
  ensure(places.size === wire.length || wire[0]?.kind === "loopback", "both wires lead to the same place", usage);
  ensure(!address || mode === "echo", "--address needs --mode echo", usage);
  ensure(!address || address.length <= MAX_ADDRESSES, "--address may be given once or twice", usage);
  ensure(!(json && capture === STANDARD_STREAM), "--json and --capture cannot both use standard output", usage);
  ensure(!isInput, `--capture: ${capture} is also a wire's input`, usage);
  try {
    parseNicOptions({ mac, ports: wire.length });
    return address?.map((text) => parseRange("--address", text));
  } catch (error) {
    throw usage(messageOf(error));
  }
}

/** One run of the command, on a NIC that is up. */
class Run {
  readonly #nic: Nic;
  readonly #forwarder: Forwarder;
  readonly #writer: CaptureWriter | undefined;

  constructor(nic: Nic, forwarder: Forwarder, writer: CaptureWriter | undefined) {
    [this.#nic, this.#forwarder, this.#writer] = [nic, forwarder, writer];
  }

  /** After a turn with nothing to do: whether frames still wait for a wire. */
  get holdsFrames(): boolean {
    const isWaiting = ({ backend, end }: WireLink): boolean =>
      backend.isPushedBack || end.egress.some(({ isEmpty }) => !isEmpty);
    return this.#forwarder.unsent > 0 || this.#nic.parts.runner.links.some(isWaiting);
  }

  /** Forwards for a moment, and then lets the event loop run. Resolves to whether there was anything to do. */
  async turn(mostNapMillis: number): Promise<boolean> {
    const forwarder = this.#forwarder;
    let work = 0;
    for (const end = realMillis() + TURN_MILLIS; realMillis() < end; ) {
      for (let steps = 0; steps < STEPS_PER_CLOCK; steps++) work += forwarder.step();
    }
    const lastLook = (): number => {
      work = forwarder.step();
      return work;
    };
    if (work === 0) await this.#nic.parts.runner.stepOrSleep(lastLook, mostNapMillis);
    await yieldToEventLoop();
    return work > 0;
  }

  /** While the capture falls behind, the wires are pushed back. */
  async awaitCapture(): Promise<void> {
    if (this.#forwarder.isReceiving) return;
    await this.#writer?.drain();
    this.#forwarder.isReceiving = true;
  }

  /** Receives no more, and sends what it has. */
  async flush(): Promise<void> {
    this.#forwarder.isReceiving = false;
    const end = realMillis() + FLUSH_MILLIS;
    while (((await this.turn(TURN_MILLIS)) || this.holdsFrames) && realMillis() < end);
  }
}

async function forwardOn(nic: Nic, wires: AnyWire[], run: Run, options: ForwardOptions): Promise<Error | undefined> {
  const { wire: specs, duration = Number.POSITIVE_INFINITY } = options;
  const signal = stopSignal();
  const end = realMillis() + duration * MILLIS_PER_SECOND;
  const inputs = wires.filter((_, port) => specs[port]?.kind === "capture") as CaptureWire[];
  let outcomes: PromiseSettledResult<void>[] = [];
  void Promise.allSettled(inputs.map(({ finished }) => finished)).then((all) => {
    outcomes = all;
  });
  const status = new Status(nic, specs, wires);
  try {
    // A file's frames can wait for the other link, where they would otherwise be dropped.
    if (inputs.length > 0) await awaitLinks(nic, specs, wires, signal, duration * MILLIS_PER_SECOND);
    while (!signal.aborted && realMillis() < end) {
      const isPlayed = outcomes.length > 0;
      const isBusy = await run.turn(Math.min(isPlayed ? TURN_MILLIS : NAP_MILLIS, end - realMillis()));
      await run.awaitCapture();
      status.update();
      if (isPlayed && !isBusy && !run.holdsFrames) break;
    }
    await run.flush();
  } catch (error) {
    if (error !== signal.reason) return error as Error;
  } finally {
    status.clear();
  }
  const lonely = specs.findIndex(({ kind }, port) => kind === "memif" && !status.hadLink[port]);
  if (lonely >= 0 && !signal.aborted) return new Error(describeNoLink(specs[lonely] as WireSpec, wires[lonely]));
  return outcomes.find((outcome): outcome is PromiseRejectedResult => outcome.status === "rejected")?.reason;
}

export async function forward(options: ForwardOptions): Promise<void> {
  const { mode, queues, mac, capture } = options;
  const addresses = checkUsage(options);
  const signal = stopSignal();
  const wires = await openWires(options.wire, { capture: "input", queues });
  let nic: Nic | undefined;
  let writer: CaptureWriter | undefined;
  try {
    writer = capture === undefined ? undefined : await createCaptureWriter(capture, { signal });
    nic = await createNic({ wires, queues, mac });
    const forwarder = new Forwarder(nic, mode, addresses);
    forwarder.recorder = writer && (await LiveRecorder.forNic(nic, writer));
    const start = realMillis();
    const failure = await forwardOn(nic, wires, new Run(nic, forwarder, writer), options);
    const seconds = (realMillis() - start) / MILLIS_PER_SECOND;
    const { unsent } = forwarder;
    await nic.close();
    const summary = summarize(forwarder, { ...nic.counters().drops, unsent }, options, seconds);
    const output = capture === STANDARD_STREAM ? process.stderr : process.stdout;
    output.write(options.json ? `${JSON.stringify(summary, null, 2)}\n` : formatSummary(summary));
    if (failure) throw failure;
  } finally {
    await (nic ? nic.close() : closeWires(wires));
    await writer?.close().catch((error: unknown) => {
      if (error !== signal.reason) throw error;
    });
  }
}
