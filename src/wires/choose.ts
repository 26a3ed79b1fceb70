/** From what a user gives as a wire to its backend. */
import { Backend } from "./backend.js";
import { CableBackend, isCableEnd } from "./cable.js";
import { CustomBackend, isBurstWire } from "./custom.js";
import { DiscardBackend, LoopbackBackend } from "./local.js";
import type { AnyWire, Wire } from "./wire.js";

/** A cable's end that came from another thread keeps its backend, so that it can pass to a migrated NIC. */
const clonedEnds = new WeakMap<object, Backend>();

function builtInBackendOf(value: unknown): Backend | undefined {
  const backend = (value as { backend?: unknown } | null)?.backend;
  return backend instanceof Backend ? backend : undefined;
}

/** Whether this is a wire other than "loopback" and "discard". */
export function isWireObject(value: unknown): value is Exclude<AnyWire, string> {
  const hasTransmit = typeof (value as Partial<Wire> | null)?.transmit === "function";
  return hasTransmit || isBurstWire(value) || isCableEnd(value) || builtInBackendOf(value) !== undefined;
}

export function backendOf(wire: AnyWire): Backend {
  if (wire === "loopback") return new LoopbackBackend();
  if (wire === "discard") return new DiscardBackend();
  const known = builtInBackendOf(wire) ?? clonedEnds.get(wire);
  if (known) return known;
  if (!isCableEnd(wire)) return new CustomBackend(wire);
  const backend = new CableBackend(wire);
  clonedEnds.set(wire, backend);
  return backend;
}
