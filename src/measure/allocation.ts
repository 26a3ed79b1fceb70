import { GCProfiler, getHeapStatistics } from "node:v8";

const ATTEMPTS = 3;

function bytesAllocatedBy(work: () => void, runs: number): number {
  const profiler = new GCProfiler();
  profiler.start();
  const before = getHeapStatistics().used_heap_size;
  for (let run = 0; run < runs; run++) work();
  let bytes = getHeapStatistics().used_heap_size - before;
  for (const { beforeGC, afterGC } of profiler.stop().statistics) {
    bytes += beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize;
  }
  return bytes;
}

/** The JavaScript heap that `runs` calls of `work` allocate. The least of a few attempts leaves out what happens once. */
export function allocationOf(work: () => void, runs: number): number {
  const least = (count: number): number =>
    Math.min(...Array.from({ length: ATTEMPTS }, () => bytesAllocatedBy(work, count)));
  // Reading the heap's size allocates too.
  return Math.max(0, least(runs) - least(0));
}
