import { availableParallelism, cpus } from "node:os";
import * as z from "zod";

/** Where a result was measured. */
export interface Machine {
  /** The processor's model. */
  readonly cpu: string;
  /** How many cores the process could use. */
  readonly cores: number;
  /** The operating system and the architecture, such as "linux x64". */
  readonly platform: string;
  /** Node's version. */
  readonly node: string;
}

export const machineSchema: z.ZodType<Machine> = z.object({
  cpu: z.string(),
  cores: z.int(),
  platform: z.string(),
  node: z.string(),
});

export function thisMachine(): Machine {
  return {
    cpu: cpus()[0]?.model.trim() ?? "unknown",
    cores: availableParallelism(),
    platform: `${process.platform} ${process.arch}`,
    node: process.versions.node,
  };
}

export function describeMachine({ cpu, cores, platform, node }: Machine): string {
  return `${cpu}, ${cores} cores, ${platform}, Node ${node}`;
}
