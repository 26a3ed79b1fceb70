/** An input is a series of requests. Traffic runs over whatever they have set up. */
import assert from "node:assert/strict";
import { FlowTx, Idpf, RxBuffer } from "../../../../src/abi/descriptors.js";
import { Op } from "../../../../src/abi/virtchnl-constants.js";
import type { Exchange } from "../../../../src/device/pci/function.js";
import { buildFrame } from "../../../support/frames.js";
import type { RawDriver } from "../../../support/raw-driver.js";
import { concat } from "../../../support/reference.js";
import { Arena, configurationOf } from "../arena.js";
import { soundRequests } from "../requests.js";

/** A mark between requests survives mutation better than a length before each. */
const MARK = "\xfe\xed";
const MAX_REQUESTS = 64;
const frame = buildFrame({ dstMac: "ff:ff:ff:ff:ff:ff", l4: "tcp", payload: 100 });

const arenas = [new Arena(false), new Arena(true)];

function textsOf(input: Uint8Array): string[] {
  return Buffer.from(input).toString("latin1").split(MARK).slice(1, MAX_REQUESTS);
}

/** Posts one descriptor on every ring that takes them and lies in the driver's memory. */
function stir(driver: RawDriver, buffer: bigint): void {
  const { fn } = driver;
  for (const queue of [...fn.vports.values()].flatMap((vport) => vport.queues)) {
    const { base, position } = queue.ring;
    if (!queue.doorbell || position.size === 0) continue;
    const isTx = queue.type === 0;
    const descriptor = isTx
      ? driver.data(buffer, frame.length)
      : RxBuffer.encode({ payload: buffer + 1024n, header: buffer + 512n });
    fn.dma.write(BigInt.asUintN(64, base + BigInt(position.next * (isTx ? FlowTx : RxBuffer).bytes)), descriptor);
    fn.writeRegister(fn.doorbells.offsetOf(queue.type, queue.id), (position.next + 1) % position.size);
  }
}

export function fuzzVirtchnl(input: Uint8Array): void {
  const [choices = 0] = input;
  const arena = arenas[choices & 1];
  const requests = textsOf(input);
  arena.host((choices >> 1) & 1, { vports: 2, patienceNanos: 0 }, (driver) => {
    const { fn } = driver;
    const buffer = driver.iova + BigInt(driver.bytes / 2);
    const exchanges: Exchange[] = [];
    driver.model = (["flow", "queue", "single", "flow"] as const)[(choices >> 2) & 3];
    driver.at(buffer, frame.length).set(frame);
    fn.exchangeListeners.add((exchange) => exchanges.push(exchange));
    for (const text of requests) {
      const bytes = new Uint8Array(Buffer.from(text, "latin1"));
      const op = (bytes[0] ?? 0) | ((bytes[1] ?? 0) << 8);
      // Taking the configuration down is slow, so it is done only around requests that have been changed.
      const before = soundTexts.has(text) ? undefined : configurationOf(fn);
      fn.handleRequest({ op, status: 0, parameter: 0, cookie: 0 }, bytes.slice(2, 2 + Idpf.CTLQ_MAX_BUF_LEN));
      const [{ reply }] = exchanges.splice(0);
      const length = reply?.payload.length ?? 0;
      assert(op === Op.RESET_VF || (length > 0 && length <= Idpf.CTLQ_MAX_BUF_LEN), `a reply has ${length} bytes`);
      if (before && reply?.status)
        assert.equal(configurationOf(fn), before, `operation ${op} was refused, yet changed something`);
      stir(driver, buffer);
      arena.device.wire.put(frame);
      arena.device.wire.ingress.publish();
      arena.run(1000);
    }
  });
}

export const seeds: Uint8Array[] = (["flow", "queue", "single"] as const).flatMap((model, index) => {
  const requests = soundRequests(model).map(({ op, payload }) =>
    concat(Buffer.from(MARK, "latin1"), [op & 0xff, op >> 8], payload),
  );
  return [0, 3].map((choices) => concat([choices | (index << 2)], ...requests));
});

const soundTexts = new Set(seeds.flatMap(textsOf));
