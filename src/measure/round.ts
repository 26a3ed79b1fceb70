// The process that build.ts starts for one round of one case.
import { answer } from "./answer.js";
import type { RoundAnswer } from "./build.js";

const outcome = await answer(JSON.parse(process.argv[2] ?? "")).catch((error: Error) => ({ error: error.message }));
process.stdout.write(`${JSON.stringify({ version: 1, ...outcome } satisfies RoundAnswer)}\n`);
