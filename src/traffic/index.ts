/** The "splitq/traffic" entry point. It uses nothing of Node. */
export { createGenerator, type GenerateOptions, generate, type TrafficGenerator } from "./generator.js";
export type { StreamOptions, TrafficOptions } from "./options.js";
export type { Latency, TrafficInterval, TrafficReport } from "./report.js";
export type { FrameSize } from "./sizes.js";
export {
  findThroughput,
  type Throughput,
  type ThroughputOptions,
  type ThroughputReport,
  type ThroughputResult,
  type Trial,
} from "./throughput.js";
