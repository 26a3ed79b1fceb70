/** A mailbox reply carries a status and no text, so this says what each status means for each request. */
import { VirtchnlError } from "../../abi/lists.js";
import { nameOf, Op, Status } from "../../abi/virtchnl-constants.js";
import { AdminLimit } from "../../rules/limits.js";

type Causes = Readonly<Record<number, string>>;

const QUEUE_COUNT: Causes = {
  [Status.ERR_ENOSPC]: "the function has no more queues or ports than its administrator gave it",
  [Status.ERR_EBUSY]: "the queue count is frozen while there are traffic classes",
};

const CAUSES: Readonly<Record<number, Causes>> = {
  [Op.ADD_MAC_ADDR]: {
    [Status.ERR_ENOSPC]:
      `a port has ${AdminLimit.MAC_FILTERS} MAC filters at most, ` +
      `or ${AdminLimit.UNTRUSTED_MAC_FILTERS} on a VF that is not trusted`,
    [Status.ERR_EPERM]: "the administrator has set this VF's address, and does not trust it with another",
    [Status.ERR_EEXIST]: "another function has that address, and the switch's sharedMacs is off",
    [Status.ERR_EINVAL]: "the all-zero MAC address is not valid",
  },
  [Op.CREATE_VPORT]: QUEUE_COUNT,
  [Op.ADD_QUEUES]: QUEUE_COUNT,
  [Op.DEL_QUEUES]: QUEUE_COUNT,
  [Op.ALLOC_VECTORS]: { [Status.ERR_ENOSPC]: "the function has no more interrupt vectors" },
};

export function refusalOf(op: number, status: number): VirtchnlError {
  const cause = CAUSES[op]?.[status];
  return new VirtchnlError(status, `the device refused ${nameOf(Op, op)}${cause ? `, because ${cause}` : ""}`);
}
