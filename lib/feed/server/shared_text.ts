/** A short text in shared memory, written once: its length, then its UTF-16 units. */
export class SharedText {
  readonly #units: Uint16Array;

  constructor(buffer: SharedArrayBuffer, start: number, end: number) {
    this.#units = new Uint16Array(buffer, start, (end - start) / 2);
  }

  /** Keeps as much of `text` as there is room for. */
  write(text: string): void {
    const length = this.#units[0] = Math.min(text.length, this.#units.length - 1);
    for (let i = 0; i < length; i++) this.#units[1 + i] = text.charCodeAt(i);
  }

  read(): string {
    return String.fromCharCode(...this.#units.subarray(1, 1 + this.#units[0]));
  }
}
