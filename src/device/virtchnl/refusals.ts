import { VirtchnlError } from "../../abi/lists.js";
import { Status } from "../../abi/virtchnl-constants.js";
import type { Refusal } from "../../engine/validation.js";

function answering(status: number): Refusal {
  return (reason: string): Error => new VirtchnlError(status, reason);
}

/** For `ensure`: each refuses the mailbox request at hand, and the reply carries this status. */
export const Refuse = {
  EBUSY: answering(Status.ERR_EBUSY),
  EEXIST: answering(Status.ERR_EEXIST),
  EINVAL: answering(Status.ERR_EINVAL),
  ENOSPC: answering(Status.ERR_ENOSPC),
  ENXIO: answering(Status.ERR_ENXIO),
  EPERM: answering(Status.ERR_EPERM),
  ERANGE: answering(Status.ERR_ERANGE),
  ESM: answering(Status.ERR_ESM),
  ESRCH: answering(Status.ERR_ESRCH),
} as const;
