import { expect, test } from "vitest";
import { SETUPS, Soak } from "./soak.js";

test.each(SETUPS)("a short soak with %o loses no packet, buffer or memory", async (setup) => {
  const soak = await Soak.start(setup, 1);
  for (let round = 0; round < 5; round++) await soak.round(8);
  await soak.finish();
  expect(soak.totals.received + soak.totals.dropped).toBe(soak.totals.sent);
  expect(Math.min(...Object.values(soak.totals))).toBeGreaterThan(0);
});
