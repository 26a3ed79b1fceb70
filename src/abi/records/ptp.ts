import { arrayOf, defineRecord } from "../layout.js";

/** A latch keeps a sent packet's time until the driver fetches it. DPDK takes one for each Tx queue. */
export const Ptp = { LATCHES: 64 } as const;

export const TxLatch = defineRecord("TxLatch", {}, { nanos: "u64", isFilled: "bool" });

/** A function's PTP hardware clock: it read `nanos` when the engine's clock read `origin`, and runs `rate` times as fast. */
export const PtpClock = defineRecord(
  "PtpClock",
  { methodsIn: "device/ptp-clock" },
  { origin: "f64", nanos: "u64", rate: "f64" },
  { latches: arrayOf(TxLatch, Ptp.LATCHES) },
);
