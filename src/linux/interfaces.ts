/** Asks Linux about a network interface, over rtnetlink. Unlike /sys, that always answers for this process's namespace. */

import { closeSync } from "node:fs";
import { constants } from "node:os";
import { alignUp } from "../abi/layout.js";
import { check, libc, O_CLOEXEC, O_NONBLOCK, pointerTo, SOCK_RAW, SystemError } from "./system.js";

export interface InterfaceState {
  readonly name: string;
  readonly index: number;
  /** Its frames start with an Ethernet header. */
  readonly isEthernet: boolean;
  readonly isUp: boolean;
  /** It is up and has a carrier. */
  readonly isRunning: boolean;
  readonly mtu: number;
  /** Of a virtual interface, such as "veth" or "tun". */
  readonly kind: string | undefined;
  /** Frames that Linux could not send on it. */
  readonly txDropped: number;
  /** The attributes that its kind defines, by type. */
  readonly kindData: ReadonlyMap<number, Buffer>;
}

export const IFREQ = { data: 16, bytes: 40 } as const;

const AF_NETLINK = 16;
const NETLINK_ROUTE = 0;
const RTMGRP_LINK = 1;
const NLMSG_ERROR = 2;
const NLM_F_REQUEST = 1;
const RTM_GETLINK = 18;
/** `struct nlmsghdr`, then `struct ifinfomsg` or an error. */
const MESSAGE = { type: 4, flags: 6, error: 16, linkType: 18, index: 20, linkFlags: 24, attributes: 32 } as const;
const ATTRIBUTE = { type: 2, value: 4, alignment: 4, typeMask: 0x3fff } as const;
const IFLA = { IFNAME: 3, MTU: 4, LINKINFO: 18, STATS64: 23 } as const;
const IFLA_INFO = { KIND: 1, DATA: 2 } as const;
const STATS64_TX_DROPPED = 56;
const ARPHRD_ETHER = 1;
const ARPHRD_LOOPBACK = 772;
const IFF_UP = 0x1;
const IFF_UP_AND_LOWER_UP = 0x1_0001;
const AF_INET = 2;
const SOCK_DGRAM = 2;
const SIOCETHTOOL = 0x8946;
const ETHTOOL_GCHANNELS = 0x3c;
/** `struct ethtool_channels`, in words. */
const CHANNELS = { rx: 5, combined: 8, words: 9 } as const;
const REPLY_BYTES = 32 * 1024;
/** Linux refuses most other characters, and would put a number in the place of "%d". */
const NAME = /^(?!\.\.?$)[\w.-]{1,15}$/;

const reply = Buffer.alloc(REPLY_BYTES);

export function checkInterfaceName(name: string): void {
  if (typeof name === "string" && NAME.test(name)) return;
  throw new SystemError("EINVAL", `an interface's name has 1 to 15 letters, digits, "_", "." or "-": "${name}"`);
}

function attributesOf(bytes: Buffer | undefined): Map<number, Buffer> {
  const attributes = new Map<number, Buffer>();
  for (let at = 0; bytes && at + ATTRIBUTE.value <= bytes.length; ) {
    const length = Math.max(bytes.readUInt16LE(at), ATTRIBUTE.value);
    const type = bytes.readUInt16LE(at + ATTRIBUTE.type) & ATTRIBUTE.typeMask;
    attributes.set(type, bytes.subarray(at + ATTRIBUTE.value, at + length));
    at += alignUp(length, ATTRIBUTE.alignment);
  }
  return attributes;
}

function textOf(attribute: Buffer | undefined): string | undefined {
  return attribute?.toString("utf8", 0, attribute.length - 1);
}

function requestFor(which: string | number): Buffer {
  const nameBytes = typeof which === "string" ? ATTRIBUTE.value + which.length + 1 : 0;
  const request = Buffer.alloc(MESSAGE.attributes + alignUp(nameBytes, ATTRIBUTE.alignment));
  request.writeUInt32LE(request.length);
  request.writeUInt16LE(RTM_GETLINK, MESSAGE.type);
  request.writeUInt16LE(NLM_F_REQUEST, MESSAGE.flags);
  if (typeof which === "number") {
    request.writeInt32LE(which, MESSAGE.index);
  } else {
    request.writeUInt16LE(nameBytes, MESSAGE.attributes);
    request.writeUInt16LE(IFLA.IFNAME, MESSAGE.attributes + ATTRIBUTE.type);
    request.write(which, MESSAGE.attributes + ATTRIBUTE.value);
  }
  return request;
}

function ask(request: Buffer): Buffer {
  const action = "ask Linux about an interface";
  const fd = check(() => libc().socket(AF_NETLINK, SOCK_RAW | O_CLOEXEC, NETLINK_ROUTE), action);
  try {
    check(() => libc().send(fd, request, request.length, 0), action);
    const bytes = check(() => libc().recv(fd, reply, reply.length, 0), action);
    return Buffer.from(reply.subarray(0, bytes));
  } finally {
    closeSync(fd);
  }
}

/** By its name or its index. Undefined if there is no such interface. */
export function findInterface(which: string | number): InterfaceState | undefined {
  const answer = ask(requestFor(which));
  if (answer.readUInt16LE(MESSAGE.type) === NLMSG_ERROR) {
    const errno = -answer.readInt32LE(MESSAGE.error);
    if (errno === constants.errno.ENODEV) return undefined;
    throw new SystemError("EIO", `cannot ask Linux about the interface ${which}: error ${errno}`);
  }
  const attributes = attributesOf(answer.subarray(MESSAGE.attributes));
  const info = attributesOf(attributes.get(IFLA.LINKINFO));
  return {
    name: textOf(attributes.get(IFLA.IFNAME)) ?? "",
    index: answer.readInt32LE(MESSAGE.index),
    isEthernet: [ARPHRD_ETHER, ARPHRD_LOOPBACK].includes(answer.readUInt16LE(MESSAGE.linkType)),
    isUp: (answer.readUInt32LE(MESSAGE.linkFlags) & IFF_UP) !== 0,
    isRunning: (answer.readUInt32LE(MESSAGE.linkFlags) & IFF_UP_AND_LOWER_UP) === IFF_UP_AND_LOWER_UP,
    mtu: attributes.get(IFLA.MTU)?.readUInt32LE() ?? 0,
    kind: textOf(info.get(IFLA_INFO.KIND)),
    txDropped: Number(attributes.get(IFLA.STATS64)?.readBigUInt64LE(STATS64_TX_DROPPED) ?? 0),
    kindData: attributesOf(info.get(IFLA_INFO.DATA)),
  };
}

/** A socket that becomes readable whenever any interface changes. */
export function openInterfaceNews(): number {
  const action = "watch the interfaces";
  const fd = check(() => libc().socket(AF_NETLINK, SOCK_RAW | O_CLOEXEC | O_NONBLOCK, NETLINK_ROUTE), action);
  const name = Uint32Array.of(AF_NETLINK, 0, RTMGRP_LINK);
  check(() => libc().bind(fd, name, name.byteLength), action);
  return fd;
}

/** Takes one message away. It need not be read, as `findInterface` says how things now stand. */
export function discardInterfaceNews(fd: number): void {
  libc().recv(fd, reply, reply.length, 0);
}

/** One for a driver that does not say. */
export function countRxQueues(name: string): number {
  const fd = check(() => libc().socket(AF_INET, SOCK_DGRAM | O_CLOEXEC, 0), "ask Linux about an interface");
  const channels = new Uint32Array(CHANNELS.words).fill(ETHTOOL_GCHANNELS, 0, 1);
  const request = Buffer.alloc(IFREQ.bytes);
  request.write(name);
  request.set(new Uint8Array(Uint32Array.from(pointerTo(channels)).buffer), IFREQ.data);
  libc().ioctl(fd, SIOCETHTOOL, request);
  closeSync(fd);
  return Math.max(1, (channels[CHANNELS.rx] as number) + (channels[CHANNELS.combined] as number));
}
