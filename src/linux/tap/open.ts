import { closeSync, constants, openSync } from "node:fs";
import { VirtioNet } from "../../abi/records/bus.js";
import { codeOf } from "../../engine/errors.js";
import { checkInterfaceName, findInterface, IFREQ } from "../interfaces.js";
import { check, libc, SystemError } from "../system.js";

export interface Tap {
  readonly name: string;
  /** It does not block, and each frame follows a `virtio_net_hdr_v1`. */
  readonly fd: number;
  /** Linux takes UDP segmentation requests from 6.2 on. */
  readonly segmentsUdp: boolean;
  /** An interface that was there before is left as it was found. */
  close(): void;
}

const TUN_DEVICE = "/dev/net/tun";
const TUNSETIFF = 0x4004_54ca;
const TUNSETOFFLOAD = 0x4004_54d0;
const TUNGETVNETHDRSZ = 0x8004_54d7;
const TUNSETVNETHDRSZ = 0x4004_54d8;
const IFF_TAP = 0x2;
const IFF_MULTI_QUEUE = 0x100;
const IFF_NO_PI = 0x1000;
const IFF_VNET_HDR = 0x4000;
const IFLA_TUN = { TYPE: 3, PI: 4, VNET_HDR: 5, MULTI_QUEUE: 7, NUM_QUEUES: 8, NUM_DISABLED_QUEUES: 9 } as const;
const CHECKSUM_AND_TSO = 0x7n;
const USO = 0x60n;
const NO_OFFLOADS = 0n;

/** The TAPs that have settings to be put back, should the process exit without closing them. */
const borrowed = new Set<Tap>();

function closeBorrowed(): void {
  for (const tap of borrowed) tap.close();
}

function explain(error: unknown, name: string): unknown {
  const code = String(codeOf(error));
  const rights = `run as root, or have root create it for you with "ip tuntap add ${name} mode tap user $USER"`;
  const reasons: Record<string, string> = {
    EPERM: `not permitted; ${rights}`,
    EACCES: `no access to ${TUN_DEVICE}; ${rights}`,
    ENOENT: `${TUN_DEVICE} is missing; load the tun module, or pass that device to the container`,
    EBUSY: "another process is using it",
    EINVAL: "an interface of another kind has that name",
  };
  const reason = reasons[code];
  return reason ? new SystemError(code, `cannot open the TAP interface ${name}: ${reason}`) : error;
}

/** The flags of a TAP that exists already. */
function existingFlags(name: string): number | undefined {
  const existing = findInterface(name);
  const attribute = (type: number): number => existing?.kindData.get(type)?.readUInt8() ?? 0;
  if (existing?.kind !== "tun" || attribute(IFLA_TUN.TYPE) !== IFF_TAP) return undefined;
  // Linux would add us as one more queue, and our offloads would then apply to the other process too.
  if (attribute(IFLA_TUN.NUM_QUEUES) + attribute(IFLA_TUN.NUM_DISABLED_QUEUES) > 0) throw new SystemError("EBUSY", "");
  return (
    IFF_TAP |
    (attribute(IFLA_TUN.PI) ? 0 : IFF_NO_PI) |
    (attribute(IFLA_TUN.VNET_HDR) ? IFF_VNET_HDR : 0) |
    (attribute(IFLA_TUN.MULTI_QUEUE) ? IFF_MULTI_QUEUE : 0)
  );
}

function openDevice(): number {
  return openSync(TUN_DEVICE, constants.O_RDWR | constants.O_NONBLOCK);
}

function requestFor(name: string, flags: number): Buffer {
  const request = Buffer.alloc(IFREQ.bytes);
  request.write(name);
  request.writeUInt16LE(flags, IFREQ.data);
  return request;
}

/** Flags can be set only by attaching. An interface that has gone meanwhile is not made again. */
function restoreFlags(name: string, flags: number): void {
  if (!findInterface(name)) return;
  const fd = openDevice();
  libc().ioctl(fd, TUNSETIFF, requestFor(name, flags));
  closeSync(fd);
}

function attach(fd: number, name: string): Tap {
  const control = (request: number, argument: ArrayBufferView | bigint): number =>
    check(() => libc().ioctl(fd, request, argument), `set up the TAP interface ${name}`);
  const flagsFound = existingFlags(name);
  const headerBytesFound = new Int32Array(1);
  control(TUNSETIFF, requestFor(name, IFF_TAP | IFF_NO_PI | IFF_VNET_HDR | ((flagsFound ?? 0) & IFF_MULTI_QUEUE)));
  control(TUNGETVNETHDRSZ, headerBytesFound);
  control(TUNSETVNETHDRSZ, Int32Array.of(VirtioNet.HEADER_BYTES));
  const segmentsUdp = libc().ioctl(fd, TUNSETOFFLOAD, CHECKSUM_AND_TSO | USO) === 0;
  if (!segmentsUdp) control(TUNSETOFFLOAD, CHECKSUM_AND_TSO);
  const close = (): void => {
    // Left on, the offloads would hand the next program frames that it cannot finish.
    libc().ioctl(fd, TUNSETOFFLOAD, NO_OFFLOADS);
    libc().ioctl(fd, TUNSETVNETHDRSZ, headerBytesFound);
    closeSync(fd);
    borrowed.delete(tap);
    if (borrowed.size === 0) process.off("exit", closeBorrowed);
    if (flagsFound !== undefined) restoreFlags(name, flagsFound);
  };
  const tap = { name, fd, segmentsUdp, close };
  if (flagsFound !== undefined && borrowed.add(tap).size === 1) process.on("exit", closeBorrowed);
  return tap;
}

/** Creates a TAP interface, or attaches to one that exists. */
export function openTap(name: string): Tap {
  checkInterfaceName(name);
  // On another platform, that is the thing to say, and not that a device is missing.
  libc();
  let fd: number | undefined;
  try {
    fd = openDevice();
    return attach(fd, name);
  } catch (error) {
    if (fd !== undefined) closeSync(fd);
    throw explain(error, name);
  }
}
