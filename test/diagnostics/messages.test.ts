import { describe, expect, test } from "vitest";
import { join } from "../../src/abi/lists.js";
import { registersOf } from "../../src/abi/registers.js";
import { nameOf, Op, Status } from "../../src/abi/virtchnl-constants.js";
import * as messages from "../../src/abi/virtchnl-messages.js";
import { MAX_WAITING_REPLIES } from "../../src/device/virtchnl/mailbox.js";
import { bareDevice, RawDriver } from "../support/raw-driver.js";
import { configurationOf } from "../system/fuzz/arena.js";
import { type Request, soundRequests } from "../system/fuzz/requests.js";
import { range, rawRig } from "./support.js";

const MESSAGE_BYTES = 4096;
const requests = soundRequests("flow");

/** A driver that has sent everything that comes before this request. */
function driverBefore(request: Request): RawDriver {
  const driver = new RawDriver(bareDevice().device.addFunction(0));
  for (const { op, payload } of requests.slice(0, requests.indexOf(request))) driver.call(op, payload);
  return driver;
}

function expectRefusal(driver: RawDriver, op: number, payload: Uint8Array, fields = {}): void {
  const before = configurationOf(driver.fn);
  expect(driver.request(op, payload, fields)?.status, `${payload.length} bytes`).toBeGreaterThan(0);
  expect(configurationOf(driver.fn)).toBe(before);
}

// The device reads nothing from GET_EDT_CAPS.
const readable = requests.filter(({ op }) => op !== Op.GET_EDT_CAPS);

test.each(readable.map((request) => [nameOf(Op, request.op), request] as const))(
  "%s cut short at any byte is refused, and changes nothing",
  (_, request) => {
    const driver = driverBefore(request);
    for (const length of range(request.payload.length))
      expectRefusal(driver, request.op, request.payload.subarray(0, length));
    expect(driver.request(request.op, request.payload)?.status).toBe(Status.SUCCESS);
  },
);

const fill = (header: { bytes: number }, element: { bytes: number }) =>
  Math.floor((MESSAGE_BYTES - header.bytes) / element.bytes);

describe.each([
  ["CONFIG_TX_QUEUES", messages.ConfigTxQueues, messages.TxQueueInfo],
  ["CONFIG_RX_QUEUES", messages.ConfigRxQueues, messages.RxQueueInfo],
  ["ENABLE_QUEUES", messages.QueueSelection, messages.QueueChunk],
  ["DISABLE_QUEUES", messages.QueueSelection, messages.QueueChunk],
  ["DEL_QUEUES", messages.QueueSelection, messages.QueueChunk],
  ["MAP_QUEUE_VECTOR", messages.QueueVectorMaps, messages.QueueVector],
  ["UNMAP_QUEUE_VECTOR", messages.QueueVectorMaps, messages.QueueVector],
  ["DEALLOC_VECTORS", messages.VectorChunks, messages.VectorChunk],
  ["ADD_MAC_ADDR", messages.MacList, messages.MacEntry],
  ["DEL_MAC_ADDR", messages.MacList, messages.MacEntry],
  ["ADD_FLOW_RULE", messages.FlowRuleList, messages.FlowRuleInfo],
  ["DEL_FLOW_RULE", messages.FlowRuleList, messages.FlowRuleInfo],
  ["SET_RSS_LUT", messages.RssTable, messages.Word, 64],
  ["SET_RSS_KEY", messages.RssKey, { bytes: 1 }, 52],
] as const)("the count in %s", (name, header, element, most: number = fill(header, element)) => {
  const op = Op[name];
  const request = requests.find((candidate) => candidate.op === op) as Request;
  const first = request.payload.subarray(header.bytes, header.bytes + element.bytes);
  const message = (count: number, elements: number) =>
    join([header.encode({ count }), ...Array(Math.min(elements, fill(header, element))).fill(first)]);

  test.each([1, most])("may be %i, and what follows the list is not looked at", (count) => {
    const states = [0, 0xff].map((poison) => {
      const driver = driverBefore(request);
      const padded = new Uint8Array(MESSAGE_BYTES).fill(poison);
      padded.set(message(count, count));
      driver.call(op, padded);
      return configurationOf(driver.fn);
    });
    expect(states[1]).toBe(states[0]);
  });

  test("may not be more than the limit or than the message holds, whatever its size in bytes wraps to", () => {
    const driver = driverBefore(request);
    const wraps = Math.min(Math.ceil(0x10000 / element.bytes), 0xffff);
    for (const count of [most + 1, wraps, 0x8000, 0xffff]) expectRefusal(driver, op, message(count, count));
    // Cut to 16 bits where the field has no more, these are still too many.
    for (const count of [0x8000ffff, 0xffffffff]) expectRefusal(driver, op, message(count, count));
    expectRefusal(driver, op, message(2, 1));
  });

  test("of 0 changes nothing", () => {
    const driver = driverBefore(request);
    const before = configurationOf(driver.fn);
    expect(driver.request(op, message(0, 1))).toBeDefined();
    expect(configurationOf(driver.fn)).toBe(before);
  });
});

test.each([0x10000, 0x10000000, 0xffffffff])("a chunk of %i queues is refused", (numQueues) => {
  const { driver } = rawRig();
  for (const startQueueId of [0, 2 ** 32 - numQueues]) {
    const chunk = messages.QueueChunk.encode({ startQueueId, numQueues });
    expectRefusal(driver, Op.DEL_QUEUES, join([messages.QueueSelection.encode({ count: 1 }), chunk]));
  }
});

test("a request's buffer must be mapped, and 4096 bytes at most", () => {
  const { driver } = rawRig();
  driver.call(Op.ENABLE_VPORT, new Uint8Array(MESSAGE_BYTES));
  expectRefusal(driver, Op.DISABLE_VPORT, new Uint8Array(MESSAGE_BYTES + 1));
  expectRefusal(driver, Op.DISABLE_VPORT, new Uint8Array(8), { addressHigh: 0xffffffff, addressLow: 0xfffffffc });
});

test("a driver that floods its mailbox and takes no reply is held up, alone, and logged only so much", () => {
  const { driver, device, bench, log } = rawRig();
  const vf = new RawDriver(device.addFunction(1));
  bench.watchFunctions();
  const { ATQH } = registersOf("vf").mailbox;
  for (const _ of range(16)) vf.request(Op.ENABLE_VPORT, new Uint8Array(8));
  for (const _ of range(5000)) vf.writeMailbox("ATQT", vf.fn.readRegister(ATQH) + 15);
  expect(vf.fn.mailbox.waiting).toHaveLength(MAX_WAITING_REPLIES);
  expect(log).toHaveLength(11);
  expect(driver.request(Op.GET_STATS, new Uint8Array(8))?.status).toBe(Status.SUCCESS);
});
