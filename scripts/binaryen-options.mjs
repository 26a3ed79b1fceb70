// A transform for the AssemblyScript compiler. Without assertions it still evaluates their conditions, and Binaryen keeps
// an unused load because that could trap. No address in the data path does, so the release may lose them.
import binaryen from "assemblyscript/binaryen";

export default class BinaryenOptions {
  afterCompile() {
    binaryen.setTrapsNeverHappen(true);
  }
}
