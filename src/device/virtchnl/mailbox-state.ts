import { fromBase64, toBase64 } from "../../saved-state/values.js";
import type { SavedFunction } from "../pci/state/schema.js";
import type { Mailbox } from "./mailbox.js";

export function saveMailbox({ registers, waiting }: Mailbox): SavedFunction["mailbox"] {
  return {
    registers: { ...registers },
    waiting: waiting.map(({ op, status, parameter, cookie, payload }) => ({
      op,
      status,
      parameter,
      cookie,
      payload: toBase64(payload),
    })),
  };
}

export function loadMailbox(mailbox: Mailbox, { registers, waiting }: SavedFunction["mailbox"]): void {
  mailbox.registers = { ...registers };
  mailbox.waiting = waiting.map((message) => ({ ...message, payload: fromBase64(message.payload) }));
}
