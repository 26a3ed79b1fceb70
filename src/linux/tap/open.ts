import { closeSync, constants, openSync } from "node:fs";
import { VirtioNet } from "../../abi/records/bus.js";
import { check, libc, SystemError } from "../system.js";

export interface Tap {
  readonly name: string;
  /** It does not block, and each frame follows a `virtio_net_hdr_v1`. */
  readonly fd: number;
  /** Linux takes UDP segmentation requests from 6.2 on. */
  readonly segmentsUdp: boolean;
}

const TUN_DEVICE = "/dev/net/tun";
const TUNSETIFF = 0x4004_54ca;
const TUNSETOFFLOAD = 0x4004_54d0;
const TUNSETVNETHDRSZ = 0x4004_54d8;
const IFF_TAP = 0x2;
const IFF_NO_PI = 0x1000;
const IFF_VNET_HDR = 0x4000;
const CHECKSUM_AND_TSO = 0x7n;
const USO = 0x60n;
const IFREQ = { flags: 16, bytes: 40 } as const;
/** Linux refuses most other characters, and would put a number in the place of "%d". */
const NAME = /^(?!\.\.?$)[\w.-]{1,15}$/;

function explain(error: unknown, name: string): unknown {
  const { code = "" } = error as NodeJS.ErrnoException;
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

function attach(fd: number, name: string): Tap {
  const control = (request: number, argument: Buffer | bigint): number =>
    check(() => libc().ioctl(fd, request, argument), `set up the TAP interface ${name}`);
  const request = Buffer.alloc(IFREQ.bytes);
  request.write(name);
  request.writeUInt16LE(IFF_TAP | IFF_NO_PI | IFF_VNET_HDR, IFREQ.flags);
  control(TUNSETIFF, request);
  request.writeInt32LE(VirtioNet.HEADER_BYTES);
  control(TUNSETVNETHDRSZ, request);
  const segmentsUdp = libc().ioctl(fd, TUNSETOFFLOAD, CHECKSUM_AND_TSO | USO) === 0;
  if (!segmentsUdp) control(TUNSETOFFLOAD, CHECKSUM_AND_TSO);
  return { name, fd, segmentsUdp };
}

/** Creates a TAP interface, or attaches to one that exists. */
export function openTap(name: string): Tap {
  if (!NAME.test(name)) {
    throw new SystemError("EINVAL", `an interface's name has 1 to 15 letters, digits, "_", "." or "-": "${name}"`);
  }
  // On another platform, that is the thing to say, and not that a device is missing.
  libc();
  let fd: number | undefined;
  try {
    fd = openSync(TUN_DEVICE, constants.O_RDWR | constants.O_NONBLOCK);
    return attach(fd, name);
  } catch (error) {
    if (fd !== undefined) closeSync(fd);
    throw explain(error, name);
  }
}
