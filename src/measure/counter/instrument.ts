/** Makes the counting build of a WebAssembly module: the same code, with a counter of instructions for each function. */
import { functionNames, leb, Op, PREAMBLE_BYTES, Reader, SectionId, sized } from "./wasm-binary.js";

/** A counter is an exported i64 global, named by this and then its function's name. */
export const COUNTER_PREFIX = "instructions of ";

/** These only mark places, and execute nothing. */
const MARKERS = new Set<number>([Op.BLOCK, Op.LOOP, Op.ELSE, Op.END]);
/** After these, control may go elsewhere or arrive from elsewhere. */
const ENDS_OF_RUNS = new Set<number>([
  ...[Op.LOOP, Op.IF, Op.ELSE, Op.END, Op.BR, Op.BR_IF, Op.BR_TABLE],
  ...[Op.RETURN, Op.RETURN_CALL, Op.RETURN_CALL_INDIRECT, Op.UNREACHABLE],
]);
/** These cost one more for each vector of bytes, or else a needless copy of a whole packet would count as one. */
const BULK_OPERATIONS = new Set<number>([Op.MEMORY_COPY, Op.MEMORY_FILL, Op.MEMORY_INIT]);
const VECTOR_BYTES = 16;

const [I32, I64, MUTABLE, EXPORTED_GLOBAL] = [0x7f, 0x7e, 1, 3];
const COUNTER_GLOBAL = Uint8Array.of(I64, MUTABLE, Op.I64_CONST, 0, Op.END);
const SCRATCH_GLOBAL = Uint8Array.of(I32, MUTABLE, Op.I32_CONST, 0, Op.END);

interface Section {
  readonly id: number;
  content: Uint8Array;
}

/** Counts each straight run of a function's code at its start. `counter` and `scratch` are indexes of globals. */
function withCounting(body: Uint8Array, counter: number, scratch: number): Uint8Array {
  const [get, set] = [
    (global: number) => [Op.GLOBAL_GET, ...leb(global)],
    (global: number) => [Op.GLOBAL_SET, ...leb(global)],
  ];
  const add = (...amount: number[]): number[] => [...get(counter), ...amount, Op.I64_ADD, ...set(counter)];
  // A bulk operation's length is on top of the stack.
  const countLength = [
    ...set(scratch),
    ...add(...get(scratch), Op.I32_CONST, VECTOR_BYTES, Op.I32_DIV_U, Op.I64_EXTEND_I32_U),
    ...get(scratch),
  ];
  const code = new Reader(body);
  // Each declaration of locals is a count and a type.
  code.skipNumbers(2 * code.number());
  const output = [...body.subarray(0, code.at)];
  let run: number[] = [];
  let instructions = 0;
  while (!code.isDone) {
    const start = code.at;
    const opcode = code.instruction();
    if (BULK_OPERATIONS.has(opcode)) run.push(...countLength);
    for (let at = start; at < code.at; at++) run.push(body[at] as number);
    if (!MARKERS.has(opcode)) instructions++;
    if (!ENDS_OF_RUNS.has(opcode)) continue;
    if (instructions > 0) output.push(...add(Op.I64_CONST, ...leb(instructions)));
    for (const byte of run) output.push(byte);
    run = [];
    instructions = 0;
  }
  return Uint8Array.from(output);
}

function sectionsOf(wasm: Uint8Array): Section[] {
  const sections: Section[] = [];
  for (const reader = new Reader(wasm.subarray(PREAMBLE_BYTES)); !reader.isDone; ) {
    sections.push({ id: reader.byte(), content: reader.sized() });
  }
  return sections;
}

function vectorOf(count: number, items: readonly Uint8Array[]): Uint8Array {
  return Buffer.concat([Uint8Array.from(leb(count)), ...items]);
}

/** Returns how many items the section had before. */
function append(section: Section, items: readonly Uint8Array[]): number {
  const reader = new Reader(section.content);
  const count = reader.number();
  section.content = vectorOf(count + items.length, [reader.rest(), ...items]);
  return count;
}

/** `module` is `wasm` compiled. It must export something, and have code. */
export function instrument(wasm: Uint8Array, module: WebAssembly.Module): Uint8Array<ArrayBuffer> {
  const sections = sectionsOf(wasm);
  const placeOf = (wanted: number): number => sections.findIndex(({ id }) => id === wanted);
  const section = (id: number): Section => sections[placeOf(id)] as Section;
  if (placeOf(SectionId.GLOBAL) < 0) {
    sections.splice(placeOf(SectionId.EXPORT), 0, { id: SectionId.GLOBAL, content: vectorOf(0, []) });
  }
  // Imports take the first indexes.
  const imported = (wanted: string): number =>
    WebAssembly.Module.imports(module).filter(({ kind }) => kind === wanted).length;

  const code = new Reader(section(SectionId.CODE).content);
  const bodies = Array.from({ length: code.number() }, () => code.sized());
  const scratch =
    imported("global") + append(section(SectionId.GLOBAL), [SCRATCH_GLOBAL, ...bodies.map(() => COUNTER_GLOBAL)]);
  const counterOf = (body: number): number => scratch + 1 + body;
  const counting = bodies.map((body, index) => sized(withCounting(body, counterOf(index), scratch)));
  section(SectionId.CODE).content = vectorOf(bodies.length, counting);

  const [names, firstBody] = [functionNames(module), imported("function")];
  const exported = bodies.map((_, index): Uint8Array => {
    const name = COUNTER_PREFIX + (names.get(firstBody + index) ?? `function ${firstBody + index}`);
    return Uint8Array.of(...sized(Buffer.from(name)), EXPORTED_GLOBAL, ...leb(counterOf(index)));
  });
  append(section(SectionId.EXPORT), exported);

  const parts = sections.flatMap(({ id, content }) => [Uint8Array.of(id), sized(content)]);
  return Buffer.concat([wasm.subarray(0, PREAMBLE_BYTES), ...parts]);
}
