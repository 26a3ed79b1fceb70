// The last 18 bytes of a test frame's payload. There they are found whatever a device does to the headers.
//
//   bytes 0-1  a generated frame's count of fill bytes, or the word that keeps a captured frame's checksums right
//   bytes 2-9  the identity: the sequence number, under a 16-bit stream
//   bytes 10-17  the seal: the time at which the frame was due, under a 16-bit hash of that and the identity
//
// All are little-endian.
import { Fill } from "./fill";

const VALUE_BITS: u64 = 48;
const VALUE_MASK: u64 = (1 << VALUE_BITS) - 1;
const IDENTITY: u32 = 2;
const SEAL: u32 = 10;
/** Any two large odd numbers would do: a product's top bits depend on all the bits below. */
const FIRST_FACTOR: u64 = 0x9e37_79b9_7f4a_7c15;
const SECOND_FACTOR: u64 = 0xd6e8_feb8_6659_fd93;

@unmanaged
export class Signature {
  @inline static at(address: usize): Signature {
    return changetype<Signature>(address);
  }

  @inline static identityOf(stream: u32, sequence: u64): u64 {
    return ((<u64>stream) << VALUE_BITS) | sequence;
  }

  @inline static sealOf(identity: u64, due: u64): u64 {
    const time = due & VALUE_MASK;
    return ((((identity * FIRST_FACTOR) ^ time) * SECOND_FACTOR) & ~VALUE_MASK) | time;
  }

  /** Their part in an Internet checksum. */
  @inline static sumOf(identity: u64, seal: u64): u64 {
    return <u64>(<u32>identity) + (identity >> 32) + <u64>(<u32>seal) + (seal >> 32);
  }

  @inline get address(): usize {
    return changetype<usize>(this);
  }

  @inline get fillBytes(): u32 {
    return load<u16>(this.address);
  }

  @inline get identity(): u64 {
    return load<u64>(this.address, IDENTITY);
  }

  @inline get seal(): u64 {
    return load<u64>(this.address, SEAL);
  }

  @inline get stream(): u32 {
    return <u32>(this.identity >> VALUE_BITS);
  }

  @inline get sequence(): u64 {
    return this.identity & VALUE_MASK;
  }

  @inline get isWhole(): bool {
    return this.isSealedFor(this.identity);
  }

  @inline isSealedFor(identity: u64): bool {
    return Signature.sealOf(identity, this.seal) === this.seal;
  }

  /** `data` is where the frame starts. */
  @inline hasIntactFill(data: usize): bool {
    const bytes = this.fillBytes;
    return bytes === 0 || (bytes <= this.address - data && Fill.isIntact(this.address - bytes, this.address));
  }

  /** The time wraps after 78 hours, which no latency reaches. */
  @inline latencyAt(now: u64): u64 {
    return (now - this.seal) & VALUE_MASK;
  }

  @inline write(firstWord: u32, identity: u64, seal: u64): void {
    store<u16>(this.address, firstWord);
    store<u64>(this.address, identity, IDENTITY);
    store<u64>(this.address, seal, SEAL);
  }
}
