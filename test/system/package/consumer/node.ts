export * as bench from "splitq/bench";
export * as linux from "splitq/linux";
export * from "./core.js";
