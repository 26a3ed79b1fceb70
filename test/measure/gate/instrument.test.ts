import { readFileSync } from "node:fs";
import binaryen from "binaryen";
import fc from "fast-check";
import { expect, test } from "vitest";
import { COUNTER_PREFIX, instrument } from "../../../src/measure/counter/instrument.js";

const SAMPLES = `(module (import "a" "f" (func $imported)) (import "a" "g" (global $g i32)) (memory 1 1 shared)
  (func $loop (export "loop") (param i32) (result i32)
    (loop $again (br_if $again (local.tee 0 (i32.sub (local.get 0) (i32.const 1))))) (i32.const 7))
  (func $six (result i32) (i32.mul (global.get $g) (i32.const 3)))
  (func $choose (export "choose") (param i32) (result i32)
    (i32.add (i32.const 1) (if (result i32) (local.get 0) (then (call $six)) (else (i32.const 9)))))
  (func $skip (export "skip") (param i32) (result i32)
    (block $far (block $near (br_table $near $far (local.get 0))) (return (i32.eqz (i32.const 3)))) (i32.const 4))
  (func $copy (export "copy") (param i32) (memory.copy (i32.const 0) (i32.const 2000) (local.get 0)))
  (func $long (export "long") ${"(call $imported)".repeat(200)})
  (func $immediates (export "immediates") (result i32) (local i64) (local f64)
    (local.set 0 (i64.const 0x0b0b0b0b0b0b0b0b))
    (local.set 1 (f64.const 0x1.b0b0b0b0b0b0bp-847))
    (atomic.fence)
    (drop (i32.atomic.rmw.add offset=1408 (i32.const 0) (i32.const 11)))
    (i8x16.extract_lane_u 11 (v128.load8_lane offset=1408 11 (i32.const 0)
      (v128.const i8x16 11 11 11 11 11 11 11 11 11 11 11 11 11 11 11 11)))))`;

const counting = (wasm) => new WebAssembly.Module(instrument(wasm, new WebAssembly.Module(wasm)));

binaryen.setDebugInfo(true);
const samples = binaryen.parseText(SAMPLES);
samples.setFeatures(
  binaryen.Features.Atomics |
    binaryen.Features.SIMD128 |
    binaryen.Features.BulkMemory |
    binaryen.Features.BulkMemoryOpt,
);
const { exports } = new WebAssembly.Instance(counting(samples.emitBinary()), { a: { f() {}, g: 2 } });

function run(name, argument) {
  const counters = Object.entries(exports).filter(([key]) => key.startsWith(COUNTER_PREFIX));
  for (const [, counter] of counters) counter.value = 0n;
  const answer = exports[name](argument);
  const counts = counters.map(([key, { value }]) => [key.slice(COUNTER_PREFIX.length), Number(value)]);
  return { answer, ...Object.fromEntries(counts.filter(([, count]) => count > 0)) };
}

test("counts each turn of a loop", () => {
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 1000 }), (turns) => run("loop", turns).loop === 5 * turns + 1),
    { seed: 1 },
  );
});

test("counts only the arm taken, with a value waiting on the stack, and a callee under its own name", () => {
  expect(run("choose", 0)).toEqual({ answer: 10, choose: 5 });
  expect(run("choose", 1)).toEqual({ answer: 7, choose: 5, six: 3 });
});

test("leaves out what a branch or a return skips", () => {
  expect(run("skip", 0)).toEqual({ answer: 0, skip: 5 });
  expect(run("skip", 1)).toEqual({ answer: 4, skip: 3 });
});

test("charges a bulk copy by its length", () => {
  expect([run("copy", 0).copy, run("copy", 1600).copy]).toEqual([4, 104]);
});

test("counts a run that is longer than one byte can say", () => {
  expect(run("long").long).toBe(200);
});

test("does not take a constant, an offset or a lane for the opcode `end`", () => {
  expect(run("immediates")).toEqual({ answer: 11, immediates: 13 });
});

test("the engine's counting build has a counter for each function that Binaryen finds in it", () => {
  const wasm = readFileSync("build/splitq.wasm");
  const counters = WebAssembly.Module.exports(counting(wasm)).filter(({ name }) => name.startsWith(COUNTER_PREFIX));
  const imported = WebAssembly.Module.imports(new WebAssembly.Module(wasm)).filter(({ kind }) => kind === "function");
  expect(counters.length).toBe(
    binaryen.readBinaryWithFeatures(wasm, binaryen.Features.All).getNumFunctions() - imported.length,
  );
});
