import { alignUp } from "../../abi/layout.js";
import { PciId } from "../../abi/registers.js";
import type { PciFunction } from "../../device/pci/function.js";
import { migrationOf } from "../../device/pci/state/machine.js";
import { CONFIG_BYTES, ConfigSpace, MSIX_BAR_BYTES } from "./config-space.js";
import {
  checkLength,
  fieldsOf,
  IndexInfo,
  invalid,
  Region,
  RegionAccess,
  RegionInfo,
  type Reply,
  SparseArea,
  WriteMulti,
} from "./protocol.js";
import { Standby } from "./standby.js";

const RegionFlag = { readWrite: 0x3, mappable: 0x4, hasCapabilities: 0x8 } as const;
const SPARSE_MMAP = { id: 1, version: 1, areas: 1 } as const;
const REGISTER_BYTES = 4;
/** A processor reads or writes one register, or two at once. */
const MAX_REGISTER_ACCESS = 8;
/** Half of a 64-bit field. */
const HALF_BYTES = 4;
const MULTI_DATA_BYTES = 8;

interface Access {
  readonly region: number;
  readonly offset: number;
  readonly count: number;
}

/** A function's BARs and configuration space, which outlive its clients. */
export class Regions {
  readonly standby: Standby;
  readonly #config: ConfigSpace;
  /** Clients keep the live table themselves; this one only reads back. */
  readonly #msix = Buffer.alloc(MSIX_BAR_BYTES);
  readonly #pciFunction: PciFunction;

  constructor(pciFunction: PciFunction) {
    this.#pciFunction = pciFunction;
    const { kind, barBytes, settings } = pciFunction;
    const deviceId = kind === "pf" ? PciId.DEV_ID_PF : PciId.DEV_ID_VF;
    const identity = { vendorId: PciId.INTEL_VENDOR_ID, deviceId, barBytes, vectorCount: settings.vectors };
    this.#config = new ConfigSpace(identity, {
      reset: (): void => this.reset(),
      setBusMaster: (isEnabled: boolean): void => pciFunction.setBusMaster(isEnabled),
    });
    this.standby = new Standby(migrationOf(pciFunction));
  }

  reset(): void {
    this.#pciFunction.resetDevice();
    this.standby.leave();
  }

  /** `doorbellFile` holds the doorbell pages, if the client may map them. */
  info(request: Buffer, doorbellFile: number | undefined): Reply {
    const { argsz, index } = fieldsOf(RegionInfo, request);
    const size = BigInt(this.#bytesOf(index));
    const plain = { argsz: RegionInfo.bytes, flags: size ? RegionFlag.readWrite : 0, index, size };
    if (index !== Region.registers || doorbellFile === undefined) return { payload: RegionInfo.encode(plain) };

    const needed = RegionInfo.bytes + SparseArea.bytes;
    // QEMU gives up if a reply that is cut short mentions capabilities; without them it asks again.
    if (argsz < needed) return { payload: RegionInfo.encode({ ...plain, argsz: needed }) };
    const { offset, bytes } = this.#pciFunction.doorbells;
    const flags = plain.flags | RegionFlag.mappable | RegionFlag.hasCapabilities;
    const payload = Buffer.concat([
      RegionInfo.encode({ ...plain, argsz: needed, flags, capability: RegionInfo.bytes }),
      SparseArea.encode({ ...SPARSE_MMAP, offset: BigInt(offset), size: BigInt(bytes) }),
    ]);
    return { payload, fds: [doorbellFile] };
  }

  /** No part of any region is reached through a descriptor. */
  ioFds(request: Buffer): Reply {
    const { index } = fieldsOf(IndexInfo, request);
    this.#bytesOf(index);
    return { payload: IndexInfo.encode({ argsz: IndexInfo.bytes, index }) };
  }

  read(request: Buffer, maxBytes: number): Reply {
    const access = this.#checked(request, maxBytes);
    return { payload: Buffer.concat([request.subarray(0, RegionAccess.bytes), this.#load(access)]) };
  }

  write(request: Buffer): Reply {
    const data = request.subarray(RegionAccess.bytes);
    const access = this.#checked(request, data.length);
    if (access.count !== data.length) throw invalid(`a write of ${access.count} bytes came with ${data.length}`);
    this.#store(access, data);
    return { payload: request.subarray(0, RegionAccess.bytes) };
  }

  writeMany(request: Buffer): Reply {
    const { writes } = fieldsOf(WriteMulti, request);
    const stride = RegionAccess.bytes + MULTI_DATA_BYTES;
    if (writes * BigInt(stride) !== BigInt(request.length - WriteMulti.bytes)) {
      throw invalid(`the message's size does not fit ${writes} writes`);
    }
    const checked = Array.from({ length: Number(writes) }, (_, index) => {
      const entry = request.subarray(WriteMulti.bytes + index * stride);
      const access = this.#checked(entry, MULTI_DATA_BYTES);
      return { access, data: entry.subarray(RegionAccess.bytes, RegionAccess.bytes + access.count) };
    });
    for (const { access, data } of checked) this.#store(access, data);
    return { payload: request.subarray(0, WriteMulti.bytes) };
  }

  #bytesOf(region: number): number {
    if (region >= Region.count) throw invalid(`there is no region ${region}`);
    if (region === Region.registers) return this.#pciFunction.barBytes;
    if (region === Region.msix) return MSIX_BAR_BYTES;
    return region === Region.config ? CONFIG_BYTES : 0;
  }

  /** Every doorbell comes through here, so it reads the fields in place and makes no BigInt. */
  #checked(request: Buffer, maxBytes: number): Access {
    checkLength(request, RegionAccess.bytes);
    const fields = RegionAccess.offsets;
    const offset = request.readUInt32LE(fields.offset) + request.readUInt32LE(fields.offset + HALF_BYTES) * 2 ** 32;
    const region = request.readUInt32LE(fields.region);
    const count = request.readUInt32LE(fields.count);
    if (count === 0 || count > (region === Region.registers ? Math.min(maxBytes, MAX_REGISTER_ACCESS) : maxBytes)) {
      throw invalid(`region ${region} cannot be accessed ${count} bytes at a time`);
    }
    if (offset > this.#bytesOf(region) - count) throw invalid(`an access runs past the end of region ${region}`);
    return { region, offset, count };
  }

  #load({ region, offset, count }: Access): Uint8Array {
    if (region === Region.config) return this.#config.read(offset, count);
    if (region === Region.msix) return this.#msix.subarray(offset, offset + count);
    const skipped = offset % REGISTER_BYTES;
    const words = Uint32Array.from({ length: Math.ceil((skipped + count) / REGISTER_BYTES) }, (_, index) =>
      this.#pciFunction.readRegister(offset - skipped + index * REGISTER_BYTES),
    );
    return new Uint8Array(words.buffer, skipped, count);
  }

  #store({ region, offset }: Access, data: Buffer): void {
    if (region === Region.config) this.#config.write(offset, data);
    else if (region === Region.msix) this.#msix.set(data, offset);
    else this.#storeRegisters(offset, data);
  }

  /** A write of part of a register leaves its other bytes as they read. */
  #storeRegisters(offset: number, data: Buffer): void {
    this.standby.leave();
    const skipped = offset % REGISTER_BYTES;
    const first = offset - skipped;
    const count = alignUp(skipped + data.length, REGISTER_BYTES);
    let words = data;
    if (count !== data.length) {
      words = Buffer.from(this.#load({ region: Region.registers, offset: first, count }));
      words.set(data, skipped);
    }
    for (let at = 0; at < count; at += REGISTER_BYTES) {
      this.#pciFunction.writeRegister(first + at, words.readUInt32LE(at));
    }
  }
}
