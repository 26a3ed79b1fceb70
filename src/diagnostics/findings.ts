/** Keeps and logs what drivers did wrong, in bounded space whatever they do. */
import { clonePlain } from "../engine/host.js";
import type { Clock } from "../engine/instance.js";
import { type DecodedDescriptor, formatDescriptor } from "./descriptors.js";
import type { FindingRule } from "./finding-rules.js";
import { functionName, type RingType } from "./ring-dump.js";

/** One mistake of a driver's. */
export interface Finding {
  /** The rule that it broke. */
  rule: FindingRule;
  /** 0 is the PF, and VF n is n + 1. */
  function: number;
  /** Null for a mistake at the mailbox, as is `index`. */
  queue: { type: RingType; id: number } | null;
  /** The ring slot of the descriptor at fault, or else the ring's head. */
  index: number | null;
  /** The descriptor as the device read it, if one is at fault. */
  descriptor: DecodedDescriptor | null;
  /** What was wrong, in words. */
  message: string;
}

/** What drivers have done wrong so far. It can be written as JSON. */
export interface FindingsReport {
  /** Every mistake. */
  total: number;
  /** By rule. In a flood the device only counts the mistakes, so these may add up to less than `total`. */
  counts: Partial<Record<FindingRule, number>>;
  /** The first 16 for each function and rule, in order. */
  findings: Finding[];
}

const FindingLimit = { EXAMPLES: 16, LOG_LINES: 10, LOG_WINDOW_NANOS: 5e9 } as const;

function formatFinding({ rule, function: owner, queue, index, descriptor, message }: Finding): string {
  const place = queue ? `${queue.type} ${queue.id} slot ${index}` : "mailbox";
  return `${functionName(owner)} ${place}: ${rule}: ${message}${descriptor ? ` [${formatDescriptor(descriptor)}]` : ""}`;
}

export class FindingLog {
  readonly #report: FindingsReport = { total: 0, counts: {}, findings: [] };
  readonly #examples = new Map<string, number>();
  /** By function, so that one driver's flood does not hide another's mistake. */
  readonly #windows = new Map<number, { end: number; count: number }>();

  constructor(
    readonly now: Clock,
    readonly print: ((line: string) => void) | undefined,
  ) {}

  get report(): FindingsReport {
    return clonePlain(this.#report);
  }

  add(finding: Finding): void {
    const report = this.#report;
    report.total++;
    report.counts[finding.rule] = (report.counts[finding.rule] ?? 0) + 1;
    const key = `${finding.function} ${finding.rule}`;
    const kept = this.#examples.get(key) ?? 0;
    if (kept < FindingLimit.EXAMPLES) {
      this.#examples.set(key, kept + 1);
      report.findings.push(finding);
    }
    if (this.print) this.#log(finding, this.print);
  }

  addUnnamed(count: number): void {
    this.#report.total += count;
  }

  #log(finding: Finding, print: (line: string) => void): void {
    const now = this.now();
    let window = this.#windows.get(finding.function);
    if (!window || now >= window.end) {
      window = { end: now + FindingLimit.LOG_WINDOW_NANOS, count: 0 };
      this.#windows.set(finding.function, window);
    }
    if (++window.count <= FindingLimit.LOG_LINES) print(formatFinding(finding));
    else if (window.count === FindingLimit.LOG_LINES + 1) {
      print(`${functionName(finding.function)}: further findings are counted but not logged for a few seconds`);
    }
  }
}
