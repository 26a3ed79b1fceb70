/** The switch and the rule table against models that search lists and know nothing of keys or hashes. */
import fc from "fast-check";
import { expect, test } from "vitest";
import { buildFrame, ipAddress } from "../../support/frames.js";
import { BROADCAST, card, GROUP, OUTSIDE } from "./card.js";

const maybe = (...values) => fc.constantFrom(undefined, ...values);
const FUNCTIONS = ["pf", 0, 1, 2] as const;

test("the switch agrees with a plain model", async () => {
  const { admin, port, reached } = await card([
    { id: 0, trusted: true },
    { id: 1, spoofCheck: false },
    { id: 2, portVlan: 10 },
  ]);
  await admin.setSwitch({ sharedMacs: true });
  const macs = [...FUNCTIONS.map((target) => port(target).mac), GROUP, BROADCAST, OUTSIDE];
  const [mac, vlan, target] = [fc.constantFrom(...macs), fc.constantFrom(10, 11), fc.constantFrom(...FUNCTIONS)];
  const [etherType, yes] = [fc.constantFrom(0x800, 0x86dd), fc.constant(true)];
  const matches = [
    { mac },
    { mac, vlan },
    { etherType },
    { etherType, mac },
    { vlan },
    { promiscuous: yes },
    { promiscuous: yes, vlan },
    { default: yes },
  ];
  const rule = fc.record({
    from: fc.constantFrom("any", "any", "any", "wire", ...FUNCTIONS),
    match: fc.oneof(...matches.map((match) => fc.record(match))),
    action: fc.constantFrom("forward", "forward", "forward", "mirror", "count", "drop"),
    to: target,
  });
  const frame = fc.record({
    from: fc.constantFrom("wire", "wire", ...FUNCTIONS),
    dstMac: mac,
    forged: maybe(undefined, undefined, OUTSIDE, macs[0]),
    tag: maybe(10, 11),
    ip: fc.constantFrom(4, 6),
  });
  const setup = fc.record({
    mode: fc.constantFrom("veb", "veb", "vepa"),
    promiscuous: fc.subarray([...FUNCTIONS]),
    filters: fc.array(fc.tuple(target, fc.constantFrom(GROUP, OUTSIDE)), { maxLength: 3 }),
    rules: fc.array(rule, { maxLength: 8 }),
  });
  const outcomes = new Set();

  function predict({ mode, promiscuous, filters }, rules, { from, dstMac, srcMac, tag, ip }) {
    const id = from === 2 ? 10 : tag;
    const isGroup = dstMac === GROUP || dstMac === BROADCAST;
    const has = (at, address) =>
      port(at).mac === address || filters.some(([owner, other]) => owner === at && other === address);
    const isMembership = ({ match, action }) => action === "forward" && Object.keys(match).join() === "vlan";
    const admits = (at) => {
      const joined = rules.filter((rule) => isMembership(rule) && rule.to === at).map(({ match }) => match.vlan);
      return at === 2 ? id === 10 : id === undefined || joined.length === 0 || joined.includes(id);
    };
    if ((from === 0 || from === 2) && !(has(from, srcMac) && admits(from))) return { places: [], hit: [] };
    const fits = ({ mac = dstMac, vlan = id, etherType }) =>
      mac === dstMac && vlan === id && [undefined, ip === 4 ? 0x800 : 0x86dd].includes(etherType);
    const hit = rules.filter(
      (rule) => ["any", from].includes(rule.from) && !rule.match.default && !isMembership(rule) && fits(rule.match),
    );
    const named = (at, action, isWanted = (_) => true) =>
      hit.some((rule) => rule.action === action && rule.to === at && isWanted(rule.match));
    const owns = (at) => has(at, dstMac) || named(at, "forward", (match) => !match.promiscuous);
    const listens = (at) =>
      dstMac === BROADCAST || (promiscuous.includes(at) && ["pf", 0].includes(at)) || named(at, "forward");
    const wants = (at) => owns(at) || listens(at);
    if (from === "wire" && !FUNCTIONS.some(wants)) hit.push(...rules.filter(({ match }) => match.default));
    if (hit.some(({ action }) => action === "drop")) return { places: [], hit };
    const isEcho = (at) => mode === "vepa" && (from !== "wire" || (isGroup && has(at, srcMac)));
    const open = FUNCTIONS.filter((at) => at !== from && admits(at) && !isEcho(at));
    const staysLocal = from !== "wire" && !isGroup && open.some(owns);
    const receivers = open.filter(staysLocal ? owns : wants);
    const mirrors = (at) => at !== from && named(at, "mirror") && (at !== 2 || admits(at));
    const local = FUNCTIONS.filter((at) => receivers.includes(at) || mirrors(at));
    return { places: [...(from === "wire" || staysLocal ? [] : ["wire"]), ...local], hit };
  }

  const property = fc.asyncProperty(setup, fc.array(frame, { minLength: 25, maxLength: 25 }), async (setup, frames) => {
    await admin.setSwitch({ mode: setup.mode });
    for (const at of FUNCTIONS) await port(at).setPromiscuous(setup.promiscuous.includes(at));
    for (const [at, address] of setup.filters) await port(at).addMac(address);
    const rules = [];
    for (const { to, ...rest } of setup.rules) {
      const rule = ["forward", "mirror"].includes(rest.action) ? { ...rest, to } : rest;
      await admin.addSwitchRule(rule).then(
        () => rules.push(rule),
        (error) => expect(error.name).toBe("DeviceError"),
      );
    }
    let counted = 0;
    for (const { forged, ...frame } of frames) {
      const srcMac = forged ?? (frame.from === "wire" ? OUTSIDE : port(frame.from).mac);
      const { places, hit } = predict(setup, rules, { ...frame, srcMac });
      expect(reached(frame.from, { ...frame, srcMac, vlans: frame.tag ? [frame.tag] : [] })).toEqual(places);
      const counters = hit.filter(({ action }) => action === "count");
      counted += new Set(counters.map(({ from, match }) => JSON.stringify([match.default ?? from, match]))).size;
      outcomes.add(places.join());
    }
    expect(admin.switchRules().reduce((total, { hits }) => total + hits, 0)).toBe(counted);
    for (const { from, match, actions } of admin.switchRules()) {
      for (const action of actions) await admin.removeSwitchRule({ from, match, ...action });
    }
    for (const [at, address] of setup.filters) await port(at).removeMac(address);
  });
  await fc.assert(property, { seed: 6, numRuns: 150, endOnFailure: true });
  expect(outcomes.size).toBeGreaterThan(24);
});

test("the rule table agrees with a plain model, frame by frame and in a burst", async () => {
  const { admin, send, arriveTogether } = await card([], { queues: 8, promiscuous: true, rss: { table: [0] } });
  const ADDRESSES = { 4: ["10.0.0.1", "10.0.0.2", "10.0.1.1"], 6: ["2001:db8::1", "2001:db8::2", "2001:db9::1"] };
  const IGNORED = { 4: ["0.0.0.0", "0.0.0.255", "0.0.1.2"], 6: ["::", "::ff", "0:1::"] };
  const field = (values, masks) =>
    fc.option(fc.record({ value: fc.constantFrom(...values), ignore: fc.constantFrom(...masks) }), {
      nil: undefined,
      freq: 2,
    });
  const family = fc.constantFrom(4, 6);
  const rule = family.chain((ip) =>
    fc.record({
      flowType: fc.constantFrom(...["ip", "tcp", "udp", "sctp"].map((name) => name + ip)),
      srcIp: field(ADDRESSES[ip], IGNORED[ip]),
      dstIp: field(ADDRESSES[ip], IGNORED[ip]),
      dstPort: field([80, 81, 336], [0, 1, 0xff00]),
      tos: field([0, 0x24], [0, 0x0f]),
      vlan: field([0, 5], [0, 0xf000]),
      action: fc.constantFrom("drop", 1, 2, 3, 4, 5, 6, 7),
      loc: fc.nat(15),
    }),
  );
  const frame = family.chain((ip) =>
    fc.record({
      l4: fc.constantFrom("tcp", "udp", "sctp"),
      src: fc.constantFrom(...ADDRESSES[ip]),
      dst: fc.constantFrom(...ADDRESSES[ip]),
      dstPort: fc.constantFrom(80, 81, 336),
      tos: fc.constantFrom(0, 0x20, 0x24),
      vlans: fc.constantFrom([], [5], [0x2005], [0, 5]),
    }),
  );
  const bytesOf = (value) => (typeof value === "string" ? [...ipAddress(value)] : [value >> 8, value & 0xff]);
  const agrees = (field, actual) =>
    !field ||
    (actual !== undefined &&
      bytesOf(actual).every((byte, at) => ((byte ^ bytesOf(field.value)[at]) & ~bytesOf(field.ignore)[at]) === 0));
  const matches = (rule, { l4, src, dst, dstPort, tos, vlans }) =>
    ["ip", l4].some((name) => rule.flowType === name + (src.includes(":") ? 6 : 4)) &&
    Object.entries({ srcIp: src, dstIp: dst, dstPort, tos, vlan: vlans[0] }).every(([name, actual]) =>
      agrees(rule[name], actual),
    );
  const fieldsOf = (rule) =>
    Object.keys(rule)
      .filter((name) => rule[name]?.value !== undefined)
      .join();
  let steered = 0;
  const steps = fc.array(fc.oneof({ arbitrary: rule, weight: 6 }, { arbitrary: fc.nat(15), weight: 1 }), {
    minLength: 10,
    maxLength: 30,
  });
  const property = fc.asyncProperty(steps, fc.array(frame, { minLength: 30, maxLength: 30 }), async (steps, frames) => {
    await admin.apply(["ntuple off", "ntuple on"]);
    const table = new Map();
    for (const step of steps) {
      const isDelete = typeof step === "number";
      const code = await admin.apply([isDelete ? `delete ${step}` : step]).then(
        () => "",
        ({ code }) => code,
      );
      if (isDelete) {
        expect(code).toBe(table.delete(step) ? "" : "ENOENT");
        continue;
      }
      const peers = [...table.values()].filter(({ flowType, loc }) => flowType === step.flowType && loc !== step.loc);
      if (peers.some((peer) => fieldsOf(peer) !== fieldsOf(step))) expect(code).toBe("EINVAL");
      else expect(peers.length > 0 ? ["", "EEXIST"] : [""]).toContain(code);
      if (code === "") table.set(step.loc, { ...step, hits: 0 });
    }
    const ordered = [...table.values()].sort((a, b) => a.loc - b.loc);
    const built = frames.map((spec, srcPort) => Uint8Array.from(buildFrame({ ...spec, srcPort, length: 100 })));
    const together = new Map(arriveTogether(built).map(({ bytes, queue }) => [bytes.join(), queue]));
    for (const [index, spec] of frames.entries()) {
      const winner = ordered.find((rule) => matches(rule, spec));
      expect(send("wire", built[index])[0]?.queue ?? "drop").toBe(winner?.action ?? 0);
      expect(together.get(built[index].join()) ?? "drop").toBe(winner?.action ?? 0);
      if (winner) [winner.hits, steered] = [winner.hits + 2, steered + 1];
    }
    expect(admin.flowRules()).toMatchObject(ordered.map(({ loc, hits }) => ({ loc, hits })));
  });
  await fc.assert(property, { seed: 9, numRuns: 120, endOnFailure: true });
  expect(steered).toBeGreaterThan(500);
});

test.each(["loopback", "discard"] as const)(
  "a burst goes by the short cut where it goes by the whole switch: %s",
  async (wire) => {
    const { admin, drivers, port, collect } = await card(
      [
        { id: 0, spoofCheck: false },
        { id: 1, queues: 2 },
        { id: 2, link: "down" },
      ],
      { wire },
    );
    await admin.apply(["flow-type udp4 dst-port 1 action 1", "flow-type udp4 dst-port 2 action -1"], 1);
    const macs = [...FUNCTIONS.map((target) => port(target).mac), BROADCAST, OUTSIDE];
    const frames = fc.array(
      fc.record({ dstMac: fc.constantFrom(...macs), dstPort: fc.nat(3), ip: fc.constantFrom(4, 4, 6) }),
      { maxLength: 40, size: "max" },
    );
    const neverMatches = { match: { etherType: 1 }, action: "drop" } as const;
    const hits = () => admin.flowRules(1).reduce((total, rule) => total + rule.hits, 0);
    let arrived = 0;
    const property = fc.asyncProperty(
      fc.constantFrom("pf", 0),
      fc.boolean(),
      frames,
      async (from, isPromiscuous, specs) => {
        await port("pf").setPromiscuous(isPromiscuous);
        const run = () => {
          const [burst, before] = [drivers.get(from).createBurst(64), hits()];
          for (const [id, spec] of specs.entries()) burst.push(buildFrame({ ...spec, id }));
          drivers.get(from).tx[0].send(burst);
          const arrivals = collect().map(({ at, queue, hash, bytes }) => [at, queue, hash, bytes.join()]);
          arrived += arrivals.length;
          return [arrivals, hits() - before];
        };
        const short = run();
        await admin.addSwitchRule(neverMatches);
        expect(short).toEqual(run());
        await admin.removeSwitchRule(neverMatches);
      },
    );
    await fc.assert(property, { seed: 4, numRuns: 60, endOnFailure: true });
    expect(arrived).toBeGreaterThan(500);
  },
);
