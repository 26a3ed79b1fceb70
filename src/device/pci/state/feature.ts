/** DEVICE_FEATURE, in vfio-user's layout: lists and bitmaps follow their struct, where Linux has a pointer. */
import { defineStruct } from "../../../abi/layout.js";
import { join } from "../../../abi/lists.js";
import { DeviceError } from "../../../engine/errors.js";
import { ensure } from "../../../engine/validation.js";
import { bitmapBytes, checkRangeCount, type DirtyLog } from "../dirty-log.js";
import { migrationOf } from "./machine.js";
import type { Migratable } from "./save.js";

export const Feature = {
  VF_TOKEN: 0,
  MIGRATION: 1,
  MIGRATION_STATE: 2,
  LOGGING_START: 6,
  LOGGING_STOP: 7,
  LOGGING_REPORT: 8,
  STOP_COPY_SIZE: 9,
} as const;
export const FeatureFlag = { INDEX_MASK: 0xffff, GET: 1 << 16, SET: 1 << 17, PROBE: 1 << 18 } as const;

const Header = defineStruct("the feature header", {}, 8, { argsz: [0, "u32"], flags: [4, "u32"] });
const Token = defineStruct("the VF token", {}, 16, { token: [0, 16] });
const Wide = defineStruct("a 64-bit value", {}, 8, { value: [0, "u64"] });
const State = defineStruct("the migration state", {}, 8, { state: [0, "u32"], descriptor: [4, "u32"] });
const Logging = defineStruct("the logging request", {}, 16, { pageSize: [0, "u64"], count: [8, "u32"] });
const Range = defineStruct("a logging range", {}, 16, { iova: [0, "u64"], length: [8, "u64"] });
const Report = defineStruct("the report request", {}, 24, {
  iova: [0, "u64"],
  length: [8, "u64"],
  pageSize: [16, "u64"],
});
/** The state's bytes do not come through a file descriptor. */
const NO_DESCRIPTOR = 0xffff_ffff;

export interface FeatureHost extends Migratable {
  readonly dirtyLog: DirtyLog;
  readonly onToken: ((token: Uint8Array) => void) | undefined;
}

/** `room` is what the caller has for the reply's data. An operation refuses before it changes anything. */
type Operation = (data: Uint8Array, room: number) => Uint8Array;

function read<T>(
  layout: { name: string; bytes: number; decode(source: Uint8Array, start: number): T },
  data: Uint8Array,
  start = 0,
): T {
  ensure(data.length >= start + layout.bytes, `${layout.name} is cut short`);
  return layout.decode(data, start);
}

function fit(bytes: number, room: number): void {
  ensure(bytes <= room, `the reply has ${bytes} bytes of data, and argsz leaves room for ${room}`);
}

function answer(reply: () => Uint8Array): Operation {
  return (_: Uint8Array, room: number): Uint8Array => {
    const data = reply();
    fit(data.length, room);
    return data;
  };
}

function startLogging(dirtyLog: DirtyLog, data: Uint8Array): Uint8Array {
  const { count } = read(Logging, data);
  checkRangeCount(count);
  const ranges = Array.from({ length: count }, (_, at) => read(Range, data, Logging.bytes + at * Range.bytes));
  return join([
    Logging.encode({ pageSize: dirtyLog.start(ranges), count }),
    ...ranges.map((range) => Range.encode(range)),
  ]);
}

function report(dirtyLog: DirtyLog, data: Uint8Array, room: number): Uint8Array {
  const request = read(Report, data);
  fit(Report.bytes + bitmapBytes(request.length, request.pageSize), room);
  return join([Report.encode(request), dirtyLog.report(request.iova, request.length, request.pageSize)]);
}

function featuresOf(host: FeatureHost): Record<number, { get?: Operation; set?: Operation } | undefined> {
  const { dirtyLog, onToken } = host;
  const migration = migrationOf(host);
  const state = (): Uint8Array => State.encode({ state: migration.state, descriptor: NO_DESCRIPTOR });
  const nothing = new Uint8Array();
  return {
    [Feature.VF_TOKEN]: onToken && {
      set: (data: Uint8Array): Uint8Array => {
        onToken(read(Token, data).token);
        return nothing;
      },
    },
    [Feature.MIGRATION]: { get: answer(() => Wide.encode({ value: BigInt(migration.flags) })) },
    [Feature.MIGRATION_STATE]: {
      get: answer(state),
      set: (data: Uint8Array): Uint8Array => {
        migration.setState(read(State, data).state);
        return state();
      },
    },
    [Feature.LOGGING_START]: { set: (data: Uint8Array): Uint8Array => startLogging(dirtyLog, data) },
    [Feature.LOGGING_STOP]: {
      set: (): Uint8Array => {
        dirtyLog.stop();
        return nothing;
      },
    },
    [Feature.LOGGING_REPORT]: { get: (data: Uint8Array, room: number): Uint8Array => report(dirtyLog, data, room) },
    [Feature.STOP_COPY_SIZE]: { get: answer(() => Wide.encode({ value: BigInt(migration.stopCopyBytes()) })) },
  };
}

/** Request and reply both start with `argsz` and `flags`. The workers are quiet. */
export function serveFeature(host: FeatureHost, request: Uint8Array): Uint8Array {
  const { argsz, flags } = read(Header, request);
  const { INDEX_MASK, GET, SET, PROBE } = FeatureFlag;
  ensure(argsz >= Header.bytes, `argsz is ${argsz}, less than the header's ${Header.bytes} bytes`);
  ensure(!(flags & ~(INDEX_MASK | GET | SET | PROBE)), `the feature flags 0x${flags.toString(16)} have an unknown bit`);
  ensure(flags & PROBE || !(flags & GET && flags & SET), "GET and SET go together only with PROBE");
  const index = flags & INDEX_MASK;
  const feature = featuresOf(host)[index];
  if (!feature) throw new DeviceError("ENOTTY", `there is no feature ${index}`);
  ensure(!(flags & GET) || feature.get, `feature ${index} has no GET`);
  ensure(!(flags & SET) || feature.set, `feature ${index} has no SET`);
  ensure(flags & (GET | SET | PROBE), "the feature flags name no operation");
  const operation = flags & PROBE ? undefined : feature[flags & GET ? "get" : "set"];
  // A plain copy: slices of a Node buffer would be views of it.
  const data = new Uint8Array(request.subarray(Header.bytes, argsz));
  const reply = operation?.(data, argsz - Header.bytes) ?? new Uint8Array();
  return join([Header.encode({ argsz: Header.bytes + reply.length, flags }), reply]);
}
