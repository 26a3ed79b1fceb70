/** A drop table has one counter for each code of `Drop`. */
import { countDrops, type DropCounts } from "../abi/records/outcomes.js";
import type { Instance } from "./instance.js";

const COUNTER_BYTES = 8;

export function dropCounter(table: number, code: number): number {
  return table + code * COUNTER_BYTES;
}

/** Not atomic: no other thread may write this counter meanwhile. */
export function addDrops(instance: Instance, table: number, code: number, count: number): void {
  const counter = dropCounter(table, code);
  instance.view.setBigUint64(counter, BigInt(instance.counter(counter) + count), true);
}

export function sumDrops(instance: Instance, tables: readonly number[]): DropCounts {
  return countDrops((_, code) =>
    tables.reduce((total, table) => total + instance.counter(dropCounter(table, code)), 0),
  );
}
