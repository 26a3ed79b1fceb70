/** Describes bytes once, for both languages: TypeScript reads these objects and the build turns them into AssemblyScript. */

export const CACHE_LINE = 64;

const SCALAR_BYTES = { u8: 1, u16: 2, u32: 4, u64: 8, f64: 8, bool: 4, ptr: 4 } as const;
const VECTOR_BYTES = 16;

export type Scalar = keyof typeof SCALAR_BYTES;
export interface Reference {
  readonly target: AnyLayout;
}
/** A number is that many raw bytes; a layout is embedded in place. */
export type Kind = Scalar | number | Reference | AnyLayout;
type Kinds = Record<string, Kind>;

export interface Field {
  readonly name: string;
  readonly offset: number;
  readonly kind: Kind;
  /** The field's path in Intel's C struct. */
  readonly abiPath?: string;
}

export interface AnyLayout {
  readonly name: string;
  readonly bytes: number;
  readonly fields: readonly Field[];
  readonly origin: Origin;
  at(space: Space, address: number): object;
}

interface Origin {
  readonly abiName?: string;
  /** The AssemblyScript file whose class adds methods to this layout. */
  readonly methodsIn?: string;
}

/** Holds a view that is replaced when the memory grows. */
export interface Space {
  readonly view: DataView;
}

type ScalarValue<K> = K extends "u64" ? bigint : K extends "bool" ? boolean : number;
type Live<K extends Kinds> = {
  -readonly [N in keyof K]: K[N] extends Layout<infer E> ? Live<E> : ScalarValue<K[N]>;
} & {
  readonly address: number;
};
type Copy<K extends Kinds> = { -readonly [N in keyof K]: K[N] extends number ? Uint8Array : ScalarValue<K[N]> };
/** A record in shared memory. Raw-byte fields read as their address. */
export type View<L> = L extends Layout<infer K> ? Live<K> : never;
/** A struct copied out of a message. */
export type Values<L> = L extends Layout<infer K> ? Copy<K> : never;

interface Placed {
  readonly space: Space;
  readonly address: number;
}
type Value = number | bigint | boolean;

export function bytesOf(kind: Kind): number {
  if (typeof kind === "number") return kind;
  if (typeof kind === "string") return SCALAR_BYTES[kind];
  return "target" in kind ? SCALAR_BYTES.ptr : kind.bytes;
}

export function alignUp(value: number, alignment: number): number {
  return Math.ceil(value / alignment) * alignment;
}

function load(view: DataView, at: number, kind: Kind): Value {
  if (kind === "u8") return view.getUint8(at);
  if (kind === "u16") return view.getUint16(at, true);
  if (kind === "u64") return view.getBigUint64(at, true);
  if (kind === "f64") return view.getFloat64(at, true);
  return kind === "bool" ? view.getUint32(at, true) !== 0 : view.getUint32(at, true);
}

function store(view: DataView, at: number, kind: Kind, value: Value): void {
  if (kind === "u8") view.setUint8(at, Number(value));
  else if (kind === "u16") view.setUint16(at, Number(value), true);
  else if (kind === "u64") view.setBigUint64(at, BigInt(value), true);
  else if (kind === "f64") view.setFloat64(at, Number(value), true);
  else view.setUint32(at, Number(value), true);
}

function accessor({ offset, kind }: Field): PropertyDescriptor {
  if (typeof kind === "number" || (typeof kind === "object" && !("target" in kind))) {
    return {
      get(this: Placed): unknown {
        return typeof kind === "number" ? this.address + offset : kind.at(this.space, this.address + offset);
      },
    };
  }
  return {
    get(this: Placed): Value {
      return load(this.space.view, this.address + offset, kind);
    },
    set(this: Placed, value: Value): void {
      store(this.space.view, this.address + offset, kind, value);
    },
  };
}

export class Layout<K extends Kinds> implements AnyLayout {
  readonly offsets: Readonly<Record<keyof K, number>>;
  readonly #View: new (
    space: Space,
    address: number,
  ) => Placed;

  constructor(
    readonly name: string,
    readonly bytes: number,
    readonly fields: readonly Field[],
    readonly origin: Origin,
  ) {
    this.offsets = Object.fromEntries(fields.map((field) => [field.name, field.offset])) as Record<keyof K, number>;
    this.#View = class {
      // Declared, not defined: defining fields on this many classes takes V8's slow path.
      declare readonly space: Space;
      declare readonly address: number;
      constructor(space: Space, address: number) {
        this.space = space;
        this.address = address;
      }
    };
    for (const field of fields) Object.defineProperty(this.#View.prototype, field.name, accessor(field));
  }

  at(space: Space, address: number): Live<K> {
    return new this.#View(space, address) as unknown as Live<K>;
  }

  /** The caller has checked that the bytes are there. */
  decode(source: Uint8Array, start = 0): Copy<K> {
    const view = new DataView(source.buffer, source.byteOffset + start, this.bytes);
    const entries = this.fields.map(({ name, offset, kind }) => [
      name,
      typeof kind === "number" ? source.slice(start + offset, start + offset + kind) : load(view, offset, kind),
    ]);
    return Object.fromEntries(entries) as Copy<K>;
  }

  /** Fields left out, and padding, are zero. */
  encode(values: Partial<Copy<K>>): Uint8Array {
    const target = new Uint8Array(this.bytes);
    const view = new DataView(target.buffer);
    for (const { name, offset, kind } of this.fields) {
      const value = (values as Record<string, Value | Uint8Array | undefined>)[name];
      if (ArrayBuffer.isView(value)) target.set(value as Uint8Array, offset);
      else if (value !== undefined) store(view, offset, kind, value);
    }
    return target;
  }
}

type StructField = readonly [offset: number, kind: Scalar | number, abiPath?: string];

/** One of Intel's structs. A field's C name is its own in snake case, unless it is given. */
export function defineStruct<const F extends Record<string, StructField>>(
  name: string,
  origin: Origin,
  bytes: number,
  fields: F,
): Layout<{ [N in keyof F]: F[N][1] }> {
  const placed = Object.entries(fields).map(([field, [offset, kind, abiPath]]) => ({
    name: field,
    offset,
    kind,
    abiPath: abiPath ?? field.replace(/[A-Z]/g, (capital) => `_${capital.toLowerCase()}`),
  }));
  return new Layout(name, bytes, placed, origin);
}

type Merged<G extends readonly Kinds[]> = G extends readonly [infer First extends Kinds, ...infer Rest extends Kinds[]]
  ? First & Merged<Rest>
  : Record<never, Kind>;

function alignmentOf(kind: Kind): number {
  if (typeof kind === "number") return VECTOR_BYTES;
  if (typeof kind === "string" || "target" in kind) return bytesOf(kind);
  return kind.bytes % CACHE_LINE === 0 ? CACHE_LINE : SCALAR_BYTES.u64;
}

/** One of our own records. Each group of fields has one writer and starts its own cache line. */
export function defineRecord<const G extends readonly Kinds[]>(
  name: string,
  origin: Origin,
  ...groups: G
): Layout<Merged<G>> {
  const fields: Field[] = [];
  let end = 0;
  for (const group of groups) {
    end = alignUp(end, CACHE_LINE);
    for (const [field, kind] of Object.entries(group)) {
      const offset = alignUp(end, alignmentOf(kind));
      fields.push({ name: field, offset, kind });
      end = offset + bytesOf(kind);
    }
  }
  return new Layout(name, alignUp(end, groups.length > 1 ? CACHE_LINE : SCALAR_BYTES.u64), fields, origin);
}

export function ref(target: AnyLayout): Reference {
  return { target };
}

export function arrayOf(element: Kind, count: number): number {
  return bytesOf(element) * count;
}

/** For each group of Intel's constants, the C name with `*` in place of the key. */
export const abiPatterns = new WeakMap<object, string>();

export function defineConstants<const C extends Record<string, number | bigint>>(pattern: string, constants: C): C {
  abiPatterns.set(constants, pattern);
  return constants;
}
