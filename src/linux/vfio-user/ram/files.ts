/** The files that hold a guest's RAM, and what they must be like. */
import { type BigIntStats, fstatSync, readFileSync, readlinkSync, statfsSync } from "node:fs";
import { PAGE_BYTES } from "../../../device/pci/dma.js";
import { canShrink, isOpenForWriting } from "../../shared-file.js";
import { invalid } from "../protocol.js";

export const SHARE_RAM = "give QEMU -object memory-backend-memfd,id=ram,size=SIZE,share=on -machine memory-backend=ram";
const HUGETLBFS_MAGIC = 0x9584_58f6;

/** An open file that a client has sent. */
export interface RamFile {
  readonly fd: number;
  /** Equal for two descriptors that can stand in for each other. */
  readonly key: string;
  /** Whole pages only. */
  readonly bytes: number;
  /** More than PAGE_BYTES on hugetlbfs. */
  readonly pageBytes: number;
  readonly isWritable: boolean;
}

function keyOf(fd: number, { dev, ino, size }: BigIntStats): string {
  return `${dev}:${ino}:${size}:${isOpenForWriting(fd)}`;
}

/** Tells cheaply whether a descriptor is that of a known file. Behind an IOMMU, one comes with every packet's buffer. */
export function fileKey(fd: number): string {
  return keyOf(fd, fstatSync(fd, { bigint: true }));
}

/** QEMU sends the file even with `share=off`, when the guest's writes never reach it. Only its own maps tell. */
function isMappedPrivately(pid: number, inode: bigint, path: string): boolean {
  let maps: string;
  try {
    maps = readFileSync(`/proc/${pid}/maps`, "utf8");
  } catch {
    return false;
  }
  const lines = [...maps.matchAll(new RegExp(`^\\S+ rw.([ps]) \\S+ \\S+ ${inode} +(.*)$`, "gm"))];
  const kinds = lines.flatMap(([, kind, name]) => (name === path ? [kind] : []));
  return kinds.length > 0 && kinds.every((kind) => kind === "p");
}

/** Refuses a file that cannot serve as a guest's RAM, and says what to change. */
export function examineFile(fd: number, clientPid: number, mayShrink: boolean): RamFile {
  const link = `/proc/self/fd/${fd}`;
  const status = fstatSync(fd, { bigint: true });
  if (!status.isFile()) throw invalid(`guest RAM must be a memfd or a regular file, and this is ${readlinkSync(link)}`);
  if (!mayShrink && canShrink(fd)) {
    throw invalid(
      "guest RAM is not sealed against shrinking, and a file that shrank would end every guest's card; " +
        `${SHARE_RAM}, or give the server --unsealed-ram`,
    );
  }
  if (isMappedPrivately(clientPid, status.ino, readlinkSync(link))) {
    throw invalid(`guest RAM is not shared; ${SHARE_RAM}`);
  }
  const { type, bsize } = statfsSync(link);
  const pageBytes = type === HUGETLBFS_MAGIC ? bsize : PAGE_BYTES;
  const bytes = Number(status.size - (status.size % BigInt(pageBytes)));
  if (bytes === 0) throw invalid(`a file of ${status.size} bytes holds no whole page`);
  return { fd, key: keyOf(fd, status), bytes, pageBytes, isWritable: isOpenForWriting(fd) };
}
