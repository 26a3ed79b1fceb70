/** The file of `splitq serve --config`: functions, sockets, policy and rules. */
import * as z from "zod";
import { Limit } from "../../abi/records/limits.js";
import { DeviceError } from "../../engine/errors.js";
import { parseJson } from "../../engine/json-text.js";
import { integer, validate } from "../../engine/validation.js";
import { AdminLimit } from "../../rules/limits.js";
import type { FlowRule } from "../../rules/object-form.js";
import type { FunctionName } from "../../rules/schema.js";
import { readScript } from "../../rules/script.js";
import type { Device } from "../device.js";
import type { PciFunction } from "../pci/function.js";
import { type FunctionSettings, vectorsFor } from "../pci/settings.js";
import { switchRuleSchema } from "../switch/switch-rules.js";
import { Admin } from "./admin.js";
import { ControlPlane, switchSettingsSchema, vfOptionsSchema } from "./control-plane.js";
import { isToken, parseToken } from "./token.js";
import { vlanSettingsSchema } from "./vlan.js";

const VERSION = 1;
export const MAX_CONFIG_BYTES = 16 << 20;

/** A file that cannot be used. The message starts with the line or the key at fault. */
export class ConfigError extends Error {
  override readonly name = "ConfigError";
}

const name = z.string().trim().min(1);
const rules = z.array(z.custom<string | FlowRule>()).default([]);
const common = { socket: name.optional(), vlan: vlanSettingsSchema.optional(), rules };

const versionSchema = z.looseObject({
  version: z.literal(VERSION, { error: `must be ${VERSION}, the one version that this release reads` }),
});

const configSchema = z.strictObject({
  ...versionSchema.shape,
  tap: name.optional(),
  token: z.string().trim().refine(isToken, { error: "must be a UUID" }).optional(),
  switch: switchSettingsSchema
    .partial()
    .extend({ rules: z.array(switchRuleSchema).default([]) })
    .prefault({}),
  pf: z
    .strictObject({
      ...common,
      queues: integer(1, Limit.VECTORS - 1).default(AdminLimit.VF_QUEUES),
      maxVfs: integer(0, AdminLimit.VFS).default(0),
    })
    .prefault({}),
  vfs: z.array(vfOptionsSchema.extend(common)).default([]),
  rules,
});

export type CardConfig = z.infer<typeof configSchema>;

/** A function, and the socket on which it is to be served. */
export interface Endpoint {
  readonly target: FunctionName;
  readonly fn: PciFunction;
  readonly socket: string;
}

function at<T>(path: string, step: () => T): T {
  try {
    return step();
  } catch (error) {
    if (!(error instanceof RangeError || error instanceof DeviceError)) throw error;
    throw new ConfigError(path ? `${path}: ${error.message}` : error.message);
  }
}

function functionsOf({
  pf,
  vfs,
}: CardConfig): (z.infer<z.ZodObject<typeof common>> & { path: string; target: FunctionName })[] {
  return [
    { ...pf, path: "pf", target: "pf" },
    ...vfs.map((vf, index) => ({ ...vf, path: `vfs[${index}]`, target: vf.id })),
  ];
}

function ruleListsOf(config: CardConfig): { path: string; target: FunctionName; rules: (string | FlowRule)[] }[] {
  const own = functionsOf(config).map(({ path, target, rules }) => ({ path: `${path}.rules`, target, rules }));
  return [...own, { path: "rules", target: "pf", rules: config.rules }];
}

/** Checks all that can be checked without a card. */
export function parseConfig(bytes: Uint8Array): CardConfig {
  if (bytes.length > MAX_CONFIG_BYTES) throw new ConfigError(`the file is over the limit of ${MAX_CONFIG_BYTES} bytes`);
  const config = at("", () => validate(configSchema, validate(versionSchema, parseJson(bytes), ""), ""));
  const sockets = new Map<string | undefined, string>();
  for (const { path, socket } of functionsOf(config)) {
    if (socket && sockets.has(socket)) throw new ConfigError(`${path}.socket: ${sockets.get(socket)} has the same`);
    sockets.set(socket, path);
  }
  for (const { path, rules } of ruleListsOf(config)) at("", () => readScript(rules, path));
  return config;
}

/** Onto a device that has no functions and whose workers are quiet. `settings` apply to every function. */
export function applyConfig(
  device: Device,
  config: CardConfig,
  settings: Partial<FunctionSettings> = {},
): { admin: Admin; controlPlane: ControlPlane; endpoints: Endpoint[] } {
  const { queues, maxVfs } = config.pf;
  device.addFunction(0, { ...settings, queues, vectors: vectorsFor(queues), maxVfs });
  const controlPlane = new ControlPlane(device, settings);
  const { rules: switchRules, ...switchSettings } = config.switch;
  controlPlane.switchSettings = { ...controlPlane.switchSettings, ...switchSettings };
  if (config.token) controlPlane.gate.set(parseToken(config.token));
  for (const [index, { socket: _socket, vlan: _vlan, rules: _rules, ...options }] of config.vfs.entries()) {
    at(`vfs[${index}]`, () => controlPlane.addVfs([options]));
  }
  for (const { path, target, vlan } of functionsOf(config))
    at(`${path}.vlan`, () => controlPlane.setVlan(target, vlan ?? {}));
  const warnings = ruleListsOf(config).flatMap(
    ({ path, target, rules }) => at("", () => controlPlane.run(readScript(rules, path), target)).warnings,
  );
  for (const [index, rule] of switchRules.entries())
    at(`switch.rules[${index}]`, () => controlPlane.addSwitchRule(rule));
  const endpoints = functionsOf(config).flatMap(({ target, socket }) =>
    socket ? { target, fn: controlPlane.find(target).fn, socket } : [],
  );
  const admin = new Admin(controlPlane);
  for (const warning of warnings) admin.onWarning?.(warning);
  return { admin, controlPlane, endpoints };
}
