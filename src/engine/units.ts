export const MILLIS_PER_SECOND = 1000;
export const NANOS_PER_MICRO = 1000;
export const NANOS_PER_SECOND = 1e9;
