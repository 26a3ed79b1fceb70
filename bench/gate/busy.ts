import { availableParallelism } from "node:os";
import { Worker } from "node:worker_threads";

/** Spells of arithmetic and of copying more than the caches hold, each of a random length, as other jobs would bring. */
const LOAD = `
  const memory = new Uint8Array(32 << 20);
  for (let hash = 1; ; ) {
    for (let turn = Math.random() * 2e7; turn > 0; turn--) hash = Math.imul(hash, 31) + 1;
    memory.copyWithin(0, Math.random() * memory.length).fill(hash, 0, 64);
  }`;

/** Keeps every core busy while `work` runs. The load is threads, so it cannot outlive this process. */
export async function whileBusy<T>(work: () => Promise<T>): Promise<T> {
  const threads = Array.from({ length: availableParallelism() }, () => new Worker(LOAD, { eval: true, execArgv: [] }));
  try {
    return await work();
  } finally {
    await Promise.all(threads.map((thread) => thread.terminate()));
  }
}
