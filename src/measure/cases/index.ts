import { createNic } from "../../nic/nic.js";
import { applicationCases } from "./applications.js";
import { featureCases } from "./features.js";
import { migrationCases } from "./migration.js";
import { probes } from "./probes.js";
import { receiveCases } from "./receive.js";
import { replayCase } from "./replay.js";
import type { BuiltInCase, Probe, StartNic } from "./rig.js";
import { roundTripCases } from "./round-trip.js";
import { routineCases } from "./routines.js";
import { switchCases } from "./switch.js";
import { trafficCases } from "./traffic.js";
import { transmitCases } from "./transmit.js";

export interface CaseOptions {
  readonly capture?: string | undefined;
  readonly start?: StartNic;
}

/** The cases of a group stay together, in the order in which the groups first appear. */
function grouped<Entry extends { readonly name: string }>(entries: readonly Entry[]): Entry[] {
  const groupOf = ({ name }: Entry): string | undefined => name.split("/")[0];
  return [...new Set(entries.map(groupOf))].flatMap((group) => entries.filter((entry) => groupOf(entry) === group));
}

export function builtInCases({ capture, start = createNic }: CaseOptions): (BuiltInCase | Probe)[] {
  return grouped([
    ...roundTripCases(start),
    ...featureCases(start),
    ...applicationCases(start),
    ...trafficCases(start),
    ...receiveCases(start),
    ...transmitCases(start),
    ...routineCases(start),
    ...switchCases(start),
    ...(capture === undefined ? [] : [replayCase(start, capture)]),
    ...probes(start),
    ...migrationCases(start),
  ]);
}
