// What the control plane may call. src/engine/exports/traffic.ts has the same list with its types.
export { answerRequests, askForGateway } from "./respond";
