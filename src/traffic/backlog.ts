import type { Port } from "../driver/control/port.js";
import type { Nic } from "../nic/nic.js";

/** The frames that a port's first Tx queue has taken and that have yet to leave the card. */
export interface Backlog {
  readonly inTxRing: number;
  /** Nothing is in that ring, or between the card and a wire. */
  readonly isEmpty: boolean;
  /** It changes whenever a frame moves on. */
  readonly progress: number;
}

export function readBacklog(nic: Nic, port: Port): Backlog {
  const { driver, device } = nic.parts;
  driver.lcore.reap();
  const { sent = 0n, completed = 0n } = driver.controls[nic.ports.indexOf(port)]?.rings.senders[0] ?? {};
  const rings = device.links.flatMap(({ egress }) => egress);
  return {
    inTxRing: Number(sent - completed),
    isEmpty: sent === completed && rings.every(({ isEmpty }) => isEmpty),
    progress: rings.reduce((total, { record }) => total + record.released, Number(completed)),
  };
}
