/** The flags that `generate` and `throughput` share. */
import { type Command, InvalidArgumentError } from "commander";
import { Limit } from "../../abi/records/limits.js";
import type { StreamOptions } from "../../traffic/options.js";
import { UsageError } from "../support/exit.js";
import { integerIn } from "../support/options.js";
import { type WireSpec, wireOption } from "../support/wire-spec.js";

export interface OutputFlags {
  readonly json?: boolean;
  readonly html?: string;
  readonly baseline?: string;
  readonly update?: boolean;
  readonly tolerance: number;
}

export interface TesterFlags {
  readonly wire: readonly WireSpec[];
  readonly workers: number;
  readonly timeout: number;
}

export interface SharedFlags extends OutputFlags, TesterFlags, Omit<StreamOptions, "timeout"> {
  readonly ipv6?: boolean;
  readonly rate?: string;
}

const NUMBER = /^(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;
const PERCENT = 100;
/** The options whose flags have other names. */
const FLAG_NAMES: Readonly<Record<string, string>> = { frames: "from", lossRatio: "loss", stamp: "no-stamp" };

/** Its range is for the library to check. */
export function number(text: string): number {
  if (!NUMBER.test(text)) throw new InvalidArgumentError("It must be a number.");
  return Number(text);
}

export function share(text: string): number {
  const value = text.endsWith("%") ? number(text.slice(0, -1)) / PERCENT : number(text);
  if (value >= 1)
    throw new InvalidArgumentError("It must be a share below 1, such as 0.05, or a percentage, such as 5%.");
  return value;
}

export function addSharedFlags(command: Command): Command {
  const wires = "where to send; give a second one if the frames come back on another";
  return command
    .addOption(wireOption(wires).makeOptionMandatory())
    .optionsGroup("Frames:")
    .option("--ipv6", "send IPv6, as an IPv6 address also does")
    .option("--protocol <name>", "udp or tcp (default: udp)")
    .option("--source <addresses>", "an address, FIRST-LAST or a prefix (default: 198.18.0.2 or 2001:2::2)")
    .option("--destination <addresses>", "the same forms (default: 198.19.0.2 or 2001:2:0:1::2)")
    .option("--source-port <port>", "that of the first flow (default: 1024)", number)
    .option("--destination-port <port>", "that of every flow (default: 9)", number)
    .option("--flows <n>", "how many flows to take in turn (default: one for each pair of addresses)", number)
    .option("--vlan <tags>", "a VLAN tag, or OUTER,INNER", (text: string) => text.split(",").map(number))
    .option("--gateway <address>", "the router to send to, found by ARP or neighbour discovery")
    .option("--destination-mac <address>", "where to send if there is no gateway")
    .optionsGroup("The tester:")
    .option("--wait <seconds>", "how long after the last arrival a missing frame is lost (default: 0.5)", number)
    .option("--timeout <seconds>", "how long to wait for a link, the gateway or a stuck wire", number, 10)
    .option("--workers <n>", `threads that run the device, 0 to ${Limit.WORKERS}`, integerIn(0, Limit.WORKERS), 0)
    .optionsGroup("Results:")
    .option("--json", "print the result as JSON")
    .option("--html <file>", "also write a page with plots")
    .option("--baseline <file>", "fail if a rate has fallen below that of this earlier result")
    .option("--update", "write the result to the baseline's file, and compare nothing")
    .option("--tolerance <share>", "how far a rate may fall, such as 5%", share, 0.05);
}

/** Leaves the flags that are the library's options of the same name. */
export function optionsOf<Flags extends SharedFlags>(
  flags: Flags,
): Omit<Flags, keyof OutputFlags | "wire" | "workers" | "ipv6"> & Pick<StreamOptions, "ip"> {
  const { json, html, baseline, update, tolerance, wire, workers, ipv6, ...options } = flags;
  if (wire.length > 2) throw new UsageError("--wire: give one wire, or one to send into and one to receive from");
  if (update && baseline === undefined) throw new UsageError("--update needs --baseline");
  return ipv6 ? { ...options, ip: 6 } : options;
}

/** Runs one of the library's checks, and words a refusal in terms of flags. */
export function checkAsFlags<T>(check: () => T): T {
  try {
    return check();
  } catch (cause) {
    if (!(cause instanceof RangeError)) throw cause;
    const flag = (_: string, name: string): string =>
      `--${FLAG_NAMES[name] ?? name.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`)}:`;
    throw new UsageError(cause.message.replace(/^(\w+)(?:\[\d+])?:/, flag), { cause });
  }
}
