import { join, readStruct } from "../../abi/lists.js";
import { Ptype, Transport, Tunnel } from "../../abi/packet-types.js";
import { Op, Protocol } from "../../abi/virtchnl-constants.js";
import { HalfWord, PtypeInfo, PtypeWindow } from "../../abi/virtchnl-messages.js";
import type { FunctionState } from "../pci/function-state.js";
import type { Handlers } from "./handler.js";

/** An id, and its protocols from the outside in without the closing PAY. */
type PacketType = readonly [id: number, protocols: readonly number[]];

const FAMILIES = ["IPV4", "IPV6"] as const;

const IP_TYPES = FAMILIES.flatMap((family): PacketType[] => [
  [Ptype[family] + Transport.OTHER, [Protocol[family]]],
  [Ptype[family] + Transport.FRAGMENT, [Protocol[family], Protocol[`${family}_FRAG`]]],
  [Ptype[family] + Transport.ICMP, [Protocol[family], family === "IPV4" ? Protocol.ICMP : Protocol.ICMPV6]],
  [Ptype[family] + Transport.TCP, [Protocol[family], Protocol.TCP]],
  [Ptype[family] + Transport.UDP, [Protocol[family], Protocol.UDP]],
  [Ptype[family] + Transport.SCTP, [Protocol[family], Protocol.SCTP]],
]);

const CARRIED_TYPES: readonly PacketType[] = [[Ptype.L2, []], ...IP_TYPES];

const PLAIN_TYPES = [...CARRIED_TYPES, [Ptype.ARP, [Protocol.ARP]] as const].map(
  ([id, protocols]): PacketType => [id, [Protocol.MAC, ...protocols]],
);

const TUNNELS: readonly PacketType[] = [
  [Tunnel.VXLAN, [Protocol.UDP, Protocol.VXLAN, Protocol.MAC]],
  [Tunnel.GENEVE, [Protocol.UDP, Protocol.GENEVE, Protocol.MAC]],
  [Tunnel.GRE_ETHERNET, [Protocol.GRE, Protocol.MAC]],
  [Tunnel.GRE_IP, [Protocol.GRE]],
];

const TUNNEL_TYPES = TUNNELS.flatMap(([tunnel, carrier]) =>
  FAMILIES.flatMap((family, isIpv6) =>
    (tunnel === Tunnel.GRE_IP ? IP_TYPES : CARRIED_TYPES).map(
      ([inner, protocols]): PacketType => [
        Ptype.TUNNELS + (2 * tunnel + isIpv6) * Ptype.PLAIN_COUNT + inner,
        [Protocol.MAC, Protocol[family], ...carrier, ...protocols],
      ],
    ),
  ),
);

/** One reply a request, and no end record: DPDK does not know that one. */
function getPacketTypes(owner: FunctionState, request: Uint8Array): Uint8Array {
  const { startPtypeId, numPtypes } = readStruct(PtypeWindow, request);
  const known = owner.capabilities.hasRxTunnels ? [...PLAIN_TYPES, ...TUNNEL_TYPES] : PLAIN_TYPES;
  const types = known.filter(([id]) => id >= startPtypeId && id < startPtypeId + numPtypes);
  const entries = types.flatMap(([id, protocols]) => [
    PtypeInfo.encode({ id, shortId: id, count: protocols.length + 1 }),
    ...[...protocols, Protocol.PAY].map((value) => HalfWord.encode({ value })),
  ]);
  return join([PtypeWindow.encode({ startPtypeId, numPtypes: types.length }), ...entries]);
}

export const packetTypeHandlers: Handlers = { [Op.GET_PTYPE_INFO]: getPacketTypes };
