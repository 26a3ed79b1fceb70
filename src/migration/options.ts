/** Checks the options of the four ways in and out, so that a misspelt one cannot leave packets behind in silence. */
import * as z from "zod";
import { Burst } from "../driver/packets/burst.js";
import { callback, integer, signalSchema } from "../engine/validation.js";

export const MAX_ROUNDS = 16;
const DEFAULT_ROUNDS = 3;
const MAX_TIMEOUT_MILLIS = 3_600_000;
const DEFAULT_TIMEOUT_MILLIS = 10_000;

const waitShape = {
  timeout: integer(1, MAX_TIMEOUT_MILLIS).default(DEFAULT_TIMEOUT_MILLIS),
  signal: signalSchema,
};

export const saveSchema = z.strictObject({
  bursts: z
    .custom((list) => Array.isArray(list) && list.every((burst) => burst instanceof Burst), {
      error: "must be a list of bursts",
    })
    .optional(),
  applicationState: callback(),
});

/** The values are checked as `createNic`'s and `setToken`'s are. */
export const restoreSchema = z.strictObject({
  wire: z.unknown().optional(),
  clock: callback(),
  token: z.unknown().optional(),
});

export const migrateSchema = saveSchema.extend({
  ...waitShape,
  rounds: integer(0, MAX_ROUNDS).default(DEFAULT_ROUNDS),
  destinationRuns: callback(),
});

export const receiveSchema = restoreSchema.extend(waitShape);
