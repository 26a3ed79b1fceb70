/** The numbers of virtchnl2, the language of the mailbox. */
import { defineConstants } from "./layout.js";

export const Op = defineConstants("VIRTCHNL2_OP_*", {
  VERSION: 1,
  GET_CAPS: 500,
  CREATE_VPORT: 501,
  DESTROY_VPORT: 502,
  ENABLE_VPORT: 503,
  DISABLE_VPORT: 504,
  CONFIG_TX_QUEUES: 505,
  CONFIG_RX_QUEUES: 506,
  ENABLE_QUEUES: 507,
  DISABLE_QUEUES: 508,
  ADD_QUEUES: 509,
  DEL_QUEUES: 510,
  MAP_QUEUE_VECTOR: 511,
  UNMAP_QUEUE_VECTOR: 512,
  GET_RSS_KEY: 513,
  SET_RSS_KEY: 514,
  GET_RSS_LUT: 515,
  SET_RSS_LUT: 516,
  GET_RSS_HASH: 517,
  SET_RSS_HASH: 518,
  SET_SRIOV_VFS: 519,
  ALLOC_VECTORS: 520,
  DEALLOC_VECTORS: 521,
  EVENT: 522,
  GET_STATS: 523,
  RESET_VF: 524,
  GET_EDT_CAPS: 525,
  GET_PTYPE_INFO: 526,
  NON_FLEX_CREATE_ADI: 532,
  NON_FLEX_DESTROY_ADI: 533,
  LOOPBACK: 534,
  ADD_MAC_ADDR: 535,
  DEL_MAC_ADDR: 536,
  CONFIG_PROMISCUOUS_MODE: 537,
  PTP_GET_CAPS: 541,
  PTP_GET_VPORT_TX_TSTAMP: 542,
  PTP_GET_DEV_CLK_TIME: 543,
  PTP_SET_DEV_CLK_TIME: 545,
  PTP_ADJ_DEV_CLK_FINE: 546,
  PTP_ADJ_DEV_CLK_TIME: 547,
  PTP_GET_VPORT_TX_TSTAMP_CAPS: 548,
  ADD_FLOW_RULE: 551,
  GET_FLOW_RULE: 552,
  DEL_FLOW_RULE: 553,
  GET_VLAN_CAPS: 554,
  ENABLE_VLAN_STRIPPING: 555,
  DISABLE_VLAN_STRIPPING: 556,
  ENABLE_VLAN_INSERTION: 557,
  DISABLE_VLAN_INSERTION: 558,
});

export const Status = defineConstants("VIRTCHNL2_STATUS_*", {
  SUCCESS: 0,
  ERR_EPERM: 1,
  ERR_ESRCH: 3,
  ERR_EIO: 5,
  ERR_ENXIO: 6,
  ERR_EACCES: 13,
  ERR_EBUSY: 16,
  ERR_EEXIST: 17,
  ERR_EINVAL: 22,
  ERR_ENOSPC: 28,
  ERR_ERANGE: 34,
  ERR_EMODE: 200,
  ERR_ESM: 201,
});

export const Virtchnl = defineConstants("VIRTCHNL2_*", {
  VERSION_MAJOR_2: 2,
  VERSION_MINOR_0: 0,
  QUEUE_MODEL_SINGLE: 0,
  QUEUE_MODEL_SPLIT: 1,
  TXQ_SCHED_MODE_QUEUE: 0,
  TXQ_SCHED_MODE_FLOW: 1,
  TXQ_ENABLE_MISS_COMPL: 1,
  RXQ_RSC: 1,
  RXQ_HDR_SPLIT: 2,
  RX_DESC_SIZE_16BYTE: 8,
  RX_DESC_SIZE_32BYTE: 16,
  RSS_ALG_TOEPLITZ_ASYMMETRIC: 0,
  RSS_ALG_TOEPLITZ_SYMMETRIC: 2,
  EVENT_LINK_CHANGE: 1,
  MAC_ADDR_PRIMARY: 1,
  MAC_ADDR_EXTRA: 2,
  UNICAST_PROMISC: 1,
  MULTICAST_PROMISC: 2,
  VLAN_ETHERTYPE_8100: 1,
  VPORT_UPLINK_PORT: 1,
  VPORT_SIDEBAND_FLOW_STEER: 8,
});

export const QueueType = defineConstants("VIRTCHNL2_QUEUE_TYPE_*", { TX: 0, RX: 1, TX_COMPLETION: 2, RX_BUFFER: 3 });

export const Txdid = defineConstants("VIRTCHNL2_TXDID_*", {
  DATA: 1,
  CTX: 2,
  FLEX_TSO_CTX: 0x20,
  FLEX_L2TAG1_L2TAG2: 0x80,
  FLEX_L2TAG2_CTX: 0x800,
  FLEX_FLOW_SCHED: 0x1000,
  DESC_DONE: 0x8000,
});

export const ChecksumCap = defineConstants("VIRTCHNL2_CAP_*", {
  TX_CSUM_L3_IPV4: 1,
  TX_CSUM_L4_IPV4_TCP: 2,
  TX_CSUM_L4_IPV4_UDP: 4,
  TX_CSUM_L4_IPV4_SCTP: 8,
  TX_CSUM_L4_IPV6_TCP: 0x10,
  TX_CSUM_L4_IPV6_UDP: 0x20,
  TX_CSUM_L4_IPV6_SCTP: 0x40,
  RX_CSUM_L3_IPV4: 0x100,
  RX_CSUM_L4_IPV4_TCP: 0x200,
  RX_CSUM_L4_IPV4_UDP: 0x400,
  RX_CSUM_L4_IPV4_SCTP: 0x800,
  RX_CSUM_L4_IPV6_TCP: 0x1000,
  RX_CSUM_L4_IPV6_UDP: 0x2000,
  RX_CSUM_L4_IPV6_SCTP: 0x4000,
});

export const RawChecksumCap = defineConstants("VIRTCHNL2_CAP_*", { RX_CSUM_GENERIC: 0x8000 });

export const TunnelCap = defineConstants("VIRTCHNL2_CAP_*_SINGLE_TUNNEL", {
  TX_CSUM_L3: 0x10000,
  RX_CSUM_L3: 0x40000,
  TX_CSUM_L4: 0x100000,
  RX_CSUM_L4: 0x400000,
});

export const SegmentCap = defineConstants("VIRTCHNL2_CAP_SEG_*", {
  IPV4_TCP: 1,
  IPV4_UDP: 2,
  IPV6_TCP: 8,
  IPV6_UDP: 0x10,
  TX_SINGLE_TUNNEL: 0x80,
});

export const RssCap = defineConstants("VIRTCHNL2_CAP_RSS_*", {
  IPV4_TCP: 1,
  IPV4_UDP: 2,
  IPV4_SCTP: 4,
  IPV4_OTHER: 8,
  IPV6_TCP: 0x10,
  IPV6_UDP: 0x20,
  IPV6_SCTP: 0x40,
  IPV6_OTHER: 0x80,
});

export const HeaderSplitCap = defineConstants("VIRTCHNL2_CAP_RX_HSPLIT_AT_*", { L4V4: 4, L4V6: 8 });

export const RscCap = defineConstants("VIRTCHNL2_CAP_RSC_*", { IPV4_TCP: 1, IPV6_TCP: 4 });

export const OtherCap = defineConstants("VIRTCHNL2_CAP_*", {
  SRIOV: 2,
  MACFILTER: 4,
  SPLITQ_QSCHED: 0x10,
  WB_ON_ITR: 0x80,
  PROMISC: 0x100,
  LINK_SPEED: 0x200,
  VLAN: 0x1000,
  PTP: 0x2000,
  EDT: 0x4000,
  RX_FLEX_DESC: 0x20000,
  PTYPE: 0x40000,
  LOOPBACK: 0x80000,
  MISS_COMPL_TAG: 0x100000,
  FLOW_STEER: 0x200000,
});

/** Bit numbers in SET_RSS_HASH's mask. */
export const HashType = defineConstants("IDPF_HASH_*", {
  NONF_IPV4_UDP: 31,
  NONF_IPV4_TCP: 33,
  NONF_IPV4_SCTP: 34,
  NONF_IPV4_OTHER: 35,
  FRAG_IPV4: 36,
  NONF_IPV6_UDP: 41,
  NONF_IPV6_TCP: 43,
  NONF_IPV6_SCTP: 44,
  NONF_IPV6_OTHER: 45,
  FRAG_IPV6: 46,
});

export const Protocol = defineConstants("VIRTCHNL2_PROTO_HDR_*", {
  MAC: 2,
  ARP: 14,
  IPV4: 19,
  IPV4_FRAG: 20,
  IPV6: 21,
  IPV6_FRAG: 22,
  UDP: 24,
  TCP: 25,
  SCTP: 26,
  ICMP: 27,
  ICMPV6: 28,
  PAY: 34,
  GRE: 49,
  VXLAN: 51,
  GENEVE: 53,
});

export const FlowCap = defineConstants("VIRTCHNL2_FLOW_*", {
  IPV4_TCP: 1,
  IPV4_UDP: 2,
  IPV4_SCTP: 4,
  IPV4_OTHER: 8,
  IPV6_TCP: 0x10,
  IPV6_UDP: 0x20,
  IPV6_SCTP: 0x40,
  IPV6_OTHER: 0x80,
});

export const FlowActionType = defineConstants("VIRTCHNL2_ACTION_*", { DROP: 1, QUEUE: 4 });

export const FlowRuleStatus = defineConstants("VIRTCHNL2_FLOW_RULE_*", {
  SUCCESS: 1,
  NORESOURCE: 2,
  EXIST: 3,
  FLOW_TYPE_NOT_SUPPORTED: 5,
  MATCH_KEY_NOT_SUPPORTED: 6,
  ACTION_NOT_SUPPORTED: 7,
  ACTION_COMBINATION_INVALID: 8,
  ACTION_DATA_INVALID: 9,
  NOT_ADDED: 10,
});

export const MailboxFlag = defineConstants("IDPF_CTLQ_FLAG_*", { DD: 1, CMP: 2, RD: 0x400, BUF: 0x1000 });

export const MailboxOpcode = defineConstants("idpf_mbq_opc_send_msg_to_*", { cp: 0x801, peer_drv: 0x804 });

/** The virtchnl2 opcode shares its word with a descriptor type. */
export const OP_MASK = 0x0fffffff;

export function allOf(flags: Readonly<Record<string, number>>): number {
  return Object.values(flags).reduce((all, flag) => all | flag, 0);
}

export function nameOf(constants: Readonly<Record<string, number>>, value: number): string {
  return Object.keys(constants).find((name) => constants[name] === value) ?? String(value);
}
