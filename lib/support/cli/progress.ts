import { writeAll } from "./stdio.ts";

const BAR_CELLS = 24;
const REDRAW_MS = 100;
const PLAIN_LINE_MS = 10_000;

/** Where progress goes. */
export interface Display {
  isTerminal(): boolean;
  writeSync(bytes: Uint8Array): number;
}

export function formatDuration(seconds: number): string {
  const whole = Math.round(seconds);
  return whole < 60 ? `${whole} s` : `${Math.floor(whole / 60)} min ${whole % 60} s`;
}

/** A bar with the time left on a terminal, and elsewhere a plain line now and then. No colour. */
export class Progress implements Disposable {
  readonly #label: string;
  readonly #total: number;
  readonly #display: Display;
  readonly #terminal: boolean;
  #first: { done: number; at: number } | undefined;
  #shownAt = performance.now();

  constructor(label: string, total: number, display: Display = Deno.stderr) {
    this.#label = label.replace(/\p{Cc}/gu, " ").slice(0, 28);
    this.#total = total;
    this.#display = display;
    this.#terminal = display.isTerminal();
  }

  update(done: number): void {
    const now = performance.now();
    const first = this.#first ??= { done, at: now };
    if (now - this.#shownAt < (this.#terminal ? REDRAW_MS : PLAIN_LINE_MS)) return;
    this.#shownAt = now;
    const share = Math.min(1, done / this.#total || 0);
    const percent = `${Math.floor(100 * share)}%`;
    const leftMs = (now - first.at) * Math.max(0, this.#total - done) / (done - first.done);
    const left = Number.isFinite(leftMs) ? `, ${formatDuration(leftMs / 1000)} left` : "";
    const bar = "#".repeat(Math.round(share * BAR_CELLS)).padEnd(BAR_CELLS, "-");
    this.#write(
      this.#terminal
        ? `\r\x1b[K${this.#label} [${bar}] ${percent}${left}`
        : `${this.#label}: ${percent}${left}\n`,
    );
  }

  [Symbol.dispose](): void {
    if (this.#terminal) this.#write("\r\x1b[K");
  }

  #write(text: string): void {
    writeAll(this.#display, new TextEncoder().encode(text));
  }
}
