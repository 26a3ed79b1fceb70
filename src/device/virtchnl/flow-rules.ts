/** A driver's flow rules come as images of headers, with a mask each. */
import type { Values } from "../../abi/layout.js";
import { join, readList } from "../../abi/lists.js";
import { Action } from "../../abi/records/steering.js";
import {
  allOf,
  FlowActionType,
  FlowCap,
  FlowRuleStatus,
  Op,
  OtherCap,
  Protocol,
  Virtchnl,
} from "../../abi/virtchnl-constants.js";
import { type CreateVport, FlowAction, FlowHeader, FlowRuleInfo, FlowRuleList } from "../../abi/virtchnl-messages.js";
import { DeviceError } from "../../engine/errors.js";
import { ensure } from "../../engine/validation.js";
import { fromBigEndian } from "../../rules/addresses.js";
import { type Condition, FIELDS, type FieldName } from "../../rules/fields.js";
import { AdminLimit } from "../../rules/limits.js";
import { Match } from "../../rules/match.js";
import { flowRule } from "../../rules/rule.js";
import type { FunctionState } from "../pci/function-state.js";
import type { Vport } from "../vport/vport.js";
import type { Handler, Handlers } from "./handler.js";
import { Refuse } from "./refusals.js";

type Info = Values<typeof FlowRuleInfo>;

/** Where in a header's image each field lies that the card can match. */
type Offsets = Readonly<Partial<Record<FieldName, number>>>;

const PORTS: Offsets = { sourcePort: 0, destinationPort: 2 };
const NETWORKS: Readonly<Record<number, { readonly version: 4 | 6; readonly offsets: Offsets }>> = {
  [Protocol.IPV4]: { version: 4, offsets: { tos: 1, source4: 12, destination4: 16 } },
  [Protocol.IPV6]: { version: 6, offsets: { source6: 8, destination6: 24 } },
};
const TRANSPORTS: Readonly<Record<number, "tcp" | "udp" | "sctp">> = {
  [Protocol.TCP]: "tcp",
  [Protocol.UDP]: "udp",
  [Protocol.SCTP]: "sctp",
};

/** Undefined if the mask covers a field that the card cannot match. */
function conditionsOf(header: Values<typeof FlowHeader>, offsets: Offsets): [FieldName, Condition][] | undefined {
  const unmatched = header.bufferMask.slice();
  const conditions = (Object.entries(offsets) as [FieldName, number][]).map(([name, start]): [FieldName, Condition] => {
    const end = start + FIELDS[name].bytes;
    const read = (image: Uint8Array): bigint => fromBigEndian(image.subarray(start, end));
    unmatched.fill(0, start, end);
    return [name, { value: read(header.bufferSpec), mask: read(header.bufferMask) }];
  });
  return unmatched.some(Boolean) ? undefined : conditions;
}

/** The match, or the status that refuses it. */
function matchOf({ tunnelLevel, headerCount, headers }: Info): Match | number {
  const [first, second] = [FlowHeader.decode(headers), FlowHeader.decode(headers, FlowHeader.bytes)];
  const network = NETWORKS[first.hdrType];
  const transport = headerCount === 2 ? TRANSPORTS[second.hdrType] : undefined;
  if (tunnelLevel !== 0 || !network || (headerCount !== 1 && !transport)) return FlowRuleStatus.FLOW_TYPE_NOT_SUPPORTED;
  const [addresses, ports] = [conditionsOf(first, network.offsets), transport ? conditionsOf(second, PORTS) : []];
  if (!addresses || !ports) return FlowRuleStatus.MATCH_KEY_NOT_SUPPORTED;
  return new Match(`${transport ?? "ip"}${network.version}`, [...addresses, ...ports]);
}

function addRule(vport: Vport, info: Info): number {
  const match = matchOf(info);
  const { actionType, queue } = FlowAction.decode(info.actions);
  const drops = actionType === FlowActionType.DROP;
  if (typeof match === "number") return match;
  if (info.actionCount !== 1) return FlowRuleStatus.ACTION_COMBINATION_INVALID;
  if (!drops && actionType !== FlowActionType.QUEUE) return FlowRuleStatus.ACTION_NOT_SUPPORTED;
  if (!drops && queue >= vport.rx.length) return FlowRuleStatus.ACTION_DATA_INVALID;
  if (vport.flowRules.has(info.ruleId)) return FlowRuleStatus.EXIST;
  try {
    vport.flowRules.add(flowRule(match, drops ? Action.DROP : Action.QUEUE + queue, info.ruleId));
  } catch (error) {
    if (!(error instanceof DeviceError)) throw error;
    return error.code === "EEXIST" ? FlowRuleStatus.EXIST : FlowRuleStatus.NORESOURCE;
  }
  return FlowRuleStatus.SUCCESS;
}

function deleteRule({ flowRules }: Vport, { ruleId }: Info): number {
  if (!flowRules.has(ruleId)) return FlowRuleStatus.NOT_ADDED;
  flowRules.delete(ruleId);
  return FlowRuleStatus.SUCCESS;
}

/** The reply echoes each rule with its own status. */
function forEachRule(change: (vport: Vport, info: Info) => number): Handler {
  return (owner: FunctionState, request: Uint8Array): Uint8Array => {
    owner.needs(OtherCap.FLOW_STEER);
    const [list, infos] = readList(FlowRuleList, FlowRuleInfo, request);
    const vport = owner.vport(list.vportId);
    ensure(infos.length > 0, "the message names no rule", Refuse.EINVAL);
    const replies = infos.map((info) => FlowRuleInfo.encode({ ...info, status: change(vport, info) }));
    return join([FlowRuleList.encode(list), ...replies]);
  };
}

/** Its part of CREATE_VPORT's reply. */
export function flowSteeringOffer(owner: FunctionState): Partial<Values<typeof CreateVport>> {
  if (!owner.capabilities.has(OtherCap.FLOW_STEER)) return {};
  return {
    vportFlags: Virtchnl.VPORT_SIDEBAND_FLOW_STEER,
    sidebandFlowCaps: BigInt(allOf(FlowCap)),
    sidebandFlowActions: allOf(FlowActionType),
    flowSteerMaxRules: AdminLimit.DRIVER_FLOW_RULES,
  };
}

export const flowRuleHandlers: Handlers = {
  [Op.ADD_FLOW_RULE]: forEachRule(addRule),
  [Op.DEL_FLOW_RULE]: forEachRule(deleteRule),
};
