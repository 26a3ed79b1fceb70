/** `--wire SPEC`, for every command that takes it. */
import { InvalidArgumentError, Option } from "commander";
import { messageOf } from "../../engine/errors.js";
import { delay, realMillis } from "../../engine/timers.js";
import { checkInterfaceName } from "../../linux/interfaces.js";
import { type MemifOptions, parseMemifOptions } from "../../linux/memif/options.js";
import type { Nic } from "../../nic/nic.js";
import type { AnyWire } from "../../wires/wire.js";

const FORMS = {
  tap: "NAME",
  interface: "NAME",
  xdp: "NAME",
  memif: "PATH",
  "memif-server": "PATH",
  capture: "FILE",
} as const;

export interface WireSpec {
  /** As it was given, but without settings, which may hold a secret. */
  readonly text: string;
  readonly kind: "loopback" | keyof typeof FORMS;
  readonly target: string;
  readonly memif?: MemifOptions;
}

export interface WireUse {
  /** Whether `capture:FILE` brings its frames to the card, or gets those that the card sends. */
  readonly capture: "input" | "output";
  /** The rings that a memif client asks for, unless the SPEC says. */
  readonly queues?: number;
}

const ALL_FORMS = ["loopback", ...Object.entries(FORMS).map((form) => form.join(":"))].join(", ");
/** What may follow a memif socket's path, after commas. */
const MEMIF_SETTINGS: Readonly<Record<string, [option: keyof MemifOptions, value: "N" | "TEXT" | ""]>> = {
  id: ["id", "N"],
  queues: ["queues", "N"],
  secret: ["secret", "TEXT"],
  "ring-size": ["ringSize", "N"],
  "buffer-size": ["bufferSize", "N"],
  polling: ["polling", ""],
  "allow-unsealed": ["allowUnsealed", ""],
};
/** A link that takes longer than this to come up is worth a word. */
const QUIET_MILLIS = 300;
const LOOK_MILLIS = 1;

function parseSetting(text: string): [keyof MemifOptions, unknown] {
  const [, name = "", value] = /^([^=]*)(?:=(.*))?$/s.exec(text) ?? [];
  const [option, kind] = (Object.hasOwn(MEMIF_SETTINGS, name) && MEMIF_SETTINGS[name]) || [];
  if (option && kind === "" && value === undefined) return [option, true];
  if (option && kind === "TEXT" && value !== undefined) return [option, value];
  if (option && kind === "N" && /^\d+$/.test(value ?? "")) return [option, Number(value)];
  const all = Object.entries(MEMIF_SETTINGS).map(([each, [, form]]) => (form ? `${each}=${form}` : each));
  throw new Error(`"${text}" is not one of memif's settings: ${all.join(", ")}`);
}

function parse(text: string): WireSpec {
  if (text === "loopback") return { text, kind: text, target: "" };
  const [, prefix = "", rest = ""] = /^([^:]*):(.+)$/s.exec(text) ?? [];
  if (!Object.hasOwn(FORMS, prefix)) throw new Error(`It must be one of ${ALL_FORMS}`);
  const kind = prefix as keyof typeof FORMS;
  if (FORMS[kind] === "NAME") checkInterfaceName(rest);
  if (FORMS[kind] !== "PATH") return { text, kind, target: rest };
  const [socket = "", ...settings] = rest.split(",");
  const role = kind === "memif" ? "client" : "server";
  const memif: MemifOptions = { socket, role, ...Object.fromEntries(settings.map(parseSetting)) };
  parseMemifOptions(memif);
  return { text: `${kind}:${socket}`, kind, target: socket, memif };
}

/** Each `--wire` adds a WireSpec to the option's list. */
export function wireOption(help: string): Option {
  const add = (text: string, earlier: readonly WireSpec[] = []): WireSpec[] => {
    try {
      return [...earlier, parse(text)];
    } catch (error) {
      throw new InvalidArgumentError(`${messageOf(error)}.`);
    }
  };
  return new Option("--wire <spec>", `${help}: ${ALL_FORMS}`).argParser(add);
}

export async function openWire({ kind, target, memif }: WireSpec, { capture, queues }: WireUse): Promise<AnyWire> {
  if (kind === "loopback") return kind;
  if (kind === "capture") return (await import("../../capture/wire/wire.js")).createCaptureWire({ [capture]: target });
  const linux = await import("../../linux/index.js");
  if (kind === "tap") return linux.createTapWire(target);
  if (kind === "interface") return linux.createInterfaceWire(target);
  if (kind === "xdp") return linux.createXdpWire(target);
  return linux.createMemifWire({ ...(kind === "memif" && { queues }), ...(memif as MemifOptions) });
}

/** For wires that no NIC has taken. */
export async function closeWires(wires: readonly AnyWire[]): Promise<void> {
  await Promise.allSettled(wires.map((wire) => typeof wire !== "string" && wire.close?.()));
}

/** All or none. */
export async function openWires(specs: readonly WireSpec[], use: WireUse): Promise<AnyWire[]> {
  const wires: AnyWire[] = [];
  try {
    for (const spec of specs) wires.push(await openWire(spec, use));
    return wires;
  } catch (error) {
    await closeWires(wires);
    throw error;
  }
}

/** "SPEC has no link", and why. */
export function describeNoLink({ text }: WireSpec, wire: AnyWire | undefined): string {
  const { whyDown } = wire as { whyDown?: string };
  return `${text} has no link${whyDown ? `: ${whyDown}` : ""}`;
}

/** Resolves when every port has a link, and says on standard error what it is waiting for. */
export async function awaitLinks(
  nic: Nic,
  specs: readonly WireSpec[],
  wires: readonly AnyWire[],
  signal: AbortSignal,
  timeoutMillis = Number.POSITIVE_INFINITY,
): Promise<void> {
  const start = realMillis();
  for (let said: string | undefined; ; await delay(LOOK_MILLIS)) {
    signal.throwIfAborted();
    nic.poll();
    const down = nic.ports.findIndex(({ linkUp }) => !linkUp);
    if (down < 0) return;
    const problem = describeNoLink(specs[down] as WireSpec, wires[down]);
    const waited = realMillis() - start;
    if (waited >= timeoutMillis) throw new Error(problem);
    if (waited < QUIET_MILLIS || problem === said) continue;
    process.stderr.write(`splitq: waiting, as ${problem}\n`);
    said = problem;
  }
}
