/** The descriptors of the data rings, as Intel defines them. */
import { defineConstants, defineStruct } from "./layout.js";

export const RxBuffer = defineStruct("RxBuffer", { abiName: "virtchnl2_splitq_rx_buf_desc" }, 32, {
  id: [0, "u16", "qword0.buf_id"],
  payload: [8, "u64", "pkt_addr"],
  header: [16, "u64", "hdr_addr"],
});

export const SingleRxBuffer = defineStruct("SingleRxBuffer", { abiName: "virtchnl2_singleq_rx_buf_desc" }, 32, {
  payload: [0, "u64", "pkt_addr"],
  header: [8, "u64", "hdr_addr"],
});

export const RxCompletion = defineStruct(
  "RxCompletion",
  { abiName: "virtchnl2_rx_flex_desc_adv_nic_3", methodsIn: "abi/rx-completion" },
  32,
  {
    format: [0, "u8", "rxdid_ucast"],
    statusHigh: [1, "u8", "status_err0_qw0"],
    ptypeWord: [2, "u16", "ptype_err_fflags0"],
    lengthWord: [4, "u16", "pktlen_gen_bufq_id"],
    headerWord: [6, "u16", "hdrlen_flags"],
    statusLow: [8, "u8", "status_err0_qw1"],
    status1: [9, "u8", "status_err1"],
    flexFlags: [10, "u8", "fflags1"],
    timeFlags: [11, "u8", "ts_low"],
    bufferId: [12, "u16", "buf_id"],
    rawChecksum: [14, "u16", "misc.raw_cs"],
    segmentBytes: [14, "u16", "misc.rscseglen"],
    hash1: [16, "u16"],
    hash2: [18, "u8", "ff2_mirrid_hash2.hash2"],
    hash3: [19, "u8"],
    tag2: [20, "u16", "l2tag2"],
    tag1: [24, "u16", "l2tag1"],
    time: [28, "u32", "ts_high"],
  },
);

export const FlexRxWriteBack = defineStruct("FlexRxWriteBack", { abiName: "virtchnl2_rx_flex_desc_nic" }, 32, {
  format: [0, "u8", "rxdid"],
  cast: [1, "u8", "mir_id_umb_cast"],
  ptypeWord: [2, "u16", "ptype_flex_flags0"],
  length: [4, "u16", "pkt_len"],
  status: [8, "u16", "status_error0"],
  tag1: [10, "u16", "l2tag1"],
  hash: [12, "u32", "rss_hash"],
  status1: [16, "u16", "status_error1"],
  flexFlags: [18, "u8", "flexi_flags2"],
  timeFlags: [19, "u8", "ts_low"],
  tag2: [22, "u16", "l2tag2_2nd"],
  time: [28, "u32", "flex_ts.ts_high"],
});

export const BaseRxWriteBack = defineStruct("BaseRxWriteBack", { abiName: "virtchnl2_singleq_base_rx_desc" }, 32, {
  tag1: [2, "u16", "qword0.lo_dword.l2tag1"],
  hash: [4, "u32", "qword0.hi_dword.rss"],
  word: [8, "u64", "qword1.status_error_ptype_len"],
  extendedStatus: [16, "u16", "qword2.ext_status"],
  tag2: [22, "u16", "qword2.l2tag2_2"],
});

export const FlowTx = defineStruct("FlowTx", { abiName: "idpf_flex_tx_sched_desc" }, 16, {
  buffer: [0, "u64", "buf_addr"],
  command: [8, "u8", "qw1.cmd_dtype"],
  departure: [9, 3, "qw1.ts"],
  tag: [12, "u16", "qw1.compl_tag"],
  length: [14, "u16", "qw1.rxr_bufsize"],
});

export const FlexTx = defineStruct("FlexTx", { abiName: "idpf_flex_tx_desc" }, 16, {
  buffer: [0, "u64", "buf_addr"],
  command: [8, "u16", "qw1.cmd_dtype"],
  tag1: [10, "u16", "qw1.l2tags.l2tag1"],
  length: [14, "u16", "qw1.buf_size"],
});

export const BaseTx = defineStruct("BaseTx", { abiName: "idpf_base_tx_desc" }, 16, {
  buffer: [0, "u64", "buf_addr"],
  word: [8, "u64", "qw1"],
});

export const BaseTxContext = defineStruct("BaseTxContext", { abiName: "idpf_base_tx_ctx_desc" }, 16, {
  tunnelling: [0, "u32", "qw0.tunneling_params"],
  tag2: [4, "u16", "qw0.l2tag2"],
  word: [8, "u64", "qw1"],
});

export const FlexTxContext = defineStruct("FlexTxContext", { abiName: "idpf_flex_tx_ctx_desc" }, 16, {
  payloadBytes: [0, "u32", "tso.qw0.flex_tlen"],
  mss: [4, "u16", "tso.qw0.mss_rt"],
  headerBytes: [6, "u8", "tso.qw0.hdr_len"],
  command: [8, "u16", "tso.qw1.cmd_dtype"],
  tag: [10, "u16", "l2tag2.qw1.l2tag2"],
});

export const TxCompletion = defineStruct("TxCompletion", { abiName: "idpf_splitq_tx_compl_desc" }, 8, {
  kindWord: [0, "u16", "qid_comptype_gen"],
  value: [2, "u16", "q_head_compl_tag.compl_tag"],
});

export const Rxdid = defineConstants("VIRTCHNL2_RXDID_2_*", { FLEX_SPLITQ: 2, FLEX_SPLITQ_M: 4 });

export const BaseRxdid = defineConstants("VIRTCHNL2_RXDID_1_32B_*", { BASE_M: 2 });

export const RxField = defineConstants("VIRTCHNL2_RX_FLEX_DESC_ADV_*", {
  UMBCAST_S: 6,
  PTYPE_M: 0x3ff,
  RAW_CSUM_INV_M: 0x1000,
  LEN_PBUF_M: 0x3fff,
  GEN_S: 14,
  GEN_M: 0x4000,
  BUFQ_ID_M: 0x8000,
  LEN_HDR_M: 0x3ff,
  RSC_M: 0x400,
  SPH_M: 0x800,
  STATUS1_L2TAG2P_M: 8,
});

/** The single-queue flex status word. A split-queue completion has the same two bytes, apart. */
export const RxStatus = defineConstants("VIRTCHNL2_RX_FLEX_DESC_STATUS0_*_M", {
  DD: 1,
  EOF: 2,
  HBO: 4,
  L3L4P: 8,
  XSUM_IPE: 0x10,
  XSUM_L4E: 0x20,
  XSUM_EIPE: 0x40,
  XSUM_EUDPE: 0x80,
  IPV6EXADD: 0x200,
  RSS_VALID: 0x1000,
  L2TAG1P: 0x2000,
});

export const FlexRx = defineConstants("VIRTCHNL2_RX_FLEX_*", { TSTAMP_VALID: 1, DESC_STATUS1_L2TAG2P_M: 0x800 });

export const BaseRx = defineConstants("VIRTCHNL2_RX_BASE_DESC_*", {
  STATUS_L2TAG1P_M: 4,
  STATUS_L3L4P_M: 8,
  STATUS_UMBCAST_S: 9,
  STATUS_IPV6EXADD_M: 0x8000,
  STATUS_INT_UDP_0_M: 0x40000,
  FLTSTAT_RSS_HASH_M: 0x3000,
  EXT_STATUS_L2TAG2P_S: 0,
  ERROR_IPE_M: 8,
  ERROR_L4E_M: 0x10,
  ERROR_EIPE_M: 0x20,
  QW1_ERROR_S: 19,
  QW1_PTYPE_S: 30,
  QW1_LEN_PBUF_S: 38,
});

export const TxType = defineConstants("IDPF_TX_DESC_DTYPE_*", {
  DATA: 0,
  CTX: 1,
  FLEX_L2TAG1_CTX: 4,
  FLEX_TSO_CTX: 5,
  FLEX_L2TAG1_L2TAG2: 7,
  FLEX_L2TAG2_CTX: 11,
  FLEX_FLOW_SCHE: 12,
  DESC_DONE: 15,
});

export const FlowCommand = defineConstants("IDPF_TXD_FLEX_FLOW_*", {
  DTYPE_M: 0x1f,
  CMD_EOP: 0x20,
  CMD_CS_EN: 0x40,
  CMD_RE: 0x80,
  BUFSIZE_M: 0x3fff,
});

export const FlexCommand = defineConstants("IDPF_TX_FLEX_DESC_CMD_*", { EOP: 1, RS: 2, IL2TAG1: 8, CS_EN: 0x20 });

export const FlexContextCommand = defineConstants("IDPF_TX_FLEX_CTX_DESC_CMD_*", {
  TSO: 0x20,
  L2TAG2: 0x80,
  L2TAG1: 0x4000,
});

export const BaseCommand = defineConstants("IDPF_TX_DESC_CMD_*", {
  EOP: 1,
  RS: 2,
  ICRC: 4,
  IL2TAG1: 8,
  IIPT_IPV6: 0x20,
  IIPT_IPV4_CSUM: 0x60,
  L4T_EOFT_TCP: 0x100,
  L4T_EOFT_SCTP: 0x200,
  L4T_EOFT_UDP: 0x300,
});

export const BaseContextCommand = defineConstants("IDPF_TX_CTX_DESC_*", { TSO: 1, TSYN: 2, IL2TAG2: 4 });

export const Tunnelling = defineConstants("IDPF_*", {
  TX_CTX_EXT_IP_IPV6: 1,
  TX_CTX_EXT_IP_IPV4: 3,
  TXD_CTX_QW0_TUNN_EXT_IPLEN_S: 2,
  TXD_CTX_QW0_TUNN_EXT_IPLEN_M: 0xfc,
  TXD_CTX_UDP_TUNNELING: 0x200,
  TXD_CTX_GRE_TUNNELING: 0x400,
  TXD_CTX_QW0_TUNN_NATLEN_S: 12,
  TXD_CTX_QW0_TUNN_NATLEN_M: 0x7f000,
});

export const TxField = defineConstants("IDPF_*", {
  TXD_QW1_DTYPE_M: 0xf,
  TXD_QW1_CMD_S: 4,
  TXD_QW1_OFFSET_S: 16,
  TXD_QW1_TX_BUF_SZ_S: 34,
  TXD_QW1_L2TAG1_S: 48,
  TXD_QW1_MACLEN_M: 0x7f,
  TXD_QW1_IPLEN_M: 0x3f80,
  TXD_QW1_L4LEN_M: 0x3c000,
  TX_DESC_LEN_IPLEN_S: 7,
  TX_DESC_LEN_L4_LEN_S: 14,
  TXD_CTX_QW1_TSO_LEN_S: 30,
  TXD_CTX_QW1_MSS_S: 50,
  FLEX_TXD_QW1_CMD_S: 5,
  TXD_FLEX_CTX_TLEN_M: 0x3ffff,
  TXD_FLEX_CTX_MSS_RT_M: 0x3fff,
  TXD_COMPLQ_QID_M: 0x3ff,
  TXD_COMPLQ_COMPL_TYPE_S: 11,
  TXD_COMPLQ_COMPL_TYPE_M: 0x3800,
  TXD_COMPLQ_GEN_S: 15,
  TXD_COMPLQ_GEN_M: 0x8000,
  TX_SPLITQ_MISS_COMPL_TAG: 0x8000,
});

export const CompletionKind = defineConstants("IDPF_TXD_COMPLT_*", {
  RULE_MISS: 1,
  RS: 2,
  REINJECTED: 3,
  RE: 4,
  SW_MARKER: 5,
});

export const Idpf = defineConstants("IDPF_*", {
  TX_MAX_DESC_DATA: 0x3fff,
  TX_MAX_DESC_DATA_ALIGNED: 0x3000,
  TX_MAX_READ_REQ_SIZE: 0x1000,
  TX_TSO_MIN_MSS: 88,
  MAX_TSO_MSS: 9728,
  MAX_FRAME_SIZE: 9728,
  PACKET_HDR_PAD: 26,
  TX_MAX_MTU_SEG: 10,
  TX_SPLITQ_RE_MIN_GAP: 64,
  HDR_BUF_SIZE: 256,
  RFL_BI_GEN_M: 0x10000,
  RFL_BI_BUFID_M: 0xffff,
  MAX_SEGS: 16,
  MAX_DESCS: 8160,
  RSS_KEY_LEN: 52,
  RX_MAX_BASE_PTYPE: 256,
  CTLQ_MAX_BUF_LEN: 4096,
  DFLT_MBX_Q_LEN: 64,
});
