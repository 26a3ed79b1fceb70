// What the control plane may call. src/engine/exports/traffic.ts has the same list with its types.

export { checkArrivals } from "./check";
export { answerRequests, askForGateway } from "./respond";

export { stampDue } from "./stamp";
export { swapMacs } from "./swap-macs";
export { prepareTemplates } from "./templates";
