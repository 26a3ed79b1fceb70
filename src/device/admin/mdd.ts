/** Malicious-driver detection. The data path has already dropped the packet or halted the queue; this keeps the score. */
import type { PciFunction } from "../pci/function.js";
import { addViolations, type Violations } from "../vport/vport.js";

/** A driver with this many requests pending is flooding its mailbox. */
const FLOOD_REQUESTS = 63;
const REPORT_GAP_NANOS = 1e9;

/** A report that a VF's driver has broken the rules. */
export interface Misconduct {
  /** The VF's number. */
  vf: number;
  /** A violation is a bad descriptor or tail, and a flood is 63 mailbox requests pending at once. */
  kind: "violation" | "mailboxFlood";
  /** How many since the last report of this kind. A VF has one a second at most. */
  count: number;
}

type Kind = Misconduct["kind"];

export class MaliciousDriverDetector {
  floods = 0;
  #isFlooding = false;
  #judged = 0;
  readonly #reported = {
    violation: { total: 0, at: Number.NEGATIVE_INFINITY },
    mailboxFlood: { total: 0, at: Number.NEGATIVE_INFINITY },
  };

  constructor(readonly fn: PciFunction) {
    fn.exchangeListeners.add(() => {
      const pending = fn.mailbox.backlog + 1;
      if (pending >= FLOOD_REQUESTS && !this.#isFlooding) this.floods++;
      this.#isFlooding = pending >= FLOOD_REQUESTS || (this.#isFlooding && pending > 1);
    });
  }

  /** Over the function's whole life. */
  violations(): Violations {
    const queues = [...this.fn.vports.values()].flatMap((vport) => vport.queues);
    return addViolations({ ...this.fn.retiredViolations }, queues);
  }

  /** Reports what may be reported by now, and returns whether anything has happened since the last call. */
  judge(report: (event: Misconduct) => void): boolean {
    const { tx, rx } = this.violations();
    const totals: Record<Kind, number> = { violation: tx + rx, mailboxFlood: this.floods };
    const isNew = totals.violation + totals.mailboxFlood > this.#judged;
    this.#judged = totals.violation + totals.mailboxFlood;
    for (const [kind, total] of Object.entries(totals) as [Kind, number][]) {
      const last = this.#reported[kind];
      if (total <= last.total || this.fn.engine.now() - last.at < REPORT_GAP_NANOS) continue;
      this.#reported[kind] = { total, at: this.fn.engine.now() };
      report({ vf: this.fn.id - 1, kind, count: total - last.total });
    }
    return isNew;
  }
}
