const NAMES: Record<number, string> = {
  6: "Token Ring",
  8: "SLIP",
  10: "FDDI",
  105: "IEEE 802.11",
  107: "Frame Relay",
  117: "pflog",
  119: "IEEE 802.11 with Prism header",
  127: "IEEE 802.11 with radiotap header",
  163: "IEEE 802.11 with AVS header",
  187: "Bluetooth HCI",
  189: "Linux USB",
  192: "PPI",
  195: "IEEE 802.15.4",
  197: "Endace ERF",
  201: "Bluetooth HCI with direction",
  220: "Linux USB, memory-mapped",
  227: "SocketCAN",
  239: "Linux NFLOG",
  242: "IP over InfiniBand",
  249: "USBPcap",
  251: "Bluetooth LE",
  252: "Wireshark upper PDU",
  253: "Linux netlink",
  258: "Apple PKTAP",
};

/** For the link types that are refused, or may be. */
export function describeLinkType(linkType: number): string {
  const name = NAMES[linkType];
  return `link type ${linkType}${name ? ` (${name})` : ""}`;
}
