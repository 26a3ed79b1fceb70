import { Region } from "./protocol.js";

export const CONFIG_BYTES = 4096;
/** The MSI-X table starts its BAR and the pending bits start the second half. */
export const MSIX_BAR_BYTES = 0x4000;

/** What tells one function's configuration space from another's. */
export interface PciIdentity {
  readonly vendorId: number;
  readonly deviceId: number;
  readonly barBytes: number;
  readonly vectorCount: number;
}

/** What a write to configuration space can do to its function. */
export interface ConfigEffects {
  reset(): void;
  setBusMaster(isEnabled: boolean): void;
}

const HEADER = {
  vendor: 0x00,
  device: 0x02,
  command: 0x04,
  status: 0x06,
  classCode: 0x09,
  cacheLine: 0x0c,
  bars: 0x10,
  subsystemVendor: 0x2c,
  capabilities: 0x34,
  interruptLine: 0x3c,
} as const;
const MSIX = { id: 0x40, next: 0x41, control: 0x42, table: 0x44, pending: 0x48 } as const;
const EXPRESS = {
  id: 0x50,
  flags: 0x52,
  deviceCapabilities: 0x54,
  deviceControl: 0x58,
  linkCapabilities: 0x5c,
  linkStatus: 0x62,
} as const;

/** Memory space, bus master, parity, SERR and INTx disable. */
const COMMAND_WRITABLE = 0x0546;
const COMMAND_BUS_MASTER = 0x4;
const STATUS_HAS_CAPABILITIES = 0x10;
/** Network controller, Ethernet, with the IDPF programming interface. */
const CLASS_IDPF = 0x02_00_01;
const BAR_BYTES = 4;
const BAR_64_BIT_PREFETCHABLE = 0xc;
const CAPABILITY_MSIX = 0x11;
const CAPABILITY_EXPRESS = 0x10;
const MSIX_ENABLE_AND_MASK = 0xc000;
const EXPRESS_V2_ENDPOINT = 0x0002;
const CAN_RESET_FUNCTION = 1 << 28;
const RESET_FUNCTION = 0x8000;
/** 16 GT/s on 16 lanes. */
const LINK = 0x104;
const ALL_BITS = 0xffff_ffff;

/** The configuration space of a PCI Express endpoint with two 64-bit BARs and MSI-X. */
export class ConfigSpace {
  readonly #bytes = Buffer.alloc(CONFIG_BYTES);
  readonly #writable = Buffer.alloc(CONFIG_BYTES);
  readonly #effects: ConfigEffects;

  constructor(identity: PciIdentity, effects: ConfigEffects) {
    this.#effects = effects;
    this.#define(HEADER.vendor, 2, identity.vendorId);
    this.#define(HEADER.device, 2, identity.deviceId);
    this.#define(HEADER.command, 2, 0, COMMAND_WRITABLE);
    this.#define(HEADER.status, 2, STATUS_HAS_CAPABILITIES);
    this.#define(HEADER.classCode, 3, CLASS_IDPF);
    this.#define(HEADER.cacheLine, 1, 0, ALL_BITS);
    this.#defineBar(Region.registers, identity.barBytes);
    this.#defineBar(Region.msix, MSIX_BAR_BYTES);
    this.#define(HEADER.subsystemVendor, 2, identity.vendorId);
    this.#define(HEADER.capabilities, 1, MSIX.id);
    this.#define(HEADER.interruptLine, 1, 0, ALL_BITS);

    this.#define(MSIX.id, 1, CAPABILITY_MSIX);
    this.#define(MSIX.next, 1, EXPRESS.id);
    this.#define(MSIX.control, 2, identity.vectorCount - 1, MSIX_ENABLE_AND_MASK);
    this.#define(MSIX.table, 4, Region.msix);
    this.#define(MSIX.pending, 4, (MSIX_BAR_BYTES / 2) | Region.msix);

    this.#define(EXPRESS.id, 1, CAPABILITY_EXPRESS);
    this.#define(EXPRESS.flags, 2, EXPRESS_V2_ENDPOINT);
    this.#define(EXPRESS.deviceCapabilities, 4, CAN_RESET_FUNCTION);
    this.#define(EXPRESS.deviceControl, 2, 0, ALL_BITS);
    this.#define(EXPRESS.linkCapabilities, 4, LINK);
    this.#define(EXPRESS.linkStatus, 2, LINK);
  }

  read(offset: number, count: number): Buffer {
    return this.#bytes.subarray(offset, offset + count);
  }

  write(offset: number, data: Uint8Array): void {
    for (const [index, value] of data.entries()) {
      const mask = this.#writable.readUInt8(offset + index);
      this.#bytes[offset + index] = (this.#bytes.readUInt8(offset + index) & ~mask) | (value & mask);
    }
    // The bit counts from the first write on. A client that emulates the register itself never writes it.
    if (offset <= HEADER.command && HEADER.command < offset + data.length) {
      this.#effects.setBusMaster((this.#bytes.readUInt16LE(HEADER.command) & COMMAND_BUS_MASTER) !== 0);
    }
    const control = this.#bytes.readUInt16LE(EXPRESS.deviceControl);
    if (control & RESET_FUNCTION) {
      this.#bytes.writeUInt16LE(control & ~RESET_FUNCTION, EXPRESS.deviceControl);
      this.#effects.reset();
    }
  }

  #define(offset: number, bytes: number, value: number, writable: number = 0): void {
    this.#bytes.writeUIntLE(value, offset, bytes);
    this.#writable.writeUIntLE(writable % 256 ** bytes, offset, bytes);
  }

  /** Software learns a BAR's size from the address bits that it cannot set. */
  #defineBar(index: number, size: number): void {
    const offset = HEADER.bars + index * BAR_BYTES;
    this.#define(offset, BAR_BYTES, BAR_64_BIT_PREFETCHABLE, -size >>> 0);
    this.#define(offset + BAR_BYTES, BAR_BYTES, 0, ALL_BITS);
  }
}
