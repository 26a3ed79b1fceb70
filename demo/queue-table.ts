import { MILLIS_PER_SECOND } from "../src/engine/units.js";
import { byId, html, setText, tableRow } from "./dom.js";
import { formatBitRate, formatCount, formatRate } from "./format.js";
import { type Forwarder, QUEUES, type QueueTally } from "./forwarder.js";

/** Rates are averages over this long: more than a turn takes at the slowest speed. */
const WINDOW_MILLIS = 5000;

interface Sample {
  readonly time: number;
  readonly queues: readonly QueueTally[];
}

/** Rates and counts by queue, and the buttons that choose whose rings are shown. */
export class QueueTable {
  selected = 0;
  readonly #rows: HTMLTableRowElement[];
  #samples: Sample[] = [];
  #sampled: Forwarder | undefined;
  #wasPlaying = false;

  constructor(onSelect: () => void) {
    this.#rows = Array.from({ length: QUEUES }, (_, queue) => {
      const button = html("button", String(queue));
      button.ariaLabel = `Show the rings of queue ${queue}`;
      button.onclick = (): void => {
        this.selected = queue;
        onSelect();
      };
      return tableRow(button, "", "", "", "");
    });
    byId("queues").append(...this.#rows);
  }

  /** For when what went before says nothing of the rates to come. */
  forgetRates(): void {
    this.#samples = [];
  }

  show(forwarder: Forwarder, isPlaying: boolean): void {
    if (forwarder !== this.#sampled || (isPlaying && !this.#wasPlaying)) this.forgetRates();
    this.#sampled = forwarder;
    this.#wasPlaying = isPlaying;
    const now: Sample = { time: performance.now(), queues: forwarder.queues.map((queue) => ({ ...queue })) };
    // While nothing plays, the rates stay as they last were.
    if (isPlaying) this.#samples = [...this.#samples.filter(({ time }) => time > now.time - WINDOW_MILLIS), now];
    for (const [queue, { received, sent }] of now.queues.entries()) {
      const [first, ...cells] = (this.#rows[queue] as HTMLTableRowElement).cells;
      first?.firstElementChild?.setAttribute("aria-pressed", String(queue === this.selected));
      const rates = [formatRate(this.#rate(queue, "received")), formatBitRate(this.#rate(queue, "bytes"))];
      const texts = [...rates, formatCount(received), formatCount(sent)];
      for (const [column, cell] of cells.entries()) setText(cell, texts[column] ?? "");
    }
    setText(byId("totals"), describeTotals(forwarder));
    setText(byId("returned"), forwarder.source?.checker?.describe() ?? "");
  }

  #rate(queue: number, count: "received" | "bytes"): number {
    const [first, last] = [this.#samples[0], this.#samples.at(-1)];
    if (!first || !last || first.time === last.time) return 0;
    const growth = (last.queues[queue] as QueueTally)[count] - (first.queues[queue] as QueueTally)[count];
    return (growth * MILLIS_PER_SECOND) / (last.time - first.time);
  }
}

function describeTotals(forwarder: Forwarder): string {
  const { framesIn, framesOut, unusable } = forwarder.feeder;
  const losses = [...forwarder.drops(), ["not Ethernet", unusable] as const].filter(([, count]) => count > 0);
  const dropped = losses.map(([reason, count]) => `${formatCount(count)} ${reason}`).join(", ");
  return `${formatCount(framesIn)} frames in, ${formatCount(framesOut)} out. Dropped: ${dropped || "none"}.`;
}
