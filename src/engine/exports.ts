import type { CaptureExports } from "./exports/capture.js";
import type { DeviceExports } from "./exports/device.js";
import type { DriverExports } from "./exports/driver.js";
import type { PacketExports } from "./exports/packet.js";
import type { RingExports } from "./exports/ring.js";
import type { TrafficExports } from "./exports/traffic.js";
import type { WireExports } from "./exports/wires.js";

/** What assembly/index.ts exports. Every argument is an address or a 32-bit number; addresses come back signed. */
export interface DataPath
  extends CaptureExports,
    DeviceExports,
    DriverExports,
    PacketExports,
    RingExports,
    TrafficExports,
    WireExports {}
