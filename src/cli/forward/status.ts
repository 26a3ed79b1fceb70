import { realMillis } from "../../engine/timers.js";
import { BYTE_BITS, MILLIS_PER_SECOND } from "../../engine/units.js";
import type { Counters } from "../../nic/counters.js";
import type { Nic } from "../../nic/nic.js";
import type { AnyWire } from "../../wires/wire.js";
import { LiveLine } from "../support/live-line.js";
import { describeNoLink, type WireSpec } from "../support/wire-spec.js";
import { bitRate, frameRate } from "../traffic/units.js";
import { lostFrames } from "./summary.js";

const LINE_MILLIS = 1000;

/** On standard error: each change of a link, and a line of rates every second. A terminal's line is written over. */
export class Status {
  /** By port. */
  readonly hadLink: boolean[];
  readonly #nic: Nic;
  readonly #specs: readonly WireSpec[];
  readonly #wires: readonly AnyWire[];
  readonly #live = new LiveLine();
  readonly #linkStates: string[] = [];
  #before: Counters;
  #beforeMillis = realMillis();
  #line = "";

  constructor(nic: Nic, specs: readonly WireSpec[], wires: readonly AnyWire[]) {
    [this.#nic, this.#specs, this.#wires] = [nic, specs, wires];
    this.hadLink = specs.map(() => false);
    this.#before = nic.counters();
  }

  update(): void {
    for (const [port, spec] of this.#specs.entries()) {
      const isUp = this.#nic.ports[port]?.linkUp ?? false;
      const state = isUp ? `${spec.text} is up` : describeNoLink(spec, this.#wires[port]);
      this.hadLink[port] ||= isUp;
      if (state === this.#linkStates[port]) continue;
      this.#linkStates[port] = state;
      this.clear();
      process.stderr.write(`${state}\n`);
    }
    if (realMillis() - this.#beforeMillis >= LINE_MILLIS) this.#showRates();
  }

  clear(): void {
    this.#live.clear();
  }

  #showRates(): void {
    const [now, millis] = [this.#nic.counters(), realMillis()];
    const seconds = (millis - this.#beforeMillis) / MILLIS_PER_SECOND;
    const rates = (["rx", "tx"] as const).map((way) => {
      const packets = frameRate((now[way].packets - this.#before[way].packets) / seconds);
      const bits = bitRate(((now[way].bytes - this.#before[way].bytes) * BYTE_BITS) / seconds);
      return `${way} ${packets}, ${bits}`;
    });
    const drops = Object.entries(lostFrames(now.drops)).map(([reason, count]) => `${reason} ${count}`);
    const line = `${rates.join("   ")}   drops ${drops.join(", ") || 0}`;
    if (this.#live.isShown) this.#live.show(line);
    else if (line !== this.#line) process.stderr.write(`${line}\n`);
    [this.#before, this.#beforeMillis, this.#line] = [now, millis, line];
  }
}
