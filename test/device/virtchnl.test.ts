import { describe, expect, test } from "vitest";
import { join, readList } from "../../src/abi/lists.js";
import { Register, ResetState, registersOf, VfMailbox } from "../../src/abi/registers.js";
import { allOf, ChecksumCap, Op, OtherCap, QueueType, Status } from "../../src/abi/virtchnl-constants.js";
import * as messages from "../../src/abi/virtchnl-messages.js";
import { buildFrame, pattern } from "../support/frames.js";
import { bareDevice, RawDriver } from "../support/raw-driver.js";

function rawDriver(id = 0) {
  const { device } = bareDevice();
  return { device, driver: new RawDriver(device.addFunction(id)) };
}

const statusOf = (driver: RawDriver, op: number, ...parts: Uint8Array[]) => driver.request(op, join(parts)).status;

test("operations come in order: VERSION, GET_CAPS, then the rest", () => {
  const { driver } = rawDriver();
  const [caps, vport] = [messages.Capabilities.encode({}), messages.CreateVport.encode({})];
  expect(statusOf(driver, Op.GET_CAPS, caps)).toBe(Status.ERR_ESM);
  expect(messages.Version.decode(driver.call(Op.VERSION, messages.Version.encode({ major: 3, minor: 1 })))).toEqual({
    major: 2,
    minor: 0,
  });
  expect(statusOf(driver, Op.CREATE_VPORT, vport)).toBe(Status.ERR_ESM);
  driver.call(Op.GET_CAPS, caps);
  expect(statusOf(driver, Op.CREATE_VPORT, vport)).toBe(Status.SUCCESS);
});

test("only what is both asked for and implemented is granted", () => {
  const { driver } = rawDriver();
  driver.negotiate();
  const ask = (wanted) => messages.Capabilities.decode(driver.call(Op.GET_CAPS, messages.Capabilities.encode(wanted)));
  expect(ask({})).toMatchObject({ csumCaps: 0, segCaps: 0, rssCaps: 0n, otherCaps: 0n, numAllocatedVectors: 18 });
  const all = ask({
    csumCaps: 0xffffffff,
    segCaps: 0xffffffff,
    rscCaps: 0xf,
    hsplitCaps: 0xf,
    rssCaps: 0xffffn,
    otherCaps: 2n ** 64n - 1n,
  });
  expect(all).toMatchObject({
    csumCaps: allOf(ChecksumCap) | 0x558000,
    segCaps: 0x9b,
    rscCaps: 5,
    hsplitCaps: 0xc,
    rssCaps: 0xffn,
  });
  expect(all.otherCaps & ~BigInt(allOf(OtherCap) & ~OtherCap.SPLITQ_QSCHED)).toBe(0n);
});

test("what is not implemented gets ESRCH, and no reply is ever empty", () => {
  const { driver } = rawDriver();
  driver.negotiate();
  for (const op of [0, 2, 527, 531, Op.NON_FLEX_CREATE_ADI, Op.NON_FLEX_DESTROY_ADI, 538, 540, 0xfffffff]) {
    const reply = driver.request(op, new Uint8Array());
    expect([reply.op, reply.status, reply.payload.length > 0]).toEqual([op, Status.ERR_ESRCH, true]);
  }
  for (const [op, request] of [
    [Op.RESET_VF, new Uint8Array()],
    [Op.GET_EDT_CAPS, messages.EdtCaps.encode({})],
    [Op.LOOPBACK, messages.Loopback.encode({})],
  ]) {
    expect(statusOf(driver, op, request)).toBe(Status.ERR_EPERM);
  }
});

test("the RSS key, table and hash types read back as they were set", () => {
  const { driver } = rawDriver();
  driver.bringUp();
  const key = join([messages.RssKey.encode({ count: 52 }), pattern(52)]);
  const table = join([
    messages.RssTable.encode({ count: 64 }),
    ...Array.from({ length: 64 }, (_, at) => messages.Word.encode({ value: at % 5 })),
  ]);
  const hash = messages.RssHash.encode({ ptypeGroups: 1n << 33n });
  for (const [set, get, message] of [
    [Op.SET_RSS_KEY, Op.GET_RSS_KEY, key],
    [Op.SET_RSS_LUT, Op.GET_RSS_LUT, table],
    [Op.SET_RSS_HASH, Op.GET_RSS_HASH, hash],
  ]) {
    driver.call(set, message);
    expect(driver.call(get, new Uint8Array(16))).toEqual(message);
  }
});

test("queues can be deleted and added up to the quota, and leave no memory behind", () => {
  const { driver, device } = rawDriver();
  driver.negotiate();
  const idle = device.engine.bytesInUse;
  driver.bringUp();
  driver.call(Op.DEL_QUEUES, driver.allQueues());
  const add = (count: number) =>
    messages.AddQueues.encode({ numTxQ: count, numTxComplq: count, numRxQ: count, numRxBufq: 2 * count });
  expect(statusOf(driver, Op.ADD_QUEUES, add(17))).toBe(Status.ERR_ENOSPC);
  const [, chunks] = readList(messages.AddQueues, messages.QueueRegisterChunk, driver.call(Op.ADD_QUEUES, add(16)));
  expect(chunks.map(({ type, startQueueId, numQueues }) => [type, startQueueId, numQueues])).toEqual([
    [QueueType.TX, 0, 16],
    [QueueType.RX, 0, 16],
    [QueueType.TX_COMPLETION, 0, 16],
    [QueueType.RX_BUFFER, 0, 32],
  ]);
  expect(statusOf(driver, Op.ENABLE_QUEUES, driver.allQueues())).toBe(Status.ERR_ESM);
  driver.call(Op.DESTROY_VPORT, messages.VportId.encode({}));
  expect(device.engine.bytesInUse).toBe(idle);
});

test("a link event follows the reply to every ENABLE_VPORT", () => {
  const { driver } = rawDriver();
  driver.bringUp().call(Op.ENABLE_VPORT, messages.VportId.encode({}));
  const up = { event: 1, vportId: 0, linkStatus: 1, linkSpeed: 100_000 };
  expect(driver.events.map(({ payload }) => messages.VirtchnlEvent.decode(payload))).toEqual([up, up]);
});

test("a PF does not echo DPDK's probe for a VF, and a VF does", () => {
  for (const [id, echo] of [
    [0, 0],
    [1, 0xfeed0000],
  ]) {
    const { fn } = rawDriver(id).driver;
    fn.writeRegister(VfMailbox.ARQBAL, 0xfeed0000);
    expect(fn.readRegister(VfMailbox.ARQBAL)).toBe(echo);
  }
});

describe.each([
  ["a PF's reset register", 0, (driver) => driver.fn.writeRegister(Register.PFGEN_CTRL, Register.PFGEN_CTRL_PFSWR)],
  ["RESET_VF", 1, (driver) => expect(driver.request(Op.RESET_VF, new Uint8Array())).toBeUndefined()],
])("%s", (_, id, reset) => {
  test("clears the mailbox and the vports, and the function comes up again", () => {
    const { driver, device } = rawDriver(id);
    const { mailbox, resetState } = registersOf(driver.fn.kind);
    const read = () =>
      [resetState, mailbox.ARQLEN, mailbox.ATQT, mailbox.ARQT].map((offset) => driver.fn.readRegister(offset));
    driver.bringUp();
    expect(read()[0]).toBe(ResetState.ACTIVE);
    reset(driver);
    expect([read(), driver.fn.vports.size]).toEqual([[ResetState.DONE, 0, 0, 0], 0]);
    driver.openMailbox();
    driver
      .bringUp()
      .postBuffers()
      .send(buildFrame({ srcMac: driver.mac, dstMac: driver.mac }));
    device.poll();
    expect(driver.receive()).toHaveLength(1);
  });
});
