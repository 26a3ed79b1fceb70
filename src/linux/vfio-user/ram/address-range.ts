import { alignUp } from "../../../abi/layout.js";
import { PAGE_BYTES } from "../../../device/pci/dma.js";
import type { Engine } from "../../../engine/engine.js";
import { OutOfMemoryError } from "../../../engine/memory.js";
import { baseOf } from "../../shared-file.js";

/** Guests leave this much of the engine's memory to the card's own records. */
const SPARE_BYTES = 16 << 20;

/** A part of the engine's memory that files may be mapped over. */
export interface AddressRange {
  readonly address: number;
  /** What to free. */
  readonly allocation: number;
}

function tryToReserve(engine: Engine, bytes: number): number | undefined {
  try {
    return engine.reserve(bytes, PAGE_BYTES);
  } catch (error) {
    if (error instanceof OutOfMemoryError) return undefined;
    throw error;
  }
}

/** Undefined if there is no room. Huge pages must be aligned in the process, where the memory's base is not. */
export function reserveRange(engine: Engine, bytes: number, alignment: number): AddressRange | undefined {
  const spare = tryToReserve(engine, SPARE_BYTES);
  if (spare === undefined) return undefined;
  const allocation = tryToReserve(engine, bytes + alignment - PAGE_BYTES);
  engine.free(spare);
  if (allocation === undefined) return undefined;
  const base = baseOf(engine.memory);
  return { allocation, address: alignUp(base + allocation, alignment) - base };
}
