/** The errors that the device and the driver both give to users. */

/** Why the card refused, by the name of a Linux errno. */
export type Errno =
  | "EACCES"
  | "EBUSY"
  | "EEXIST"
  | "EINVAL"
  | "EIO"
  | "ENOENT"
  | "ENOMSG"
  | "ENOSPC"
  | "ENOTTY"
  | "ENXIO"
  | "EPERM"
  | "ERANGE"
  | "ESRCH";

/** The card refused, with the errno that VFIO or the mailbox gives. */
export class DeviceError extends Error {
  /** Always "DeviceError". */
  override readonly name = "DeviceError";
  /** The reason, for a program to test. */
  readonly code: Errno;

  /** @internal */
  constructor(code: Errno, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

/**
 * Why something cannot be used: the NIC is "closed" or has "migrated", the VF was "removed", the device is "lost", the
 * queue is "shared" with another thread, or that thread has "detached" from it.
 */
export type UnavailableCode = "closed" | "migrated" | "removed" | "lost" | "shared" | "detached";

/** A NIC, a VF or a queue cannot be used here. This is for good, except that a "shared" queue works again once it is back. */
export class UnavailableError extends Error {
  /** Always "UnavailableError". */
  override readonly name = "UnavailableError";
  /** The reason, for a program to test. */
  readonly code: UnavailableCode;

  /** @internal */
  constructor(code: UnavailableCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

/** @internal */
export function nicClosed(): UnavailableError {
  return new UnavailableError("closed", "the NIC is closed");
}

/** @internal Under jest, the errors that Node's own modules throw are of another realm and fail `instanceof`. */
export function isError(value: unknown): value is Error {
  return value instanceof Error || /^\[object (Error|DOMException)]$/.test(Object.prototype.toString.call(value));
}

/** @internal For whatever was thrown. */
export function messageOf(error: unknown): string {
  return isError(error) ? error.message : String(error);
}

/** @internal The `code` of one of Node's errors, such as "ENOENT". */
export function codeOf(error: unknown): unknown {
  return isError(error) ? (error as { code?: unknown }).code : undefined;
}
