/** The rings that Linux shares with AF_PACKET and AF_XDP sockets, and what the card keeps about them. */
import { defineRecord, defineStruct } from "../../layout.js";
import { Frame } from "../packet.js";

/** `struct tpacket2_hdr`, with which each slot starts. */
export const PacketSlot = defineStruct("PacketSlot", {}, 32, {
  status: [0, "u32"],
  length: [4, "u32"],
  captured: [8, "u32"],
  mac: [12, "u16"],
  tci: [24, "u16"],
  tpid: [26, "u16"],
});

export const PacketRxStatus = { KERNEL: 0, USER: 1, COPY: 2, VLAN_VALID: 0x10, TPID_VALID: 0x40 } as const;
export const PacketTxStatus = { AVAILABLE: 0, SEND_REQUEST: 1 } as const;
/** A `struct virtio_net_hdr` lies before each frame, either way. */
export const PacketOffload = { BYTES: 10, HEADER_LENGTH: 2 } as const;

export const PacketSocket = defineRecord(
  "PacketSocket",
  {},
  {
    rxSlots: "ptr",
    txSlots: "ptr",
    rxCount: "u32",
    txCount: "u32",
    slotBytes: "u32",
    /** The longest frame that the interface sends, without a VLAN tag. */
    maxFrame: "u32",
    drops: "ptr",
    received: "u32",
    /** Tx slots that have been filled, and those of them that Linux has taken. */
    filled: "u32",
    taken: "u32",
    /** Set while the next frame, too long for its slot, waits to be read from the socket to this place. */
    longTarget: "ptr",
    longBytes: "u32",
  },
);

/** `struct xdp_desc`. */
export const XdpDescriptor = defineStruct("XdpDescriptor", {}, 16, {
  offset: [0, "u64"],
  length: [8, "u32"],
  options: [12, "u32"],
});

export const XdpOption = { CONTINUES: 1 } as const;

export const XdpRing = defineRecord("XdpRing", {}, { producer: "ptr", consumer: "ptr", flags: "ptr", entries: "ptr" });

/** Each ring has this many entries. The UMEM has a chunk for each Rx entry, and then one for each Tx entry. */
export const XdpLimit = { RX_ENTRIES: 2048, TX_ENTRIES: 512 } as const;

export const XdpSocket = defineRecord(
  "XdpSocket",
  {},
  {
    umem: "ptr",
    chunkBytes: "u32",
    maxFrame: "u32",
    /** The far end is this host's own stack, which leaves checksums for a card to finish. */
    findsOpenChecksums: "bool",
    drops: "ptr",
    /** Tx chunks are used in turn, and from the first again whenever all are free, which keeps them in the cache. */
    nextChunk: "u32",
    rx: XdpRing,
    fill: XdpRing,
    tx: XdpRing,
    completion: XdpRing,
    frame: Frame,
  },
);
