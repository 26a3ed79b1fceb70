import { readStruct } from "../abi/lists.js";
import { Register, ResetState, registersOf } from "../abi/registers.js";
import { Op, Virtchnl } from "../abi/virtchnl-constants.js";
import { VirtchnlEvent } from "../abi/virtchnl-messages.js";
import type { Bus } from "../engine/bus.js";
import { nicClosed } from "../engine/errors.js";
import type { Instance } from "../engine/instance.js";
import type { DriverConfig } from "./config.js";
import { ClockControl } from "./control/clock-control.js";
import { MailboxClient, waitUntil } from "./control/mailbox.js";
import { type Negotiated, negotiate } from "./control/negotiate.js";
import { Port } from "./control/port.js";
import { PortControl, type PortHost } from "./control/port-control.js";
import { PtpClock } from "./control/ptp.js";
import { Watchdog } from "./control/watchdog.js";
import { DeviceLostError, forUsers } from "./errors.js";
import type { DriverPlan, LcorePlan } from "./memory/layout.js";
import { Lcore } from "./memory/lcore.js";
import { Pool } from "./memory/pool.js";
import { writeRecords } from "./memory/records.js";
import type { Waiting } from "./queues/queues.js";

/** Linux's own patience. */
const RESET_MILLIS = 10_000;
/** How often one operation has the function reset and set up again before it fails. */
const RECOVERY_ATTEMPTS = 5;

/** A poll-mode driver for one function. It reaches the device through the bus and nothing else. */
export class Driver implements PortHost {
  readonly lcore: Lcore;
  readonly pool: Pool;
  readonly mailbox: MailboxClient;
  readonly controls: readonly PortControl[];
  readonly ports: readonly Port[];
  /** With the `ptp` option. */
  readonly clock: ClockControl | undefined;
  negotiated: Negotiated | undefined;
  /** Once set, every use of the driver throws it. */
  refusal: Error | undefined;
  /** Times that it has set the function up again by itself. */
  recoveries = 0;
  readonly #watchdog: Watchdog;
  #ptp: PtpClock | undefined;
  #turn: Promise<unknown> = Promise.resolve();
  #turnsWaiting = 0;
  /** The function has to be reset and set up before anything else. */
  #isLost = false;
  #isStopped = false;
  #knownStaleWrites = 0;

  constructor(
    readonly instance: Instance,
    readonly bus: Bus,
    readonly config: DriverConfig,
    readonly plan: DriverPlan,
    readonly waiting: Waiting,
  ) {
    writeRecords(instance, config, plan);
    this.pool = new Pool(instance, plan);
    this.lcore = new Lcore(instance, plan.lcores[0] as LcorePlan, config.pacing);
    this.mailbox = new MailboxClient(instance, bus, plan.mailbox);
    this.mailbox.onEvent = (payload: Uint8Array): void => this.#takeEvent(payload);
    this.mailbox.checkHealth = (): void => void waiting.isOpen();
    this.controls = plan.ports.map((port, index) => new PortControl(this, port, index));
    this.ports = this.controls.map((control) => new Port(control));
    this.#watchdog = new Watchdog(this.lcore, this.controls);
    this.clock = config.ptp ? new ClockControl(this.mailbox, plan.timebase) : undefined;
  }

  get ptp(): PtpClock {
    if (!this.clock) throw new RangeError("the PTP clock needs the ptp option");
    this.#ptp ??= new PtpClock(this.clock, this.controls[0] as PortControl);
    return this.#ptp;
  }

  /** With a watchdog, an operation that finds the device lost is run again after a recovery. */
  inTurn<T>(operation: () => Promise<T>): Promise<T> {
    return this.#enqueue(() => this.#persist(operation, false));
  }

  /** Resets the function and brings every port up as the application last had it. Packets in the rings are dropped and counted. */
  start(): Promise<void> {
    return this.#enqueue(() => this.#persist(async () => {}, true));
  }

  /** Sets the watchdog's timeout. With 0 the driver never recovers by itself. */
  recoverAfter(millis: number): void {
    this.#watchdog.millis = millis;
    this.mailbox.patienceMillis = millis || Number.POSITIVE_INFINITY;
  }

  /** Starts a recovery if one is needed. Queues that another thread drives cannot be taken from it, so it waits for those. */
  checkHealth(): void {
    if (this.#watchdog.millis === 0 || this.#turnsWaiting > 0 || this.#isStopped || !this.negotiated) return;
    for (const pair of this.controls.flatMap(({ pairs }) => pairs)) {
      pair.reclaim?.();
      if (pair.refusal) return;
    }
    this.mailbox.drain();
    this.#isLost ||= this.mailbox.wasReset || this.#watchdog.hasExpired();
    // If it fails, the function is still lost at the next check.
    if (this.#isLost) this.inTurn(async () => {}).catch(() => {});
  }

  adopt(negotiated: Negotiated): void {
    this.negotiated = negotiated;
    this.lcore.packetTypes = negotiated.packetTypes;
  }

  /** For good, when the NIC closes. */
  stop(): Promise<void> {
    return this.inTurn(async () => {
      for (const control of this.controls) await control.stop();
      this.#isStopped = true;
    });
  }

  /** Makes every queue and port throw this, and wakes whoever awaits packets. */
  refuse(reason: Error): void {
    this.refusal = reason;
    for (const pair of this.controls.flatMap(({ pairs }) => pairs)) {
      pair.refusal = reason;
      pair.line.rouse();
    }
  }

  /** Buffers that are in rings or bursts. Exact only while no other thread is driving queues. */
  buffersInUse(): number {
    return this.pool.inUse;
  }

  /** In strict mode: how many buffers have been written to after they were sent or freed, since the last call. */
  takeStaleWrites(): number {
    const known = this.#knownStaleWrites;
    this.lcore.reap();
    this.lcore.exports.checkSeals(this.lcore.address);
    this.#knownStaleWrites = this.pool.staleWrites;
    return this.#knownStaleWrites - known;
  }

  #enqueue<T>(turn: () => Promise<T>): Promise<T> {
    this.#turnsWaiting++;
    const result = this.#turn
      .then(turn)
      .catch((error: unknown) => Promise.reject(forUsers(error)))
      .finally(() => this.#turnsWaiting--);
    this.#turn = result.catch(() => {});
    return result;
  }

  async #persist<T>(operation: () => Promise<T>, startsAfresh: boolean): Promise<T> {
    for (let attempt = 1; ; attempt++) {
      if (this.refusal) throw this.refusal;
      if (this.#isStopped) throw nicClosed();
      try {
        if (this.#isLost || startsAfresh) await this.#bringUp();
        return await operation();
      } catch (error) {
        if (!(error instanceof DeviceLostError) || this.#watchdog.millis === 0) throw error;
        this.#isLost = true;
        if (attempt === RECOVERY_ATTEMPTS) throw error;
      }
    }
  }

  async #bringUp(): Promise<void> {
    for (const control of this.controls) control.assertHome(control.all);
    await this.#reset();
    this.mailbox.open();
    // A VF that could not be reset lets go of its rings here.
    const negotiated = await negotiate(this.mailbox, this.config);
    for (const control of this.controls) await control.abandon();
    this.adopt(negotiated);
    for (const control of this.controls) await control.start(negotiated);
    await this.clock?.start((this.controls[0] as PortControl).vport.grant.vportId);
    if (this.#isLost) this.recoveries++;
    this.#isLost = false;
    this.#watchdog.restart();
  }

  async #reset(): Promise<void> {
    const { bus, mailbox } = this;
    const isAsked = bus.kind === "vf" && this.negotiated !== undefined && !mailbox.wasReset;
    if (bus.kind === "pf") bus.writeRegister(Register.PFGEN_CTRL, Register.PFGEN_CTRL_PFSWR);
    else if (isAsked) mailbox.send(Op.RESET_VF, new Uint8Array());
    const state = (): number => bus.readRegister(registersOf(bus.kind).resetState) & Register.PFGEN_RSTAT_PFR_STATE_M;
    const isDone = (): boolean => state() !== ResetState.RESETTING && (!isAsked || mailbox.wasReset);
    if (!(await waitUntil(this.instance, RESET_MILLIS, isDone)) && state() === ResetState.RESETTING) {
      throw new DeviceLostError("the device did not come out of reset");
    }
  }

  #takeEvent(payload: Uint8Array): void {
    if (payload.length < VirtchnlEvent.bytes) return;
    const { event, vportId, linkStatus } = readStruct(VirtchnlEvent, payload);
    const control = this.controls.find(({ vport }) => vport?.grant.vportId === vportId);
    if (control && event === Virtchnl.EVENT_LINK_CHANGE) control.linkUp = linkStatus !== 0;
  }
}
