/** The words of tc's flower: a filter that sends frames to a class or a queue, or drops them. */
import { Limit } from "../../abi/records/limits.js";
import { Action, ClassLimit } from "../../abi/records/steering.js";
import { RuleSubject } from "../../abi/records/switch.js";
import { allBitsOf, type Condition, FIELDS, type FieldName, parseCondition } from "../fields.js";
import { AdminLimit } from "../limits.js";
import { EtherType, type FlowType, IpProtocol, Match } from "../match.js";
import type { Rule } from "../rule.js";
import { TPIDS, Tpid } from "../schema.js";
import { anyCase, lookUp, type Words } from "../text/words.js";

/** Linux's ETH_P_ALL. */
export const ANY_PROTOCOL = 3;
/** Smaller numbers are IEEE 802.3 lengths. */
const LEAST_ETHER_TYPE = 0x600;
const HEX = 16;

const PROTOCOLS: Readonly<Record<string, number>> = {
  all: ANY_PROTOCOL,
  ip: EtherType.IPV4,
  ipv4: EtherType.IPV4,
  ipv6: EtherType.IPV6,
  arp: 0x0806,
  rarp: 0x8035,
  "802.1Q": Tpid.CUSTOMER,
  "802.1ad": Tpid.SERVICE,
  mpls_uc: 0x8847,
  mpls_mc: 0x8848,
  ppp_disc: 0x8863,
  ppp_ses: 0x8864,
  lldp: 0x88cc,
};

const VERDICTS: Readonly<Record<string, number>> = {
  drop: Action.DROP,
  shot: Action.DROP,
  pass: Action.PASS,
  ok: Action.PASS,
};

const TRANSPORTS = ["tcp", "udp", "sctp"] as const;

/** Reads the EtherType that follows `protocol` or `vlan_ethtype`. */
export function readProtocol(words: Words): number {
  return words.take("a protocol such as ip, ipv6, arp, 802.1Q, all or 0x88f7", (word) => {
    const named = Object.entries(PROTOCOLS).find(([name]) => anyCase(name) === anyCase(word))?.[1];
    const number = Number(FIELDS.etherType.parse(word));
    return named ?? (number >= LEAST_ETHER_TYPE || number === ANY_PROTOCOL ? number : undefined);
  });
}

function nameOf(protocol: number): string {
  return Object.keys(PROTOCOLS).find((name) => PROTOCOLS[name] === protocol) ?? `0x${protocol.toString(HEX)}`;
}

function parseHexByte(word: string): number | undefined {
  return /^(0x)?[\da-f]{1,2}$/i.test(word) ? Number.parseInt(word, HEX) : undefined;
}

/** tc tries the value as decimal and then as hexadecimal, and takes the mask as hexadecimal. */
function parseTos(word: string): Condition | undefined {
  const [valueWord = "", maskWord = "ff", surplus] = word.split("/");
  const value = /^\d+$/.test(valueWord) ? Number(valueWord) : parseHexByte(valueWord);
  const mask = parseHexByte(maskWord);
  if (value === undefined || value > allBitsOf(FIELDS.tos) || mask === undefined || surplus !== undefined) return;
  return { value: BigInt(value), mask: BigInt(mask) };
}

/** One filter, as its keywords are read. */
class Flower {
  readonly #words: Words;
  readonly #conditions = new Map<FieldName, Condition>();
  /** The TPID that `protocol` named. */
  readonly #tpid: number | undefined;
  /** The EtherType behind the tags. */
  #etherType: number | undefined;
  #needsIp = false;
  #ipProtocol: number | undefined;
  #action: number | undefined;

  constructor(words: Words, protocol: number) {
    this.#words = words;
    if (TPIDS.includes(protocol)) this.#tpid = protocol;
    else if (protocol !== ANY_PROTOCOL) this.#etherType = protocol;
  }

  readOptions(): void {
    const words = this.#words;
    const ignored = (): void => {};
    words.readOptions({
      dst_mac: () => this.#readField("destinationMac"),
      src_mac: () => this.#readField("sourceMac"),
      vlan_id: () => this.#readTagPart("a VLAN id", AdminLimit.MAX_VLAN_ID, RuleSubject.VLAN_ID_MASK, 0),
      vlan_prio: () => {
        const most = AdminLimit.MAX_VLAN_PRIORITY;
        this.#readTagPart("a priority", most, most, RuleSubject.PRIORITY_SHIFT);
      },
      vlan_ethtype: () => this.#readInnerProtocol(),
      ip_proto: () => this.#readIpProtocol(),
      ip_tos: () => {
        this.#requireIp();
        this.#conditions.set("tos", words.take("a byte such as 0x10, or 0x10/0xfc with a mask", parseTos));
      },
      dst_ip: () => this.#readAddress("destination"),
      src_ip: () => this.#readAddress("source"),
      dst_port: () => this.#readPort("destinationPort"),
      src_port: () => this.#readPort("sourcePort"),
      enc_key_id: () => this.#readField("tunnelId"),
      skip_sw: ignored,
      skip_hw: ignored,
      verbose: ignored,
      hw_tc: () => this.#decide(() => Action.CLASS + words.number("a class", ClassLimit.CLASSES - 1)),
      action: () => this.#decide(() => this.#readAction()),
    });
  }

  /** `spelled` is the words from `flower` on. Where nothing names the IP version, it is 4. */
  toRule(spelled: string): Rule {
    const action = this.#action ?? this.#words.fail("hw_tc or action");
    if (this.#needsIp) this.#etherType ??= EtherType.IPV4;
    const version = this.#ipVersion;
    const flowType: FlowType = version ? `${this.#transport ?? "ip"}${version}` : "ether";
    if (!version) this.#setWhole("etherType", this.#etherType);
    if (!this.#transport) this.#setWhole("protocol", this.#ipProtocol);
    // Stored configurations rely on "protocol 802.1Q" being no condition for a filter that chooses a class.
    if (this.#tpid !== Tpid.CUSTOMER || !(action & Action.CLASS)) this.#setWhole("tpid", this.#tpid);
    else if (!this.#conditions.has("tci")) {
      this.#words.warnings.push("with hw_tc, protocol 802.1Q matches untagged frames too: add vlan_id or vlan_prio");
    }
    const protocol = this.#tpid ?? this.#etherType;
    const text = protocol === undefined ? spelled : `protocol ${nameOf(protocol)} ${spelled}`;
    return { match: new Match(flowType, this.#conditions), action, text };
  }

  get #ipVersion(): 4 | 6 | undefined {
    if (this.#etherType === EtherType.IPV4) return 4;
    return this.#etherType === EtherType.IPV6 ? 6 : undefined;
  }

  get #transport(): (typeof TRANSPORTS)[number] | undefined {
    return TRANSPORTS.find((name) => IpProtocol[name] === this.#ipProtocol);
  }

  #setWhole(name: FieldName, value: number | undefined): void {
    if (value !== undefined) this.#conditions.set(name, { value: BigInt(value), mask: allBitsOf(FIELDS[name]) });
  }

  /** Points at the keyword that has just been taken. */
  #refuseKeyword(expected: string): never {
    return this.#words.fail(expected, this.#words.position - 1);
  }

  #requireIp(): void {
    if (this.#etherType !== undefined && !this.#ipVersion) this.#refuseKeyword("protocol ip or ipv6 before an IP key");
    this.#needsIp = true;
  }

  /** Stored configurations rely on 053 being octal in every rule, though flower reads its numbers as decimal. */
  #warnIfOctal(): void {
    const { next, warnings } = this.#words;
    if (/^0+[1-7][0-7]+$/.test(next)) warnings.push(`${next} is octal here, though tc takes it for ${Number(next)}`);
  }

  #readField(name: FieldName): void {
    const field = FIELDS[name];
    this.#warnIfOctal();
    const condition = this.#words.take(field.expected, (word) => parseCondition(field, word));
    this.#conditions.set(name, condition);
  }

  #readTagPart(what: string, most: number, bits: number, shift: number): void {
    const { value = 0n, mask = 0n } = this.#conditions.get("tci") ?? {};
    this.#warnIfOctal();
    const part = this.#words.number(what, most);
    this.#conditions.set("tci", { value: value | BigInt(part << shift), mask: mask | BigInt(bits << shift) });
  }

  #readInnerProtocol(): void {
    if (this.#tpid === undefined) this.#refuseKeyword("protocol 802.1Q or 802.1ad before vlan_ethtype");
    if (this.#needsIp) this.#refuseKeyword("vlan_ethtype before the IP keys");
    const protocol = readProtocol(this.#words);
    if (TPIDS.includes(protocol)) this.#refuseKeyword("the protocol behind all tags");
    if (protocol !== ANY_PROTOCOL) this.#etherType = protocol;
  }

  #readIpProtocol(): void {
    this.#requireIp();
    const { next, warnings } = this.#words;
    const expected = `${Object.keys(IpProtocol).join(", ")} or a hexadecimal number`;
    this.#ipProtocol = this.#words.take(expected, (word) => lookUp<number>(IpProtocol, word) ?? parseHexByte(word));
    if (/^[1-9]\d$/.test(next))
      warnings.push(`as in tc, ip_proto ${next} is hexadecimal: protocol ${this.#ipProtocol}`);
    if (this.#ipProtocol === IpProtocol.icmpv6) this.#etherType ??= EtherType.IPV6;
  }

  #readAddress(side: "source" | "destination"): void {
    this.#requireIp();
    this.#etherType ??= this.#words.next.includes(":") ? EtherType.IPV6 : EtherType.IPV4;
    this.#readField(`${side}${this.#ipVersion ?? 4}`);
  }

  #readPort(name: FieldName): void {
    if (this.#ipProtocol === undefined) this.#refuseKeyword("ip_proto before a port");
    if (!this.#transport) this.#refuseKeyword("ip_proto tcp, udp or sctp before a port");
    this.#readField(name);
  }

  #decide(readAction: () => number): void {
    if (this.#action !== undefined) this.#refuseKeyword("either hw_tc or action");
    this.#action = readAction();
  }

  #readAction(): number {
    const words = this.#words;
    if (words.accept("skbedit")) {
      words.choose(["queue_mapping"]);
      this.#warnIfOctal();
      return Action.QUEUE + words.number("a queue", Limit.QUEUES - 1);
    }
    words.accept("gact");
    return words.take("drop, pass or skbedit queue_mapping", (word) => lookUp(VERDICTS, word));
  }
}

/** Reads `flower` and what follows it. `protocol` is the EtherType that tc's word of that name gave. */
export function readFlower(words: Words, protocol: number): Rule {
  const start = words.position;
  words.choose(["flower"]);
  const flower = new Flower(words, protocol);
  flower.readOptions();
  return flower.toRule(words.slice(start));
}

/** The same for a line that makes no filter, and so needs no action. */
export function skipFlower(words: Words, protocol: number): void {
  words.choose(["flower"]);
  new Flower(words, protocol).readOptions();
}
