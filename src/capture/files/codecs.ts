import type { Transform } from "node:stream";
import zlib from "node:zlib";

/** Node has Zstandard from 22.15 on. */
interface Zstd {
  createZstdCompress?(): Transform;
  createZstdDecompress?(): Transform;
}

export const { createZstdCompress, createZstdDecompress } = zlib as Zstd;

/** Captures are large, and the best compression takes five times as long for a few per cent. */
export function createGzip(): Transform {
  return zlib.createGzip({ level: zlib.constants.Z_BEST_SPEED });
}

export const { createGunzip } = zlib;
