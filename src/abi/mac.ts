/** A MAC address is held as the number that its six bytes make in memory, first byte lowest. */
export type Mac = number;

export const MAC_BYTES = 6;
const BYTE_VALUES = 256;

export function macFromBytes(bytes: Uint8Array): Mac {
  return bytes.reduceRight((mac, byte) => mac * BYTE_VALUES + byte, 0);
}

export function macToBytes(mac: Mac): Uint8Array {
  return Uint8Array.from({ length: MAC_BYTES }, (_, at) => Math.floor(mac / BYTE_VALUES ** at) % BYTE_VALUES);
}

export function formatMac(mac: Mac): string {
  return Array.from(macToBytes(mac), (byte) => byte.toString(16).padStart(2, "0")).join(":");
}

/** Takes either case, colons or dashes, and as `ip` does, bytes without their leading zero. */
export function parseMac(text: string): Mac {
  if (!/^[0-9a-f]{1,2}([:-])[0-9a-f]{1,2}(\1[0-9a-f]{1,2}){4}$/i.test(text)) {
    throw new RangeError(`${JSON.stringify(text)} is not a MAC address such as 02:00:00:00:00:01`);
  }
  return macFromBytes(Uint8Array.from(text.split(/[:-]/), (byte) => Number.parseInt(byte, 16)));
}

export function isGroupMac(mac: Mac): boolean {
  return mac % 2 === 1;
}
