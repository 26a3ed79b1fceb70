/** A driver's flow rules come as images of headers, with a mask each. They are put into ethtool's words. */
import type { Values } from "../../abi/layout.js";
import { join, readList } from "../../abi/lists.js";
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
import { parseFlowRule } from "../../rules/command.js";
import { AdminLimit } from "../../rules/limits.js";
import { fromBigEndian } from "../../rules/match.js";
import type { FunctionState } from "../pci/function-state.js";
import type { Vport } from "../vport/vport.js";
import type { Handler, Handlers } from "./handler.js";
import { Refuse } from "./refusals.js";

type Info = Values<typeof FlowRuleInfo>;

interface Header {
  /** Its part of the flow type's name. */
  readonly name: string;
  readonly fields: Readonly<Record<string, readonly [offset: number, bytes: number]>>;
}

const PORTS = { "src-port": [0, 2], "dst-port": [2, 2] } as const;
const NETWORKS: Readonly<Record<number, Header>> = {
  [Protocol.IPV4]: { name: "4", fields: { tos: [1, 1], "src-ip": [12, 4], "dst-ip": [16, 4] } },
  [Protocol.IPV6]: { name: "6", fields: { "src-ip": [8, 16], "dst-ip": [24, 16] } },
};
const TRANSPORTS: Readonly<Record<number, Header>> = {
  [Protocol.TCP]: { name: "tcp", fields: PORTS },
  [Protocol.UDP]: { name: "udp", fields: PORTS },
  [Protocol.SCTP]: { name: "sctp", fields: PORTS },
};

const IPV4_BYTES = 4;

function formatField(bytes: Uint8Array): string {
  if (bytes.length < IPV4_BYTES) return String(fromBigEndian(bytes));
  if (bytes.length === IPV4_BYTES) return bytes.join(".");
  const groups = Array.from({ length: bytes.length / 2 }, (_, at) => fromBigEndian(bytes.subarray(2 * at, 2 * at + 2)));
  return groups.map((group) => group.toString(16)).join(":");
}

/** Undefined if the mask covers a field that the card cannot match. */
function wordsOf({ bufferSpec, bufferMask }: Values<typeof FlowHeader>, { fields }: Header): string[] | undefined {
  const words: string[] = [];
  for (const [keyword, [offset, bytes]] of Object.entries(fields)) {
    const mask = bufferMask.subarray(offset, offset + bytes);
    const ignored = mask.map((bits) => ~bits);
    if (mask.some(Boolean)) {
      words.push(keyword, formatField(bufferSpec.subarray(offset, offset + bytes)));
      if (ignored.some(Boolean)) words.push("m", formatField(ignored));
    }
    mask.fill(0);
  }
  return bufferMask.some(Boolean) ? undefined : words;
}

/** The words up to the action, or the status that refuses them. */
function describeMatch({ tunnelLevel, headerCount, headers }: Info): string | number {
  const [first, second] = [FlowHeader.decode(headers), FlowHeader.decode(headers, FlowHeader.bytes)];
  const network = NETWORKS[first.hdrType];
  const transport = headerCount === 2 ? TRANSPORTS[second.hdrType] : undefined;
  if (tunnelLevel !== 0 || !network || (headerCount !== 1 && !transport)) return FlowRuleStatus.FLOW_TYPE_NOT_SUPPORTED;
  const [addresses, ports] = [wordsOf(first, network), transport ? wordsOf(second, transport) : []];
  if (!addresses || !ports) return FlowRuleStatus.MATCH_KEY_NOT_SUPPORTED;
  return [`flow-type ${transport?.name ?? "ip"}${network.name}`, ...addresses, ...ports].join(" ");
}

function addRule(vport: Vport, info: Info): number {
  const match = describeMatch(info);
  const { actionType, queue } = FlowAction.decode(info.actions);
  const drops = actionType === FlowActionType.DROP;
  if (typeof match === "number") return match;
  if (info.actionCount !== 1) return FlowRuleStatus.ACTION_COMBINATION_INVALID;
  if (!drops && actionType !== FlowActionType.QUEUE) return FlowRuleStatus.ACTION_NOT_SUPPORTED;
  if (!drops && queue >= vport.rx.length) return FlowRuleStatus.ACTION_DATA_INVALID;
  if (vport.flowRules.has(info.ruleId)) return FlowRuleStatus.EXIST;
  try {
    vport.flowRules.add({ ...parseFlowRule(`${match} action ${drops ? -1 : queue}`), loc: info.ruleId });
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
