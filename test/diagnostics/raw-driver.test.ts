import { expect, test } from "vitest";
import { buildFrame } from "../support/frames.js";
import { bareDevice, RawDriver } from "../support/raw-driver.js";

test.each(["flow", "queue", "single"] as const)(
  "hand-written %s descriptors carry frames over several laps",
  (model) => {
    const { device } = bareDevice();
    const fn = device.addFunction(0, { offersQueueScheduling: true });
    const driver = new RawDriver(fn).bringUp({ model, caps: { otherCaps: 0x10n } }).postBuffers();
    for (let id = 0; id < 300; id++) {
      const frame = buildFrame({ id, dstMac: driver.mac });
      driver.send(frame, { report: model !== "flow" });
      device.poll();
      expect(driver.receive()).toEqual([frame]);
      expect(driver.completions()).toHaveLength(model === "single" ? 0 : 1);
    }
    expect(driver.guardsAreWhole).toBe(true);
  },
);
