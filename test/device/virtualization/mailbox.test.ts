import { expect, onTestFinished, test } from "vitest";
import { join, readList } from "../../../src/abi/lists.js";
import { WireMode } from "../../../src/abi/records/worker.js";
import { Register } from "../../../src/abi/registers.js";
import { FlowActionType, FlowRuleStatus, Op, OtherCap, Protocol, Status } from "../../../src/abi/virtchnl-constants.js";
import * as messages from "../../../src/abi/virtchnl-messages.js";
import { Admin } from "../../../src/device/admin/admin.js";
import { ControlPlane } from "../../../src/device/admin/control-plane.js";
import { loadVportExtras, saveVportExtras, vportExtrasSchema } from "../../../src/device/vport/extras-state.js";
import { buildFrame, ipAddress } from "../../support/frames.js";
import { bareDevice, RawDriver } from "../../support/raw-driver.js";

const caps = { otherCaps: BigInt(OtherCap.SRIOV | OtherCap.VLAN) };

async function guests(vfs = [{ id: 0 }, { id: 1 }]) {
  const { device, clock } = bareDevice(WireMode.DISCARD);
  const pf = new RawDriver(device.addFunction(0, { maxVfs: 8 })).bringUp({ caps });
  const admin = new Admin(new ControlPlane(device));
  onTestFinished(() => admin.close());
  await admin.addVfs(vfs);
  const drivers = vfs.map(({ id }) => new RawDriver(device.functions.get(id + 1)).bringUp({ caps }).postBuffers());
  const pass = (from, to, spec = {}) => {
    from.send(buildFrame({ srcMac: from.mac, dstMac: to.mac, ...spec }));
    device.poll();
    return to.receive().length;
  };
  return { device, clock, admin, pf, drivers, pass };
}

function header(hdrType, offset, value, mask = value.map(() => 0xff)) {
  const place = (bytes) => join([new Uint8Array(offset), Uint8Array.from(bytes)]);
  return messages.FlowHeader.encode({ hdrType, bufferSpec: place(value), bufferMask: place(mask) });
}

function flowRule(ruleId, changes = {}, port = 53) {
  const headers = join([
    header(Protocol.IPV4, 12, [192, 0, 2, 0], [255, 255, 255, 0]),
    header(Protocol.UDP, 2, [0, port]),
  ]);
  const actions = messages.FlowAction.encode({ actionType: FlowActionType.DROP });
  return messages.FlowRuleInfo.encode({ ruleId, headerCount: 2, headers, actionCount: 1, actions, ...changes });
}

const ruleList = (...rules) => join([messages.FlowRuleList.encode({ count: rules.length }), ...rules]);
const statuses = (driver, op, ...rules) =>
  readList(messages.FlowRuleList, messages.FlowRuleInfo, driver.call(op, ruleList(...rules)))[1].map(
    ({ status }) => status,
  );

test("SET_SRIOV_VFS makes and removes VFs, within its limit, for the PF alone", async () => {
  const { admin, pf, drivers } = await guests([{ id: 1 }]);
  const set = (driver, numVfs) => driver.request(Op.SET_SRIOV_VFS, messages.SriovVfs.encode({ numVfs })).status;
  const ids = () => admin.vfs().map(({ id }) => id);
  expect([set(pf, 8), ids().length]).toEqual([0, 8]);
  expect([set(pf, 9), set(pf, 0xffff), set(drivers[0], 0)]).toEqual([
    Status.ERR_ERANGE,
    Status.ERR_ERANGE,
    Status.ERR_EPERM,
  ]);
  const close = admin.open(7);
  expect(set(pf, 3)).toBe(Status.ERR_EBUSY);
  close();
  expect([set(pf, 3), ids()]).toEqual([0, [0, 1, 2]]);
  expect([set(pf, 0), ids()]).toEqual([0, [1]]);
});

test("a driver adds and deletes flow rules as header images", async () => {
  const {
    drivers: [a, b],
    pass,
  } = await guests();
  const probe = () => [{}, { dstPort: 54 }, { src: "192.0.3.1" }].map((spec) => pass(a, b, { dstPort: 53, ...spec }));
  expect(statuses(b, Op.ADD_FLOW_RULE, flowRule(4))).toEqual([FlowRuleStatus.SUCCESS]);
  expect(probe()).toEqual([0, 1, 1]);
  expect(statuses(b, Op.DEL_FLOW_RULE, flowRule(4), flowRule(4))).toEqual([1, FlowRuleStatus.NOT_ADDED]);
  expect(probe()).toEqual([1, 1, 1]);
  statuses(
    b,
    Op.ADD_FLOW_RULE,
    flowRule(0, { headerCount: 1, headers: header(Protocol.IPV6, 24, [...ipAddress("2001:db8::2")]) }),
  );
  expect(["2001:db8::2", "2001:db8::3"].map((dst) => pass(a, b, { ip: 6, dst }))).toEqual([0, 1]);
});

test("each wrong flow rule gets its own status", async () => {
  const {
    drivers: [driver],
  } = await guests();
  const action = (actionType, queue) => ({ actions: messages.FlowAction.encode({ actionType, queue }) });
  const cases = [
    [flowRule(0), "SUCCESS"],
    [flowRule(0, {}, 54), "EXIST"],
    [flowRule(1), "EXIST"],
    [flowRule(1, { headerCount: 0xffffffff }), "FLOW_TYPE_NOT_SUPPORTED"],
    [flowRule(1, { tunnelLevel: 1 }), "FLOW_TYPE_NOT_SUPPORTED"],
    [flowRule(1, { headerCount: 1, headers: header(Protocol.IPV4, 8, [64]) }), "MATCH_KEY_NOT_SUPPORTED"],
    [flowRule(1, { actionCount: 2 }), "ACTION_COMBINATION_INVALID"],
    [flowRule(1, action(0x10, 0)), "ACTION_NOT_SUPPORTED"],
    [flowRule(1, action(FlowActionType.QUEUE, 1)), "ACTION_DATA_INVALID"],
  ];
  for (const [rule, status] of cases)
    expect(statuses(driver, Op.ADD_FLOW_RULE, rule)).toEqual([FlowRuleStatus[status]]);
  const more = Array.from(
    { length: 128 },
    (_, at) => statuses(driver, Op.ADD_FLOW_RULE, flowRule(at + 1, {}, 100 + at))[0],
  );
  expect(more).toEqual([...Array(127).fill(FlowRuleStatus.SUCCESS), FlowRuleStatus.NORESOURCE]);
});

const MESSAGES = [
  [Op.ADD_FLOW_RULE, ruleList(flowRule(0))],
  [Op.DEL_FLOW_RULE, ruleList(flowRule(0))],
  [Op.GET_VLAN_CAPS, messages.VlanCaps.encode({ ethertypes: 1 })],
  [Op.ENABLE_VLAN_STRIPPING, messages.VlanSetting.encode({ outerEthertype: 1 })],
  [Op.ENABLE_VLAN_INSERTION, messages.VlanSetting.encode({ outerEthertype: 1 })],
  [Op.SET_SRIOV_VFS, messages.SriovVfs.encode({ numVfs: 1 })],
] as const;

test.each(MESSAGES)("operation %i is refused when cut short, and without its capability", async (op, message) => {
  const { pf, admin } = await guests([]);
  const state = () => JSON.stringify([saveVportExtras(pf.fn.vport(0)), admin.vfs()]);
  const before = state();
  for (let length = 0; length < message.length; length++) {
    expect(pf.request(op, message.subarray(0, length))?.status).toBe(Status.ERR_EINVAL);
  }
  expect(state()).toBe(before);
  expect(pf.request(op, message)?.status).toBe(Status.SUCCESS);
  pf.negotiate();
  expect(pf.request(op, message)?.status).toBe(Status.ERR_EPERM);
});

test("a rule count that the message does not hold is refused", async () => {
  const { pf } = await guests([]);
  const six = Array.from({ length: 6 }, (_, id) => flowRule(id, {}, id));
  const status = (count) =>
    pf.request(Op.ADD_FLOW_RULE, join([messages.FlowRuleList.encode({ count }), ...six]))?.status;
  for (const count of [0, 7, 2048, 0x800_0000, 0xffff_ffff]) expect(status(count)).toBe(Status.ERR_EINVAL);
  expect(pf.fn.vport(0).flowRules.size).toBe(0);
  expect([status(6), pf.fn.vport(0).flowRules.size]).toEqual([0, 6]);
});

test("only 0x8100 is offered to a driver", async () => {
  const { pf } = await guests([]);
  const offered = messages.VlanCaps.decode(pf.call(Op.GET_VLAN_CAPS, messages.VlanCaps.encode({ ethertypes: 7 })));
  expect(offered).toEqual({ strip: 1, insert: 1, ethertypes: 1 });
  expect(pf.request(Op.ENABLE_VLAN_STRIPPING, messages.VlanSetting.encode({ outerEthertype: 3 }))?.status).toBe(
    Status.ERR_EINVAL,
  );
});

test("the queue count is frozen while there are classes", async () => {
  const { pf, admin } = await guests([]);
  const add = () => pf.request(Op.ADD_QUEUES, messages.AddQueues.encode({ numRxQ: 1 }))?.status;
  await admin.apply(["mqprio num_tc 1 queues 1@0"]);
  expect([add(), pf.request(Op.DEL_QUEUES, pf.allQueues())?.status]).toEqual([Status.ERR_EBUSY, Status.ERR_EBUSY]);
  await admin.apply(["tc qdisc del dev pf root"]);
  expect(add()).toBe(Status.SUCCESS);
});

test("what a driver has set can be saved and loaded", async () => {
  const {
    drivers: [a, b],
    pass,
    device,
  } = await guests();
  statuses(b, Op.ADD_FLOW_RULE, flowRule(0xffff_ffff));
  b.call(...MESSAGES[3]);
  expect(pass(a, b, { dstPort: 53 })).toBe(0);
  const saved = vportExtrasSchema.parse(JSON.parse(JSON.stringify(saveVportExtras(b.fn.vport(0)))));
  loadVportExtras(a.fn.vport(0), saved);
  device.invalidate();
  expect(pass(b, a, { dstPort: 53 })).toBe(0);
  expect(saveVportExtras(a.fn.vport(0))).toMatchObject({ vlan: { strip: true }, flowRules: [{ hits: 2 }] });
});

test("bad descriptors halt only the offender, and are reported once a second", async () => {
  const {
    admin,
    clock,
    device,
    drivers: [bad, a, b],
    pass,
  } = await guests([{ id: 0 }, { id: 1 }, { id: 2 }]);
  const events = [];
  admin.onEvent = (event) => events.push(event);
  for (let round = 0; round < 50; round++) {
    bad.post(bad.tx, bad.data(bad.iova, 0));
    expect(pass(a, b)).toBe(1);
    await admin.patrol();
  }
  bad.post(bad.tx, bad.data(0x1000n, 64));
  expect([pass(bad, b), pass(a, b)]).toEqual([0, 1]);
  clock.now += 1e9;
  await admin.patrol();
  expect(events).toEqual([1, 50].map((count) => ({ vf: 0, kind: "violation", count })));
  await admin.resetVf(0);
  bad.openMailbox();
  expect(pass(bad.bringUp(), b)).toBe(1);
  device.poll();
  expect([0, 1].map((id) => admin.counters(id).violations.tx)).toEqual([51, 0]);
});

test("a mailbox flood is flagged, and with autoReset the VF is reset", async () => {
  const {
    admin,
    drivers: [flooder, a, b],
    pass,
  } = await guests([{ id: 0, autoReset: true }, { id: 1 }, { id: 2 }]);
  const events = [];
  admin.onEvent = (event) => events.push(event);
  const flood = (requests) => {
    flooder.replies();
    flooder.writeMailbox("ATQH", 0);
    flooder.writeMailbox("ATQLEN", 128 + Register.PF_FW_ATQLEN_ATQENABLE_M);
    flooder.writeMailbox("ATQBAL", Number(BigInt.asUintN(32, flooder.allocate(128 * 32))));
    flooder.writeMailbox("ATQT", requests);
  };
  flood(62);
  expect(admin.counters(0).mailboxFloods).toBe(0);
  flood(127);
  expect([pass(a, b), admin.counters(0).mailboxFloods]).toEqual([1, 1]);
  await expect.poll(() => flooder.fn.vports.size, { timeout: 60_000 }).toBe(0);
  expect([events, pass(a, b)]).toEqual([[{ vf: 0, kind: "mailboxFlood", count: 1 }], 1]);
});

test("the token that the PF's owner sets guards the VFs", async () => {
  const { pf, admin } = await guests();
  pf.fn.onToken(new Uint8Array(16).fill(0xab));
  expect(() => admin.open(0)).toThrow(/needs the card's token/);
  admin.open(0, "abababab-abab-abab-abab-abababababab");
  expect(() => pf.fn.onToken(new Uint8Array(16))).toThrow(/while a VF is open/);
});
