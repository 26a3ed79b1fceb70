export const BYTE_BITS = 8;
export const MILLIS_PER_SECOND = 1000;
export const NANOS_PER_MICRO = 1000;
export const NANOS_PER_MILLI = 1e6;
export const NANOS_PER_SECOND = 1e9;
