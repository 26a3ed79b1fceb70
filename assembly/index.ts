// What the control plane may call. src/engine/exports has the same lists with their types.
export * from "./capture/exports";
export * from "./device/exports";
export * from "./driver/exports";
export * from "./packet/exports";
export * from "./ring/exports";
export * from "./traffic/exports";
export * from "./wires/exports";
