/** Builds the card that `serve` offers, from its options or from its configuration file. */
import { WireMode } from "../../abi/records/worker.js";
import { InputFile } from "../../capture/files/input-file.js";
import {
  applyConfig,
  type CardConfig,
  ConfigError,
  MAX_CONFIG_BYTES,
  parseConfig,
} from "../../device/admin/config-file.js";
import { Device } from "../../device/device.js";
import type { PciFunction } from "../../device/pci/function.js";
import type { FunctionSettings } from "../../device/pci/settings.js";
import { Engine } from "../../engine/engine.js";
import { UsageError } from "../support/exit.js";
import type { WireSpec } from "../support/wire-spec.js";
import { log } from "./log.js";

export interface CardOptions {
  readonly socket?: string;
  readonly config?: string;
  readonly wire?: readonly WireSpec[];
  readonly tap?: string;
  readonly vf?: boolean;
  readonly mappedDoorbells?: boolean;
}

export interface Endpoint {
  readonly fn: PciFunction;
  readonly socket: string;
}

export interface ServedCard {
  readonly device: Device;
  readonly wire: WireSpec | undefined;
  readonly endpoints: readonly Endpoint[];
  close(): Promise<void>;
}

function tapSpec(name: string | undefined): WireSpec | undefined {
  return name === undefined ? undefined : { text: `tap:${name}`, kind: "tap", target: name };
}

function deviceFor(wire: WireSpec | undefined): Device {
  return new Device(new Engine(), { workers: 0, wireMode: wire ? WireMode.RING : WireMode.DISCARD });
}

async function readConfig(path: string, signal: AbortSignal): Promise<CardConfig> {
  const file = new InputFile(path);
  const chunks: Buffer[] = [];
  try {
    for await (const chunk of file.chunks(signal)) {
      chunks.push(Buffer.from(chunk));
      if (file.bytesRead > MAX_CONFIG_BYTES) break;
    }
  } finally {
    file.close();
  }
  return parseConfig(Buffer.concat(chunks));
}

function configuredCard(
  config: CardConfig,
  wire: WireSpec | undefined,
  settings: Partial<FunctionSettings>,
): ServedCard {
  const device = deviceFor(wire);
  const { admin, endpoints } = applyConfig(device, config, settings);
  if (endpoints.length === 0) throw new ConfigError("no function has a socket");
  // vfio-user has no way to present a token, so the file's author opens each function and its socket guards it.
  for (const { target } of endpoints) admin.open(target, config.token);
  admin.onEvent = ({ vf, kind, count }): void => log(`vf ${vf}: ${kind} (${count} since the last report)`);
  return { device, wire, endpoints, close: () => admin.close() };
}

export async function buildCard(options: CardOptions, signal: AbortSignal): Promise<ServedCard> {
  const { socket, config: path, wire: [wire = tapSpec(options.tap), ...moreWires] = [] } = options;
  if (moreWires.length > 0) throw new UsageError("the card has one wire, so give --wire once");
  const settings = { pollsDoorbells: options.mappedDoorbells ?? false };
  if (path === undefined) {
    if (socket === undefined)
      throw new UsageError("required option '--socket <path>' or '--config <file>' not specified");
    const device = deviceFor(wire);
    return {
      device,
      wire,
      endpoints: [{ fn: device.addFunction(options.vf ? 1 : 0, settings), socket }],
      async close() {},
    };
  }
  try {
    const config = await readConfig(path, signal);
    return configuredCard(config, wire ?? tapSpec(config.tap), settings);
  } catch (error) {
    throw error instanceof ConfigError ? new Error(`${path}: ${error.message}`) : error;
  }
}
