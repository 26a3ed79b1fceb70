/** The messages and numbers of virtchnl2's PTP operations. */
import { defineConstants, defineStruct } from "./layout.js";

/** A feature whose name ends in MB goes by mailbox, and the others by register. */
export const PtpCap = defineConstants("VIRTCHNL2_CAP_PTP_*", {
  GET_DEVICE_CLK_TIME: 1,
  GET_DEVICE_CLK_TIME_MB: 2,
  SET_DEVICE_CLK_TIME_MB: 0x20,
  ADJ_DEVICE_CLK_MB: 0x80,
  TX_TSTAMPS_MB: 0x200,
});

export const PtpCaps = defineStruct("PtpCaps", { abiName: "virtchnl2_ptp_get_caps" }, 104, {
  caps: [0, "u32"],
  maxAdj: [4, "u32"],
  baseIncval: [8, "u64"],
  peerMbxQId: [16, "u16"],
  timeLowRegister: [24, "u32", "clk_offsets.dev_clk_ns_l"],
  timeHighRegister: [28, "u32", "clk_offsets.dev_clk_ns_h"],
  triggerRegister: [40, "u32", "clk_offsets.cmd_sync_trigger"],
});

/** It also sets the time. */
export const PtpTime = defineStruct("PtpTime", { abiName: "virtchnl2_ptp_get_dev_clk_time" }, 16, {
  devTimeNs: [0, "u64"],
});

export const PtpIncrement = defineStruct("PtpIncrement", { abiName: "virtchnl2_ptp_adj_dev_clk_fine" }, 8, {
  incval: [0, "u64"],
});

/** The nanoseconds are signed. */
export const PtpStep = defineStruct("PtpStep", { abiName: "virtchnl2_ptp_adj_dev_clk_time" }, 8, { delta: [0, "u64"] });

export const PtpLatchCaps = defineStruct("PtpLatchCaps", { abiName: "virtchnl2_ptp_get_vport_tx_tstamp_caps" }, 16, {
  vportId: [0, "u32"],
  count: [4, "u16", "num_latches"],
  tstampNsLoBit: [6, "u8"],
  tstampNsHiBit: [7, "u8"],
});

export const PtpLatchCap = defineStruct("PtpLatchCap", { abiName: "virtchnl2_ptp_tx_tstamp_latch_caps" }, 16, {
  index: [8, "u8"],
});

export const PtpLatches = defineStruct("PtpLatches", { abiName: "virtchnl2_ptp_get_vport_tx_tstamp_latches" }, 16, {
  vportId: [0, "u32"],
  count: [4, "u16", "num_latches"],
  withDeviceTime: [6, "u8", "get_devtime_with_txtstmp"],
  deviceTime: [8, "u64"],
});

export const PtpLatch = defineStruct("PtpLatch", { abiName: "virtchnl2_ptp_tx_tstamp_latch" }, 16, {
  tstamp: [0, "u64"],
  index: [8, "u8"],
  valid: [9, "u8"],
});
