/** BAR0: the registers that Intel fixes, and the places that this device chose for the rest. */
import { defineConstants } from "./layout.js";

export const PciId = defineConstants("IDPF_*", { INTEL_VENDOR_ID: 0x8086, DEV_ID_PF: 0x1452, DEV_ID_VF: 0x145c });

export const PfMailbox = defineConstants("PF_FW_*", {
  ARQBAL: 0x8400000,
  ARQBAH: 0x8400004,
  ARQLEN: 0x8400008,
  ARQH: 0x840000c,
  ARQT: 0x8400010,
  ATQBAL: 0x8400014,
  ATQBAH: 0x8400018,
  ATQLEN: 0x840001c,
  ATQH: 0x8400020,
  ATQT: 0x8400024,
});

export const VfMailbox = defineConstants("VF_*", {
  ARQBAL: 0x6c00,
  ARQBAH: 0x6000,
  ARQLEN: 0x8000,
  ARQH: 0x7400,
  ARQT: 0x7000,
  ATQBAL: 0x7c00,
  ATQBAH: 0x7800,
  ATQLEN: 0x6800,
  ATQH: 0x6400,
  ATQT: 0x8400,
});

export const Register = defineConstants("*", {
  PFGEN_RSTAT: 0x8407008,
  PFGEN_CTRL: 0x840700c,
  PFGEN_CTRL_PFSWR: 1,
  PFGEN_RSTAT_PFR_STATE_M: 3,
  VFGEN_RSTAT: 0x8800,
  PF_GLTSYN_CMD_SYNC: 0x8404000,
  PF_GLTSYN_SHTIME_L: 0x8404008,
  PF_GLTSYN_SHTIME_H: 0x840400c,
  PF_QTX_COMM_DBELL: 0x5000000,
  VF_QTX_TAIL_EXT: 0x40000,
  PF_GLINT_DYN_CTL: 0x8900000,
  VF_INT_DYN_CTLN_EXT: 0x70000,
  PF_FW_ATQLEN_ATQLEN_M: 0x3ff,
  PF_FW_ATQLEN_ATQCRIT_M: 0x40000000,
  PF_FW_ATQLEN_ATQENABLE_M: 0x80000000,
  PF_GLINT_ITR_INTERVAL_M: 0xfff,
});

export const DynCtl = defineConstants("PF_GLINT_DYN_CTL_*", {
  INTENA_M: 1,
  SWINT_TRIG_M: 4,
  ITR_INDX_S: 3,
  INTERVAL_S: 5,
  SW_ITR_INDX_ENA_M: 0x1000000,
  SW_ITR_INDX_S: 25,
  INTENA_MSK_M: 0x80000000,
});

/** An index of NONE changes no interval, or waits for none. */
export const Itr = { INDEX_MASK: 3, NONE: 3, UNIT_NANOS: 2000 } as const;

export const ResetState = { RESETTING: 0, DONE: 1, ACTIVE: 2 } as const;

/** Each vector has its DYN_CTL register and then its three ITR registers. */
export const VectorRegisters = { SPACING: 16, FIRST_ITR: 4, ITR_SPACING: 4 } as const;

/** The PTP clock's registers, counted from the first. Intel's own driver reads them on a PF without asking where they are. */
export const ClockRegister = {
  TRIGGER: 0,
  TIME_LOW: Register.PF_GLTSYN_SHTIME_L - Register.PF_GLTSYN_CMD_SYNC,
  TIME_HIGH: Register.PF_GLTSYN_SHTIME_H - Register.PF_GLTSYN_CMD_SYNC,
} as const;

export type FunctionKind = "pf" | "vf";
export type MailboxRegister = keyof typeof PfMailbox;

interface RegisterMap {
  readonly barBytes: number;
  readonly mailbox: Readonly<Record<MailboxRegister, number>>;
  readonly resetState: number;
  readonly doorbells: number;
  readonly vectors: number;
  readonly clock: number;
}

const MIB = 1 << 20;
/** Intel gives a VF no clock registers, so these lie in a page that nothing else uses. */
const VF_CLOCK = 0x60000;

export function registersOf(kind: FunctionKind): RegisterMap {
  return kind === "pf"
    ? {
        barBytes: 256 * MIB,
        mailbox: PfMailbox,
        resetState: Register.PFGEN_RSTAT,
        doorbells: Register.PF_QTX_COMM_DBELL,
        vectors: Register.PF_GLINT_DYN_CTL,
        clock: Register.PF_GLTSYN_CMD_SYNC,
      }
    : {
        barBytes: MIB,
        mailbox: VfMailbox,
        resetState: Register.VFGEN_RSTAT,
        doorbells: Register.VF_QTX_TAIL_EXT,
        vectors: Register.VF_INT_DYN_CTLN_EXT,
        clock: VF_CLOCK,
      };
}
