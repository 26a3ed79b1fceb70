import { VirtchnlError } from "../../abi/lists.js";
import { Status } from "../../abi/virtchnl-constants.js";

/** Refuses the mailbox request at hand unless the condition holds. */
export function insist(condition: unknown, reason: string, status: number = Status.ERR_EINVAL): asserts condition {
  if (!condition) throw new VirtchnlError(status, reason);
}
