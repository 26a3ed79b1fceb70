/** Turns the layouts and constants of src/abi into AssemblyScript, so that each is written down once. */
import { mkdirSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { type AnyLayout, type Field, Layout, type Scalar } from "../src/abi/layout.js";

const SOURCE = new URL("../src/abi/", import.meta.url);
const TARGET = new URL("../assembly/generated/", import.meta.url);
/** The control plane's layouts are of no use to the data path. */
const SHARED_MODULES = ["descriptors.ts", "packet-types.ts", "registers.ts"];

/** The type that code sees, then the type in memory. */
const SCALAR_TYPES: Record<Scalar, [string, string]> = {
  u8: ["u32", "u8"],
  u16: ["u32", "u16"],
  u32: ["u32", "u32"],
  u64: ["u64", "u64"],
  f64: ["f64", "f64"],
  bool: ["bool", "u32"],
  ptr: ["usize", "usize"],
};

function accessors({ name, offset, kind }: Field): string[] {
  const address = `this.address + ${offset}`;
  if (typeof kind === "number") return [`get ${name}(): usize { return ${address}; }`];
  if (typeof kind === "object" && !("target" in kind)) {
    return [`get ${name}(): ${kind.name} { return changetype<${kind.name}>(${address}); }`];
  }
  const [type, stored] = typeof kind === "string" ? SCALAR_TYPES[kind] : [kind.target.name, kind.target.name];
  return [
    `get ${name}(): ${type} { return load<${stored}>(this.address, ${offset})${kind === "bool" ? " != 0" : ""}; }`,
    `set ${name}(value: ${type}) { store<${stored}>(this.address, <${stored}>value, ${offset}); }`,
    `get ${name}Address(): usize { return ${address}; }`,
  ];
}

function importOf({ name, origin }: AnyLayout): string {
  return `import { ${name} } from "${origin.methodsIn ? `../${origin.methodsIn}` : `./${name}`}";`;
}

function classOf(layout: AnyLayout): string {
  const { name, origin, fields, bytes } = layout;
  const used = fields.flatMap(({ kind }) => (typeof kind !== "object" ? [] : "target" in kind ? kind.target : kind));
  const members = [
    `static get BYTES(): u32 { return ${bytes}; }`,
    "get address(): usize { return changetype<usize>(this); }",
    "get exists(): bool { return this.address != 0; }",
    ...fields.flatMap(accessors),
  ];
  return [
    ...new Set(used.map(importOf)),
    `@unmanaged export class ${name}${origin.methodsIn ? "Record" : ""} {`,
    ...members.map((member) => `  @inline ${member}`),
    "}\n",
  ].join("\n");
}

function namespaceOf(name: string, constants: object): string {
  const members = Object.entries(constants)
    .filter(([, value]) => typeof value === "number")
    .map(([key, value]) => `  @inline export const ${key}: u32 = ${value};`);
  return [`export namespace ${name} {`, ...members, "}\n"].join("\n");
}

/** Four tables, so that SCTP's checksum advances a word at a time. They are constant, hence safe as static data. */
function crc32cTables(): string {
  const REFLECTED_POLYNOMIAL = 0x82f63b78;
  const entries = [8, 16, 24, 32].flatMap((bits) =>
    Array.from({ length: 256 }, (_, byte) => {
      let crc = byte;
      for (let bit = 0; bit < bits; bit++) crc = (crc >>> 1) ^ (crc & 1 ? REFLECTED_POLYNOMIAL : 0);
      return crc >>> 0;
    }),
  );
  return `export const CRC32C_TABLES: usize = memory.data<u32>([${entries.join(",")}]);\n`;
}

export async function generateAssembly(): Promise<void> {
  rmSync(TARGET, { recursive: true, force: true });
  mkdirSync(TARGET, { recursive: true });
  const constants = [crc32cTables()];
  const records = readdirSync(new URL("records/", SOURCE), { recursive: true, encoding: "utf8" })
    .filter((file) => file.endsWith(".ts"))
    .map((file) => `records/${file}`);
  for (const file of [...SHARED_MODULES, ...records]) {
    const exported: Record<string, unknown> = await import(new URL(file, SOURCE).href);
    for (const [name, value] of Object.entries(exported)) {
      if (value instanceof Layout) writeFileSync(new URL(`${name}.ts`, TARGET), classOf(value));
      else if (value?.constructor === Object) constants.push(namespaceOf(name, value));
    }
  }
  writeFileSync(new URL("constants.ts", TARGET), constants.join(""));
}
