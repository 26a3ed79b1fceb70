/** As much of WebAssembly's binary format (Core Specification 2.0, chapter 5, and the threads proposal) as counting needs. */

export const SectionId = { GLOBAL: 6, EXPORT: 7, CODE: 10 } as const;
/** The magic number and the version. */
export const PREAMBLE_BYTES = 8;

export const Op = {
  UNREACHABLE: 0x00,
  BLOCK: 0x02,
  LOOP: 0x03,
  IF: 0x04,
  ELSE: 0x05,
  END: 0x0b,
  BR: 0x0c,
  BR_IF: 0x0d,
  BR_TABLE: 0x0e,
  RETURN: 0x0f,
  RETURN_CALL: 0x12,
  RETURN_CALL_INDIRECT: 0x13,
  SELECT_TYPED: 0x1c,
  GLOBAL_GET: 0x23,
  GLOBAL_SET: 0x24,
  I32_CONST: 0x41,
  I64_CONST: 0x42,
  I32_DIV_U: 0x6e,
  I64_ADD: 0x7c,
  I64_EXTEND_I32_U: 0xad,
  MEMORY_INIT: 0xfc_008,
  MEMORY_COPY: 0xfc_00a,
  MEMORY_FILL: 0xfc_00b,
} as const;

/** An opcode from here up is a prefix. It and the number after it are written as one: 0xfc_00a. */
const FIRST_PREFIX = 0xfc;
const PREFIX_SHIFT = 12;

/** The opcodes from `first` to `last` are followed by this many LEB128 numbers, and then this many bytes. */
const IMMEDIATES: readonly (readonly [first: number, last: number, numbers: number, bytes: number])[] = [
  [0x00, 0x01, 0, 0], // unreachable, nop
  [0x02, 0x04, 1, 0], // block, loop, if
  [0x05, 0x05, 0, 0], // else
  [0x0b, 0x0b, 0, 0], // end
  [0x0c, 0x0e, 1, 0], // br, br_if, br_table's default
  [0x0f, 0x0f, 0, 0], // return
  [0x10, 0x10, 1, 0], // call
  [0x11, 0x11, 2, 0], // call_indirect
  [0x12, 0x12, 1, 0], // return_call
  [0x13, 0x13, 2, 0], // return_call_indirect
  [0x1a, 0x1c, 0, 0], // drop, select
  [0x20, 0x26, 1, 0], // locals, globals, tables
  [0x28, 0x3e, 2, 0], // loads and stores
  [0x3f, 0x42, 1, 0], // memory.size, memory.grow, integer constants
  [0x43, 0x43, 0, 4], // f32.const
  [0x44, 0x44, 0, 8], // f64.const
  [0x45, 0xc4, 0, 0], // arithmetic
  [0xd0, 0xd0, 1, 0], // ref.null
  [0xd1, 0xd1, 0, 0], // ref.is_null
  [0xd2, 0xd2, 1, 0], // ref.func
  [0xfc_000, 0xfc_007, 0, 0], // saturating truncation
  [0xfc_008, 0xfc_008, 2, 0], // memory.init
  [0xfc_009, 0xfc_009, 1, 0], // data.drop
  [0xfc_00a, 0xfc_00a, 2, 0], // memory.copy
  [0xfc_00b, 0xfc_00b, 1, 0], // memory.fill
  [0xfd_000, 0xfd_00b, 2, 0], // vector loads and store
  [0xfd_00c, 0xfd_00d, 0, 16], // v128.const, shuffle
  [0xfd_00e, 0xfd_014, 0, 0], // swizzle, splats
  [0xfd_015, 0xfd_022, 0, 1], // extract and replace a lane
  [0xfd_023, 0xfd_053, 0, 0], // comparisons and bits
  [0xfd_054, 0xfd_05b, 2, 1], // load and store a lane
  [0xfd_05c, 0xfd_05d, 2, 0], // load and fill with zeros
  [0xfd_05e, 0xfd_113, 0, 0], // vector arithmetic
  [0xfe_003, 0xfe_003, 0, 1], // atomic.fence
  [0xfe_000, 0xfe_04e, 2, 0], // the other atomics
];

const LEB_BITS = 7;
const LEB_MORE = 0x80;
const LEB_SIGN = 0x40;

/** A number that is not negative, in LEB128. As a signed one it reads the same. */
export function leb(value: number): number[] {
  return value < LEB_SIGN ? [value] : [(value % LEB_MORE) | LEB_MORE, ...leb(value >>> LEB_BITS)];
}

/** Bytes led by their length. */
export function sized(bytes: Uint8Array): Uint8Array {
  return Buffer.concat([Uint8Array.from(leb(bytes.length)), bytes]);
}

export class Reader {
  at = 0;

  constructor(readonly bytes: Uint8Array) {}

  get isDone(): boolean {
    return this.at >= this.bytes.length;
  }

  byte(): number {
    return this.bytes[this.at++] ?? 0;
  }

  number(): number {
    const byte = this.byte();
    return byte < LEB_MORE ? byte : byte - LEB_MORE + this.number() * LEB_MORE;
  }

  sized(): Uint8Array {
    const length = this.number();
    this.at += length;
    return this.bytes.subarray(this.at - length, this.at);
  }

  rest(): Uint8Array {
    return this.bytes.subarray(this.at);
  }

  skipNumbers(count: number): void {
    for (let left = count; left > 0; left--) this.number();
  }

  /** Passes over one instruction and returns its opcode. */
  instruction(): number {
    const first = this.byte();
    const opcode = first < FIRST_PREFIX ? first : (first << PREFIX_SHIFT) | this.number();
    if (opcode === Op.BR_TABLE || opcode === Op.SELECT_TYPED) this.skipNumbers(this.number());
    const form = IMMEDIATES.find((row) => opcode >= row[0] && opcode <= row[1]);
    if (!form) throw new Error(`the engine has an instruction that cannot be counted: 0x${opcode.toString(16)}`);
    this.skipNumbers(form[2]);
    this.at += form[3];
    return opcode;
  }
}

const FUNCTION_NAMES = 1;

/** By function index, from the "name" section (appendix 7.4). */
export function functionNames(module: WebAssembly.Module): Map<number, string> {
  const names = new Map<number, string>();
  const [section = new ArrayBuffer(0)] = WebAssembly.Module.customSections(module, "name");
  for (const parts = new Reader(new Uint8Array(section)); !parts.isDone; ) {
    const [id, part] = [parts.byte(), new Reader(parts.sized())];
    if (id !== FUNCTION_NAMES) continue;
    for (let left = part.number(); left > 0; left--) names.set(part.number(), Buffer.from(part.sized()).toString());
  }
  return names;
}
