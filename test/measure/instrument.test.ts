import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { COUNTER, failuresOf } from "../../bench/gate/baseline.js";
import { instrument } from "../../bench/gate/instrument.js";

// Binaryen reads text as readily as a binary.
const SAMPLES = `(module (memory 1)
  (func (export "loop") (param i32) (result i32)
    (loop $again (br_if $again (local.tee 0 (i32.sub (local.get 0) (i32.const 1))))) (i32.const 7))
  (func $six (result i32) (i32.mul (i32.const 2) (i32.const 3)))
  (func (export "choose") (param i32) (result i32)
    (i32.add (i32.const 1) (if (result i32) (local.get 0) (then (call $six)) (else (i32.const 9)))))
  (func (export "skip") (param i32) (result i32)
    (block $far (block $near (br_table $near $far (local.get 0))) (return (i32.eqz (i32.const 3)))) (i32.const 4))
  (func (export "copy") (param i32) (memory.copy (i32.const 0) (i32.const 2000) (local.get 0))))`;

describe("the instruction counter", () => {
  const { exports } = new WebAssembly.Instance(new WebAssembly.Module(instrument(Buffer.from(SAMPLES))));

  function run(name, argument) {
    exports[COUNTER].value = 0n;
    return { answer: exports[name](argument), count: Number(exports[COUNTER].value) };
  }

  test("counts each turn of a loop", () => {
    fc.assert(
      fc.property(fc.integer({ min: 1, max: 1000 }), (turns) => run("loop", turns).count === 5 * turns + 1),
      { seed: 1 },
    );
  });

  test("counts only the arm taken, with a value waiting on the stack, and what it calls", () => {
    expect(run("choose", 0)).toEqual({ answer: 10, count: 5 });
    expect(run("choose", 1)).toEqual({ answer: 7, count: 8 });
  });

  test("leaves out what a branch or a return skips", () => {
    expect(run("skip", 0)).toEqual({ answer: 0, count: 5 });
    expect(run("skip", 1)).toEqual({ answer: 4, count: 3 });
  });

  test("charges a bulk copy by its length", () => {
    expect([run("copy", 0).count, run("copy", 1600).count]).toEqual([4, 104]);
  });
});

describe("the baseline", () => {
  const counts = (instructionsPerPacket, heapBytesPerBurst = 0) => ({
    "rx/64": { instructionsPerPacket, heapBytesPerBurst },
  });

  test("fails at +2% and not before", () => {
    expect(failuresOf(counts(300), counts(305.99))).toEqual([]);
    expect(failuresOf(counts(300), counts(200))).toEqual([]);
    expect(failuresOf(counts(300), counts(306))).toEqual(["rx/64: 306 instructions a packet, up from 300 (+2.0%)"]);
  });

  test("fails on any allocation where there was none", () => {
    expect(failuresOf(counts(300), counts(300, 16))).toEqual(["rx/64: allocates 16 bytes a burst, up from 0"]);
  });

  test("fails on a case that only one side has", () => {
    expect(failuresOf({}, counts(300))).toEqual(["rx/64: the baseline lacks this case"]);
    expect(failuresOf(counts(300), {})).toHaveLength(1);
  });
});
