/** The NIC on which `generate` and `throughput` run. */
import type { CaptureWire } from "../../capture/wire/wire.js";
import { MILLIS_PER_SECOND } from "../../engine/units.js";
import { createNic, type Nic } from "../../nic/nic.js";
import { generate } from "../../traffic/generator.js";
import { stopSignal } from "../support/stop.js";
import { awaitLinks, closeWires, openWires } from "../support/wire-spec.js";
import type { TesterFlags } from "./flags.js";

/** Not the default address, which a device under test that is also splitq would have. */
const MAC = "02:73:71:00:54:01";
const WARM_UP = { size: "64,64,64,128", duration: 0.04, wait: 0 } as const;
const WARM_UP_RATES = ["max", "1Mpps"];

/** Code runs slowly until it has been compiled, which would show as latency. This sends nothing to the user's wires. */
async function warmUp(): Promise<void> {
  const nic = await createNic({ wire: "loopback" });
  try {
    for (const rate of WARM_UP_RATES) await generate(nic, { ...WARM_UP, rate });
  } finally {
    await nic.close();
  }
}

/** Plugs a NIC into the wires, waits for its links, and closes it after `use`. */
export async function withTester<T>(
  { wire: specs, workers, timeout }: TesterFlags,
  use: (nic: Nic) => Promise<T>,
): Promise<T> {
  const signal = stopSignal();
  await warmUp();
  const wires = await openWires(specs, { capture: "output" });
  const nic = await createNic({ wires, workers, mac: MAC }).catch(async (error: unknown) => {
    await closeWires(wires);
    throw error;
  });
  try {
    await awaitLinks(nic, specs, wires, signal, timeout * MILLIS_PER_SECOND);
    const result = await use(nic);
    if (specs[0]?.kind === "capture") await (wires[0] as CaptureWire).drain();
    return result;
  } finally {
    await nic.close();
  }
}
