/** The function's clock and its Tx timestamps. */
import { join, readList, readStruct } from "../../abi/lists.js";
import { Ptp } from "../../abi/records/ptp.js";
import { ClockRegister, registersOf } from "../../abi/registers.js";
import { allOf, Op, OtherCap } from "../../abi/virtchnl-constants.js";
import * as messages from "../../abi/virtchnl-ptp.js";
import { ensure } from "../../engine/validation.js";
import type { FunctionState } from "../pci/function-state.js";
import { BASE_INCREMENT, Increment, MAX_ADJUSTMENT } from "../pci/ptp-clock.js";
import type { Handler, Handlers } from "./handler.js";
import { Refuse } from "./refusals.js";

/** Any other value, 0 included, makes Linux send PTP requests to a second mailbox. */
const NO_PEER_MAILBOX = 0xffff;
/** A latch holds whole nanoseconds, of which drivers use the low 32 bits. */
const LATCH_BITS = { tstampNsLoBit: 0, tstampNsHiBit: 31 } as const;
/** The vport that has all of the function's latches. */
const UPLINK_VPORT = 0;

/** Linux asks for Tx latches only on a vport that is marked as the uplink. */
export function isUplink(owner: FunctionState, vportId: number): boolean {
  return vportId === UPLINK_VPORT && owner.capabilities.has(OtherCap.PTP);
}

function getCaps({ settings }: FunctionState, request: Uint8Array): Uint8Array {
  const { clock } = registersOf(settings.kind);
  return messages.PtpCaps.encode({
    caps: readStruct(messages.PtpCaps, request).caps & allOf(messages.PtpCap),
    maxAdj: MAX_ADJUSTMENT,
    baseIncval: BASE_INCREMENT,
    peerMbxQId: NO_PEER_MAILBOX,
    timeLowRegister: clock + ClockRegister.TIME_LOW,
    timeHighRegister: clock + ClockRegister.TIME_HIGH,
    triggerRegister: clock + ClockRegister.TRIGGER,
  });
}

/** Only the request's size counts: older drivers leave it uninitialised. */
function getTime({ clock }: FunctionState, request: Uint8Array): Uint8Array {
  readStruct(messages.PtpTime, request);
  return messages.PtpTime.encode({ devTimeNs: clock.now() });
}

function setTime({ clock }: FunctionState, request: Uint8Array): undefined {
  clock.set(readStruct(messages.PtpTime, request).devTimeNs);
}

function stepTime({ clock }: FunctionState, request: Uint8Array): undefined {
  clock.step(readStruct(messages.PtpStep, request).delta);
}

function tune({ clock }: FunctionState, request: Uint8Array): undefined {
  const { incval } = readStruct(messages.PtpIncrement, request);
  const { LEAST, MOST } = Increment;
  ensure(incval >= LEAST && incval <= MOST, `an increment of ${incval} is outside ${LEAST} to ${MOST}`, Refuse.ERANGE);
  clock.tune(incval);
}

function checkUplink(owner: FunctionState, vportId: number): void {
  ensure(isUplink(owner, owner.vport(vportId).id), `only vport ${UPLINK_VPORT} has Tx latches`, Refuse.EPERM);
}

/** Older drivers leave all of the request but the vport uninitialised, so it is not read as a list. */
function offerLatches(owner: FunctionState, request: Uint8Array): Uint8Array {
  const { vportId } = readStruct(messages.PtpLatchCaps, request);
  checkUplink(owner, vportId);
  const latches = Array.from({ length: Ptp.LATCHES }, (_, index) => messages.PtpLatchCap.encode({ index }));
  return join([messages.PtpLatchCaps.encode({ vportId, count: latches.length, ...LATCH_BITS }), ...latches]);
}

function takeLatches(owner: FunctionState, request: Uint8Array): Uint8Array {
  const [header, wanted] = readList(messages.PtpLatches, messages.PtpLatch, request);
  checkUplink(owner, header.vportId);
  for (const { index } of wanted) ensure(index < Ptp.LATCHES, `there is no Tx latch ${index}`, Refuse.ENXIO);
  const latches = wanted.map(({ index }) => {
    const tstamp = owner.clock.takeLatch(index);
    return messages.PtpLatch.encode({ index, tstamp, valid: Number(tstamp !== undefined) });
  });
  return join([messages.PtpLatches.encode({ ...header, deviceTime: owner.clock.now() }), ...latches]);
}

function ifGranted(handler: Handler): Handler {
  return (owner: FunctionState, request: Uint8Array): Uint8Array | undefined => {
    owner.needs(OtherCap.PTP);
    return handler(owner, request);
  };
}

export const ptpHandlers: Handlers = {
  [Op.PTP_GET_CAPS]: ifGranted(getCaps),
  [Op.PTP_GET_DEV_CLK_TIME]: ifGranted(getTime),
  [Op.PTP_SET_DEV_CLK_TIME]: ifGranted(setTime),
  [Op.PTP_ADJ_DEV_CLK_TIME]: ifGranted(stepTime),
  [Op.PTP_ADJ_DEV_CLK_FINE]: ifGranted(tune),
  [Op.PTP_GET_VPORT_TX_TSTAMP_CAPS]: ifGranted(offerLatches),
  [Op.PTP_GET_VPORT_TX_TSTAMP]: ifGranted(takeLatches),
};
