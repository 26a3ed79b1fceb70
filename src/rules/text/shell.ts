/** What a shell, an editor or a web page has put around a command's words. Nothing is expanded or run. */

/** Web pages and word processors put these for "-", and hide the others between letters. */
const DASHES = /[\u2010-\u2015\u2212]/g;
const INVISIBLE = /[\u00ad\u200b-\u200f\u2060]/g;
const QUOTED = /^["'\u2018\u201c](.+)["'\u2019\u201d]$/;
/** "$", "user@host:~$" and "[root@host ~]#". A lone "#" starts a comment. */
const PROMPT = /^\s*(\$|[\w.-]+@[\w.-]+:\S*[$#]|\[[\w.-]+@[^\]]*\][$#])(?=\s|$)/;
/** Around a block of code in Markdown. */
const FENCE = /^\s*```\w*\s*$/;
const COMMENT = /(?<=^|[\s;])#/;
const SEPARATOR = /;|&&/;

/** One line of text, taken apart. */
export interface ShellLine {
  /** The words of each command on it. Only the first can continue the line before. */
  readonly commands: readonly (readonly string[])[];
  /** It ends in a backslash. */
  readonly isContinued: boolean;
  /** What follows "#". */
  readonly comment: string | undefined;
}

export function splitLines(text: string): string[] {
  return text.split(/\r\n|[\n\r\u2028\u2029]/);
}

export function splitWords(text: string): string[] {
  const words = text.replace(INVISIBLE, "").replace(DASHES, "-").match(/\S+/g) ?? [];
  // The words are shown in messages, where a control character could drive a terminal.
  return words.map((word) => word.replace(QUOTED, "$1").replace(/\p{C}/gu, "?"));
}

export function readShellLine(line: string): ShellLine {
  const typed = line.replace(FENCE, "").replace(PROMPT, "");
  const commentAt = typed.search(COMMENT);
  const code = (commentAt < 0 ? typed : typed.slice(0, commentAt)).trimEnd();
  const isContinued = code.endsWith("\\");
  const commands = (isContinued ? code.slice(0, -1) : code).split(SEPARATOR).map(splitWords);
  return { commands, isContinued, comment: commentAt < 0 ? undefined : typed.slice(commentAt + 1) };
}
