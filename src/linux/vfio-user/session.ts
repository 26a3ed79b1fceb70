import type { PciFunction } from "../../device/pci/function.js";
import { SystemError } from "../system.js";
import { Interrupts } from "./interrupts.js";
import { MappedDoorbells } from "./mapped-doorbells.js";
import { readState, useFeature, writeState } from "./migration.js";
import {
  Command,
  DeviceInfo,
  EMPTY_REPLY,
  fieldsOf,
  IrqIndex,
  invalid,
  type Message,
  Region,
  type Reply,
} from "./protocol.js";
import { GuestMemory } from "./ram/guest-memory.js";
import type { RamSpace } from "./ram/space.js";
import type { Regions } from "./regions.js";
import { negotiate } from "./version.js";

const RESETTABLE_PCI_DEVICE = 0x3;

/** What one client has set up, and the meaning of its commands. */
export class Session {
  readonly #memory: GuestMemory;
  readonly #interrupts: Interrupts;
  readonly #doorbells: MappedDoorbells | undefined;
  /** Known once VERSION has been answered. */
  #maxTransferBytes: number | undefined;
  readonly #pciFunction: PciFunction;
  readonly #regions: Regions;
  readonly #ram: RamSpace;

  constructor(
    pciFunction: PciFunction,
    regions: Regions,
    ram: RamSpace,
    clientPid: number,
    warn: (message: string) => void,
  ) {
    this.#pciFunction = pciFunction;
    this.#regions = regions;
    this.#ram = ram;
    const { engine, settings } = pciFunction;
    this.#memory = new GuestMemory(pciFunction.dma, ram, clientPid, warn);
    this.#interrupts = new Interrupts(settings.vectors);
    this.#doorbells = settings.pollsDoorbells ? new MappedDoorbells(engine.memory, pciFunction.doorbells) : undefined;
    pciFunction.onInterrupt = (vector: number): void => this.#interrupts.signal(vector);
  }

  /** Carries out a command, or throws an error whose `code` names an errno. */
  execute(message: Message): Reply {
    // The last command may have made the mailbox map windows.
    this.#ram.windows.trim();
    if (this.#maxTransferBytes !== undefined) return this.#dispatch(message, this.#maxTransferBytes) ?? EMPTY_REPLY;
    if (message.command !== Command.version) throw invalid("VERSION must come first");
    const { payload, maxTransferBytes } = negotiate(message.payload);
    this.#maxTransferBytes = maxTransferBytes;
    return { payload };
  }

  /** Lets go of all that was the client's. */
  close(): void {
    this.#regions.standby.enter();
    this.#pciFunction.dirtyLog.close();
    this.#pciFunction.onInterrupt = undefined;
    this.#memory.close();
    this.#interrupts.close();
    this.#doorbells?.close();
  }

  #dispatch(message: Message, maxTransferBytes: number): Reply | undefined {
    const { command, payload } = message;
    switch (command) {
      case Command.regionWrite:
        return this.#regions.write(payload);
      case Command.regionRead:
        return this.#regions.read(payload, maxTransferBytes);
      case Command.regionWriteMulti:
        return this.#regions.writeMany(payload);
      case Command.dmaMap:
        return void this.#memory.map(message);
      case Command.dmaUnmap:
        return this.#memory.unmap(payload);
      case Command.getInfo:
        return deviceInfo(payload);
      case Command.getRegionInfo:
        return this.#regions.info(payload, this.#doorbells?.fd);
      case Command.getRegionIoFds:
        return this.#regions.ioFds(payload);
      case Command.getIrqInfo:
        return this.#interrupts.info(payload);
      case Command.setIrqs:
        return void this.#interrupts.set(message);
      case Command.reset:
        this.#interrupts.forgetPending();
        return void this.#regions.reset();
      case Command.feature:
        this.#regions.standby.leave();
        return useFeature(this.#pciFunction, payload);
      case Command.migrationRead:
        return readState(this.#pciFunction, payload, maxTransferBytes);
      case Command.migrationWrite:
        return void writeState(this.#pciFunction, payload);
      case Command.version:
        throw invalid("the version is already agreed");
      default:
        throw new SystemError("ENOTSUP", "a server takes no such command");
    }
  }
}

function deviceInfo(request: Buffer): Reply {
  fieldsOf(DeviceInfo, request);
  const info = { argsz: DeviceInfo.bytes, flags: RESETTABLE_PCI_DEVICE, regions: Region.count, irqs: IrqIndex.count };
  return { payload: DeviceInfo.encode(info) };
}
