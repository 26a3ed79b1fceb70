/** Where a result goes: the terminal, JSON, a page and a baseline. */
import { access, constants, stat } from "node:fs/promises";
import { dirname, resolve } from "node:path";
import { identityOfOutput } from "../../capture/files/identity.js";
import { describeMachine, thisMachine } from "../../report/machine.js";
import { type Plot, renderPage } from "../../report/page.js";
import { type Table, withoutControls } from "../../report/table.js";
import type { TrafficConfig } from "../../traffic/options.js";
import { UsageError, warn } from "../support/exit.js";
import { checkReportPath, writeReport } from "../support/report-file.js";
import { formatTable } from "../support/table.js";
import {
  type Baseline,
  type CommandName,
  compare,
  comparisonTable,
  type Rates,
  RESULT_VERSION,
  readBaseline,
  type TrafficSettings,
} from "./baseline.js";
import type { OutputFlags, TesterFlags } from "./flags.js";
import { percent } from "./units.js";

/** A result, in every form. */
export interface Presentation {
  readonly report: { readonly isComplete: boolean };
  readonly rates: Rates;
  readonly tables: readonly Table[];
  readonly notes: readonly string[];
  readonly plots: readonly Plot[];
  /** More tables, for the page alone. */
  readonly details?: readonly Table[];
  /** Why the command fails, whatever a baseline says. */
  readonly failure?: string;
}

const TAG_BYTES = 4;

export function settingsOf({ flows, rate }: TrafficConfig): TrafficSettings {
  return {
    ip: flows.source.isIpv6 ? 6 : 4,
    protocol: flows.protocol,
    flows: flows.count,
    tags: flows.tags.length / TAG_BYTES,
    rate: Number.isFinite(rate.perSecond) ? `${rate.perSecond}${rate.unit === "bits" ? "bit" : "pps"}` : "max",
  };
}

export class Output {
  readonly #command: CommandName;
  readonly #flags: OutputFlags & TesterFlags;
  readonly #traffic: TrafficSettings;
  #baseline: Baseline | undefined;

  constructor(command: CommandName, flags: OutputFlags & TesterFlags, traffic: TrafficSettings) {
    this.#command = command;
    this.#flags = flags;
    this.#traffic = traffic;
  }

  /** Finds what is wrong with any file before the measuring. `rates` are the names of those that will be measured. */
  async prepare(rates: readonly string[], input?: string): Promise<void> {
    const { html, baseline, update, wire } = this.#flags;
    const captures = wire.filter(({ kind }) => kind === "capture").map(({ target }) => target);
    const files = [html, baseline, input, ...captures].filter((path) => path !== undefined && path !== "-") as string[];
    const identities = files.map((path) => identityOfOutput(path) ?? resolve(path));
    const twice = files.find((_, at) => identities.indexOf(identities[at] as string) !== at);
    if (twice !== undefined) throw new UsageError(`${twice} is given for two purposes, and would be overwritten`);
    if (html !== undefined) await checkReportPath(html, []);
    if (baseline === undefined) return;
    if (update) return checkWritable(baseline);
    this.#baseline = await readBaseline(baseline, this.#command, this.#traffic, rates);
    const { machine } = this.#baseline;
    if (machine.cpu !== thisMachine().cpu)
      warn(withoutControls(`${baseline} is from another machine: ${describeMachine(machine)}`));
  }

  /** Throws, once all is written, if the command has failed. */
  async publish({ report, rates, tables, notes, plots, details = [], failure }: Presentation): Promise<void> {
    const { json, html, baseline, update, tolerance, wire } = this.#flags;
    const comparisons = this.#baseline && report.isComplete ? compare(this.#baseline.rates, rates, tolerance) : null;
    const [machine, wires] = [thisMachine(), wire.map(({ text }) => text)];
    const format = `splitq-${this.#command}`;
    const saved = { format, version: RESULT_VERSION, machine, wires, traffic: this.#traffic, ...report, comparisons };
    const shown = comparisons ? [...tables, comparisonTable(comparisons)] : tables;
    const text = [...shown.map((table) => formatTable(table)), `${notes.join("\n")}\n`].join("\n");
    const stream = wires.includes("capture:-") ? process.stderr : process.stdout;
    stream.write(json ? `${JSON.stringify(saved)}\n` : text);
    if (html !== undefined) {
      const settings = Object.entries(this.#traffic).flatMap(([name, value]) => (value ? `${name} ${value}` : []));
      const about = [`${wires.join(" to ")}: ${settings.join(", ")}.`, ...notes, describeMachine(machine)];
      const page = { title: `splitq ${this.#command}`, notes: about, plots, tables: [...shown, ...details] };
      await writeReport(html, await renderPage(page));
    }
    if (failure) throw new Error(failure);
    if (update && baseline !== undefined && report.isComplete)
      await writeReport(baseline, `${JSON.stringify(saved)}\n`);
    const fallen = comparisons?.filter(({ hasFallen }) => hasFallen).map(({ name }) => name) ?? [];
    if (fallen.length > 0) throw new Error(`more than ${percent(tolerance)} below the baseline: ${fallen.join("; ")}`);
  }
}

async function checkWritable(path: string): Promise<void> {
  const existing = await stat(path).catch(() => undefined);
  if (existing?.isDirectory()) throw new UsageError(`--baseline needs a file name, and ${path} is a folder`);
  await access(existing ? path : dirname(path), constants.W_OK);
}
