const CLEAR_LINE = "\r\x1b[K";

/** One line of standard error that is written again and again. It leaves no trace, and shows only on a terminal. */
export class LiveLine {
  readonly isShown = process.stderr.isTTY === true;
  #hasText = false;

  show(text: string): void {
    if (!this.isShown) return;
    // A line that wrapped could not be cleared.
    process.stderr.write(CLEAR_LINE + text.slice(0, (process.stderr.columns || Number.POSITIVE_INFINITY) - 1));
    this.#hasText = true;
  }

  clear(): void {
    if (this.#hasText) process.stderr.write(CLEAR_LINE);
    this.#hasText = false;
  }
}
