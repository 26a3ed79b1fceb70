import { expect, jest, test } from "@jest/globals";
import { readCapture } from "splitq/capture";
import { tour } from "./tour.js";

test.each(["useRealTimers", "useFakeTimers"])("with Buffers and %s", async (timers) => {
  jest[timers]();
  const frames = [];
  for await (const { bytes } of readCapture(process.env.CAPTURE)) frames.push(bytes);
  expect(`${frames.length} frames, ${await tour(Buffer.alloc)}`).toBe(process.env.EXPECTED);
});
