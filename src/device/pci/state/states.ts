/** The states of VFIO's migration protocol v2, and the way from one to another. */
import { nameOf } from "../../../abi/virtchnl-constants.js";
import { DeviceError } from "../../../engine/errors.js";

/** VFIO's numbers. */
export const MigrationState = {
  ERROR: 0,
  STOP: 1,
  RUNNING: 2,
  STOP_COPY: 3,
  RESUMING: 4,
  RUNNING_P2P: 5,
  PRE_COPY: 6,
  PRE_COPY_P2P: 7,
} as const;

export const MigrationFlag = { STOP_COPY: 1, P2P: 2, PRE_COPY: 4 } as const;

const { ERROR, STOP, RUNNING, STOP_COPY, RESUMING, RUNNING_P2P, PRE_COPY, PRE_COPY_P2P } = MigrationState;

const NEEDS: Readonly<Record<number, number>> = {
  [STOP]: MigrationFlag.STOP_COPY,
  [RUNNING]: MigrationFlag.STOP_COPY,
  [STOP_COPY]: MigrationFlag.STOP_COPY,
  [RESUMING]: MigrationFlag.STOP_COPY,
  [RUNNING_P2P]: MigrationFlag.P2P,
  [PRE_COPY]: MigrationFlag.PRE_COPY,
  [PRE_COPY_P2P]: MigrationFlag.PRE_COPY | MigrationFlag.P2P,
};

/** The device cannot tell a peer's memory from the guest's, so in the P2P states it does no DMA at all. */
export function isRunning(state: number): boolean {
  return state === RUNNING || state === PRE_COPY;
}

/** These share one outgoing stream. */
export function isSaving(state: number): boolean {
  return state === PRE_COPY || state === PRE_COPY_P2P || state === STOP_COPY;
}

function nextHop(from: number, to: number): number {
  const isToPreCopy = to === PRE_COPY || to === PRE_COPY_P2P;
  switch (from) {
    case STOP:
      return to === STOP_COPY || to === RESUMING ? to : RUNNING_P2P;
    case RUNNING:
      return to === PRE_COPY ? to : RUNNING_P2P;
    case RUNNING_P2P:
      if (to === PRE_COPY_P2P) return to;
      return isRunning(to) ? RUNNING : STOP;
    case PRE_COPY:
      return isSaving(to) ? PRE_COPY_P2P : RUNNING;
    case PRE_COPY_P2P:
      return isSaving(to) ? to : RUNNING_P2P;
    case STOP_COPY:
      return isToPreCopy ? ERROR : STOP;
    case RESUMING:
      return STOP;
    default:
      return ERROR;
  }
}

/** The states to enter, in order. Those that `flags` do not offer are passed over. */
export function pathBetween(from: number, to: number, flags: number): number[] {
  const isOffered = (state: number): boolean => ((NEEDS[state] ?? -1) & ~flags) === 0;
  const [source, target] = [from, to].map((state) => nameOf(MigrationState, state));
  if (!isOffered(to)) throw new DeviceError("EINVAL", `migration state ${target} cannot be asked for`);
  const path: number[] = [];
  for (let state = from; state !== to; ) {
    state = nextHop(state, to);
    if (state === ERROR) throw new DeviceError("EINVAL", `there is no way from migration state ${source} to ${target}`);
    if (isOffered(state)) path.push(state);
  }
  return path;
}
