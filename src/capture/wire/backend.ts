import { Mode } from "../../abi/records/bus.js";
import type { Device } from "../../device/device.js";
import { delay, realMillis, yieldToEventLoop } from "../../engine/timers.js";
import { NANOS_PER_MILLI } from "../../engine/units.js";
import { Backend, type CardLink, RETRY_MILLIS } from "../../wires/backend.js";
import type { Input } from "../read/source.js";
import { LiveRecorder } from "../write/live-recorder.js";
import type { CaptureWriter } from "../write/writer.js";
import { Player, type PlayerSettings } from "./player.js";

/** Above this, a pipe or a compressor that is behind pushes back on the card. */
const MAX_BACKLOG_BYTES = 4 << 20;

/** How long a packet may wait in the device for a segment that could be merged with it. */
function coalescingMillis(device: Device): number {
  return Math.max(...[...device.functions.values()].map(({ settings }) => settings.coalesceNanos)) / NANOS_PER_MILLI;
}

function areWorkersAsleep({ workers }: Device): boolean {
  return workers.threads.length === 0 || workers.records.every(({ waker }) => waker.mode === Mode.SLEEPING);
}

/** Joins a link to a capture that is read, to one that is written, or to both. */
export class CaptureBackend extends Backend {
  player: Player | undefined;
  /** Frames that the card has sent. */
  sent = 0;
  readonly #input: Input | undefined;
  readonly #writer: CaptureWriter | undefined;
  readonly #settings: PlayerSettings;
  readonly #finished: Promise<void>;
  #settle!: (failure?: unknown) => void;
  #isFinishing = false;
  #isFinishWatched = false;
  /** When the last frame will have left the device, in real milliseconds. */
  #settledAt: number | undefined;
  #recorder: LiveRecorder | undefined;
  #isPushedBack = false;

  constructor(input: Input | undefined, writer: CaptureWriter | undefined, settings: PlayerSettings) {
    super("the capture wire");
    this.#input = input;
    this.#writer = writer;
    this.#settings = settings;
    this.#finished = new Promise((resolve, reject) => {
      this.#settle = (failure?: unknown): void => (failure ? reject(failure) : resolve());
    });
    // Closing reports the failure, if nobody has asked for this promise.
    this.#finished.catch(() => {});
  }

  get finished(): Promise<void> {
    this.#isFinishWatched = true;
    return this.#finished;
  }

  override get retryMillis(): number {
    if (this.#isPushedBack || (this.player?.hasEnded && !this.#isFinishing)) return RETRY_MILLIS;
    return this.player?.millisUntilDue ?? Number.POSITIVE_INFINITY;
  }

  send({ end, device }: CardLink): number {
    // A card that is closing has shut its ingress, and will not offer its frames again.
    this.#isPushedBack = (this.#writer?.backlog ?? 0) > MAX_BACKLOG_BYTES && !end.ingress.isHeld;
    if (this.#isPushedBack) return 0;
    let count = 0;
    for (const ring of end.egress) {
      if (this.#recorder) count += this.#recorder.recordRing(ring);
      else if (!ring.isHeld) count += device.engine.exports.recordRing(0, ring.record.address, 0, 0);
    }
    this.sent += count;
    return count;
  }

  receive(link: CardLink): number {
    const { player } = this;
    if (!player || this.#isFinishing) return 0;
    const count = player.play(link.end.ingress);
    if (player.hasEnded) this.#finishOnceIdle(link, player);
    return count;
  }

  /** Runs the card until it has nothing more to send, and waits for the file. */
  async drain(): Promise<void> {
    for (let { link } = this; link?.isRunning; { link } = this) {
      await this.#writer?.drain();
      const { device } = link;
      const wasAsleep = areWorkersAsleep(device);
      const work = (device.workers.threads.length === 0 ? device.poll() : 0) + this.send(link);
      if (work === 0 && wasAsleep && areWorkersAsleep(device) && !this.#isPushedBack) break;
      await (work > 0 ? yieldToEventLoop() : delay(RETRY_MILLIS));
    }
    await this.#writer?.drain();
  }

  protected onPlug({ device: { engine } }: CardLink): void {
    if (this.#writer) this.#recorder = new LiveRecorder(engine, this.#writer);
    if (this.player) this.player.moveTo(engine);
    else if (this.#input) this.player = new Player(engine, this.#input, this.#settings, () => this.#resume());
  }

  protected override async onClose(): Promise<void> {
    const failure = this.player?.failure;
    this.player?.stop();
    this.#input?.close();
    this.#settle(failure);
    await this.#writer?.close();
    if (failure && !this.#isFinishWatched) throw failure;
  }

  #resume(): void {
    if (this.link?.isRunning) this.link.wake();
  }

  #finishOnceIdle({ device, end }: CardLink, player: Player): void {
    if (!end.ingress.isEmpty || !device.handoffs.every(({ isEmpty }) => isEmpty)) return;
    this.#settledAt ??= realMillis() + coalescingMillis(device) + RETRY_MILLIS;
    if (realMillis() < this.#settledAt) return;
    this.#isFinishing = true;
    // A worker that has been paused has shown its driver all that it took.
    device.whenQuiet(() => this.#settle(player.failure));
  }
}
