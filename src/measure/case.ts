/** A prepared piece of work that can be done again and again. */
export interface Workload {
  /** How many packets one call of `run` handles. */
  readonly packets: number;
  /** How many bytes those packets hold, where a bit rate means something. */
  readonly bytes?: number;
  run(): void | Promise<void>;
  /** Called after the timing. Throws unless the runs did their work, so that none can be skipped or optimised away. */
  verify(): void | Promise<void>;
  close?(): void | Promise<void>;
}

export interface BenchCase {
  readonly name: string;
  /** Called afresh for each round, outside the timing. */
  setUp(): Workload | Promise<Workload>;
}

export function failureIn(name: string, cause: unknown): Error {
  return new Error(`${name}: ${cause instanceof Error ? cause.message : cause}`, { cause });
}

/** Sets the case up, lets `use` run it, verifies the output and closes it. A failure names the case. */
export async function withWorkload<T>(benchCase: BenchCase, use: (workload: Workload) => Promise<T>): Promise<T> {
  let workload: Workload | undefined;
  try {
    workload = await benchCase.setUp();
    if (!(workload.packets > 0)) throw new Error(`packets must be above 0, not ${workload.packets}`);
    const outcome = await use(workload);
    await workload.verify();
    return outcome;
  } catch (cause) {
    throw failureIn(benchCase.name, cause);
  } finally {
    await workload?.close?.();
  }
}
