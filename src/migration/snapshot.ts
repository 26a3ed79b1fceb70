import { join } from "../abi/lists.js";
import { validate } from "../engine/validation.js";
import { type Nic, partsOf } from "../nic/nic.js";
import { Arrival, type RestoredNic, type RestoreOptions } from "./arrival.js";
import { Departure, type SaveOptions } from "./departure.js";
import { MigrationError } from "./error.js";
import { restoreSchema, saveSchema } from "./options.js";
import { Pause } from "./pause.js";
import { readSnapshot } from "./snapshot-records.js";

/** Saves a NIC with the packets in its rings. It stands still meanwhile, and then runs on. */
export async function snapshotNic(nic: Nic, options: SaveOptions = {}): Promise<Uint8Array> {
  let pause: Pause | undefined;
  try {
    validate(saveSchema, options, "options");
    const departure = new Departure(partsOf(nic), options);
    pause = await Pause.begin(nic.parts);
    return join([departure.header(), ...departure.state()]);
  } catch (error) {
    throw new MigrationError("cannot save the NIC", error);
  } finally {
    pause?.resume();
  }
}

/** Makes a new NIC that goes on where the saved one was. */
export async function restoreNic(snapshot: Uint8Array, options: RestoreOptions = {}): Promise<RestoredNic> {
  let arrival: Arrival | undefined;
  try {
    validate(restoreSchema, options, "options");
    const { header, memory, state } = readSnapshot(snapshot);
    arrival = await Arrival.begin(header, options);
    for (const record of memory) arrival.takeMemory(record);
    const restored = arrival.load(state);
    arrival.pause.seal();
    arrival.connect();
    arrival.pause.resume();
    return restored;
  } catch (error) {
    await arrival?.discard();
    throw new MigrationError("cannot restore the NIC", error);
  }
}
