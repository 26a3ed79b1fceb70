/** The XDP program that gives an interface's frames to our sockets. It has six instructions, so no compiler is needed. */
import { attempt, check, libc, pin, pointerTo } from "../system.js";

const SYS_BPF = 321;
const Command = { MAP_CREATE: 0, MAP_UPDATE_ELEM: 2, PROG_LOAD: 5, LINK_CREATE: 28 } as const;
const BPF_MAP_TYPE_XSKMAP = 17;
const BPF_PROG_TYPE_XDP = 6;
const BPF_XDP = 37;
const BPF_F_XDP_HAS_FRAGS = 1 << 5;
const XDP_FLAGS = { SKB_MODE: 2, DRV_MODE: 4 } as const;
const XDP_PASS = 2;
const BPF_PSEUDO_MAP_FD = 1;
const BPF_FUNC_REDIRECT_MAP = 51;
/** In `struct xdp_md`. */
const RX_QUEUE_INDEX = 16;
/** RFC 9669, section 5. */
const Opcode = { LOAD_WORD: 0x61, LOAD_WIDE: 0x18, MOVE: 0xb7, CALL: 0x85, EXIT: 0x95 } as const;
const WORD_BYTES = 4;
/** In the words of BPF_PROG_LOAD's attributes: those between the licence and the flags, and between those and the attach type. */
const UNUSED_WORDS = { log: 5, name: 5 } as const;

/** Its two words: RFC 9669, section 3. */
function instruction(opcode: number, { to = 0, from = 0, offset = 0, value = 0 }): number[] {
  return [opcode | (to << 8) | (from << 12) | (offset << 16), value];
}

/** `return bpf_redirect_map(map, context->rx_queue_index, XDP_PASS)` */
function assemble(map: number): Int32Array {
  return Int32Array.from([
    ...instruction(Opcode.LOAD_WORD, { to: 2, from: 1, offset: RX_QUEUE_INDEX }),
    ...instruction(Opcode.LOAD_WIDE, { to: 1, from: BPF_PSEUDO_MAP_FD, value: map }),
    ...instruction(0, {}),
    ...instruction(Opcode.MOVE, { to: 3, value: XDP_PASS }),
    ...instruction(Opcode.CALL, { value: BPF_FUNC_REDIRECT_MAP }),
    ...instruction(Opcode.EXIT, {}),
  ]);
}

/** `union bpf_attr` is given as words, of which a pointer takes two. */
function bpf(command: number, ...fields: (number | ArrayBufferView)[]): number {
  const words = Uint32Array.from(fields.flatMap((field) => (typeof field === "number" ? field : pointerTo(field))));
  return libc().syscall(SYS_BPF, command, pin(words), words.byteLength, 0, 0);
}

function zeros(count: number): number[] {
  return new Array<number>(count).fill(0);
}

/**
 * Sends the frames of each Rx queue to its socket, and passes each descriptor that it opens to `keep`. The program
 * leaves the interface when those are closed, however the process ends.
 */
export function attachProgram(
  index: number,
  sockets: readonly number[],
  hasChains: boolean,
  keep: (fd: number) => number,
): void {
  const run = (action: string, ...call: Parameters<typeof bpf>): number => check(() => bpf(...call), action);
  const map = keep(
    run("create a BPF map", Command.MAP_CREATE, BPF_MAP_TYPE_XSKMAP, WORD_BYTES, WORD_BYTES, sockets.length),
  );
  for (const [queue, socket] of sockets.entries()) {
    run("fill a BPF map", Command.MAP_UPDATE_ELEM, map, 0, Int32Array.of(queue), Int32Array.of(socket));
  }
  const code = assemble(map);
  const flags = hasChains ? BPF_F_XDP_HAS_FRAGS : 0;
  const rest = [...zeros(UNUSED_WORDS.log), flags, ...zeros(UNUSED_WORDS.name), BPF_XDP];
  const licence = Buffer.from("MIT\0");
  const program = keep(
    run("load the XDP program", Command.PROG_LOAD, BPF_PROG_TYPE_XDP, code.length / 2, code, licence, ...rest),
  );
  const native = attempt(() => bpf(Command.LINK_CREATE, program, index, BPF_XDP, XDP_FLAGS.DRV_MODE));
  // For a driver that has no XDP, Linux runs the program itself.
  keep(
    native >= 0
      ? native
      : run("attach the XDP program", Command.LINK_CREATE, program, index, BPF_XDP, XDP_FLAGS.SKB_MODE),
  );
}
