import { expect, test } from "vitest";
import { inputOf, TARGETS } from "./targets.js";

const SEED = 1;
const [INPUTS, SLOW_INPUTS] = [300, 50];

test.each(Object.entries(TARGETS))("%s stands up to mutated input", async (name, target) => {
  for (let number = 0; number < (target.isSlow ? SLOW_INPUTS : INPUTS); number++) {
    const outcome = (async () => target.run(inputOf(target, SEED, number)))();
    await expect(outcome, `npm run fuzz -- ${name} --seed ${SEED} --input ${number}`).resolves.toBeUndefined();
  }
});
