import * as z from "zod";
import { readSaved } from "../../src/report/saved.js";

export const LIMIT_PERCENT = 2;

/** The i64 global that the instrumented module exports. */
export const COUNTER = "instructionsExecuted";

export const countsSchema = z.record(
  z.string(),
  z.object({ instructionsPerPacket: z.number().positive(), heapBytesPerBurst: z.number().nonnegative().nullable() }),
);

/** What each case costs, by its name. */
export type Counts = z.infer<typeof countsSchema>;

const HEADER = { format: "splitq-gate", version: 1 } as const;

const baselineSchema = z.object({
  format: z.literal(HEADER.format),
  version: z.literal(HEADER.version),
  cases: countsSchema,
});

export async function readBaseline(path: string): Promise<Counts> {
  return (await readSaved(path, baselineSchema, "a gate baseline")).cases;
}

export function baselineText(cases: Counts): string {
  return `${JSON.stringify({ ...HEADER, cases }, null, 2)}\n`;
}

/** In hundredths, which is all the precision that counts have, so that exactly +2% fails whatever the rounding. */
function hasGrown(before: number, now: number): boolean {
  return now > before && Math.round(now * 100) * 100 >= Math.round(before * 100) * (100 + LIMIT_PERCENT);
}

export function formatChange(before: number, now: number): string {
  return `${now >= before ? "+" : ""}${((now / before - 1) * 100).toFixed(1)}%`;
}

/** One sentence for each reason to fail, naming the case. */
export function failuresOf(baseline: Counts, counts: Counts): string[] {
  return [...new Set([...Object.keys(counts), ...Object.keys(baseline)])].flatMap((name: string): string[] => {
    const [before, now] = [baseline[name], counts[name]];
    if (!before) return [`${name}: the baseline lacks this case`];
    if (!now) return [`${name}: the baseline has this case, but it no longer exists`];
    const failures: string[] = [];
    const [was, is] = [before.instructionsPerPacket, now.instructionsPerPacket];
    if (hasGrown(was, is))
      failures.push(`${name}: ${is} instructions a packet, up from ${was} (${formatChange(was, is)})`);
    if (hasGrown(before.heapBytesPerBurst ?? 0, now.heapBytesPerBurst ?? 0)) {
      failures.push(`${name}: allocates ${now.heapBytesPerBurst} bytes a burst, up from ${before.heapBytesPerBurst}`);
    }
    return failures;
  });
}
