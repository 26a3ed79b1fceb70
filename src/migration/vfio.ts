import * as z from "zod";
import { nameOf } from "../abi/virtchnl-constants.js";
import type { PciFunction } from "../device/pci/function.js";
import { serveFeature } from "../device/pci/state/feature.js";
import { migrationOf } from "../device/pci/state/machine.js";
import { MigrationState } from "../device/pci/state/states.js";
import { bytesSchema, validate } from "../engine/validation.js";
import { type Nic, partsOf } from "../nic/nic.js";

/** The states of VFIO's migration protocol v2. */
export type MigrationStateName =
  "ERROR" | "STOP" | "RUNNING" | "STOP_COPY" | "RESUMING" | "RUNNING_P2P" | "PRE_COPY" | "PRE_COPY_P2P";

/** Bus addresses, in multiples of 4096. */
export interface BusRange {
  /** The first address. */
  readonly iova: bigint;
  /** In bytes. */
  readonly length: bigint;
}

const stateSchema = z.enum(Object.keys(MigrationState) as MigrationStateName[]);
const rangeSchema = z.object({ iova: z.bigint(), length: z.bigint() });

/** One function as VFIO shows it to a virtual machine's monitor. A refusal is an error whose `code` is VFIO's errno. */
export class VfioDevice {
  readonly #fn: PciFunction;

  /** @internal */
  constructor(fn: PciFunction) {
    this.#fn = fn;
  }

  /** Where the function is in VFIO's state machine. */
  get state(): MigrationStateName {
    return nameOf(MigrationState, migrationOf(this.#fn).state) as MigrationStateName;
  }

  /** The memory that the function may reach. */
  get mappings(): BusRange[] {
    return this.#fn.dma.ranges.map(({ iova, length }) => ({ iova, length }));
  }

  /** Goes through the states in between. If it rejects, `state` says how far it came. */
  setState(state: MigrationStateName): Promise<void> {
    return this.#quietly(() => migrationOf(this.#fn).setState(MigrationState[validate(stateSchema, state, "state")]));
  }

  /** In PRE_COPY, PRE_COPY_P2P and STOP_COPY: the saved state's next bytes, by default all that there are. */
  read(most: number = Number.MAX_SAFE_INTEGER): Uint8Array {
    return migrationOf(this.#fn).read(most);
  }

  /** In RESUMING. The state is applied on leaving it. */
  write(chunk: Uint8Array): void {
    migrationOf(this.#fn).write(validate(bytesSchema, chunk, "chunk"));
  }

  /** Forgets all that the driver has set up, and ends in RUNNING. */
  reset(): Promise<void> {
    return this.#quietly(() => this.#fn.resetDevice());
  }

  /** Logs the 4 KiB pages that the function writes: in up to 256 ranges, or by default everywhere. */
  async startLogging(ranges: readonly BusRange[] = []): Promise<void> {
    await this.#quietly(() => this.#fn.dirtyLog.start(validate(z.array(rangeSchema), ranges, "ranges")));
  }

  /** Ends the logging of dirty pages. */
  stopLogging(): Promise<void> {
    return this.#quietly(() => this.#fn.dirtyLog.stop());
  }

  /** Bit `n % 8` of byte `n >> 3` is set if the range's page `n` was written since it was last reported. */
  reportDirty(range: BusRange, pageSize = 4096n): Uint8Array {
    const { iova, length } = validate(rangeSchema, range, "range");
    return this.#fn.dirtyLog.report(iova, length, validate(z.bigint(), pageSize, "pageSize"));
  }

  /** DEVICE_FEATURE, with request and reply laid out as in vfio-user. */
  feature(request: Uint8Array): Promise<Uint8Array> {
    return this.#quietly(() => serveFeature(this.#fn, validate(bytesSchema, request, "request")));
  }

  #quietly<T>(change: () => T): Promise<T> {
    return this.#fn.dataPlane.exclusive(change);
  }
}

/** The NIC's PF, or the VF with this number. */
export function vfioDevice(nic: Nic, vf?: number): VfioDevice {
  const fn = partsOf(nic).device.functions.get(vf === undefined ? 0 : validate(z.int().min(0), vf, "vf") + 1);
  if (!fn) throw new RangeError(`there is no VF ${vf}`);
  return new VfioDevice(fn);
}
