// usage: inline-wasm.mjs FILE
// The AssemblyScript compiler inlines a function that has one caller only if it is small. A burst passes through many
// that are not, and V8 saves no register across a call, so Binaryen's own pipeline, which has no such limit, runs after it.
import { readFileSync, writeFileSync } from "node:fs";
import binaryen from "assemblyscript/binaryen";

const [file] = process.argv.slice(2);
/** Those of asconfig.json, and the compiler's defaults. */
const FEATURES = "Atomics SIMD128 BulkMemory BulkMemoryOpt SignExt NontrappingFPToInt MutableGlobals".split(" ");

binaryen.setOptimizeLevel(3);
binaryen.setShrinkLevel(0);
binaryen.setTrapsNeverHappen(true);
binaryen.setLowMemoryUnused(true);
// The gate and profilers need the functions' names.
binaryen.setDebugInfo(true);

const module = binaryen.readBinary(readFileSync(file));
module.setFeatures(FEATURES.reduce((all, name) => all | binaryen.Features[name], 0));
module.optimize();
if (!module.validate()) throw new Error(`${file} is not valid after inlining`);
writeFileSync(file, module.emitBinary());
