/** A first-in, first-out list for one thread. `Array.shift` copies a long array on every call. */
export class Deque<T> {
  #front: T[] = [];
  #back: T[] = [];

  get length(): number {
    return this.#front.length + this.#back.length;
  }

  get first(): T | undefined {
    return this.#front.length > 0 ? this.#front[this.#front.length - 1] : this.#back[0];
  }

  push(item: T): void {
    this.#back.push(item);
  }

  unshift(item: T): void {
    this.#front.push(item);
  }

  shift(): T | undefined {
    if (this.#front.length === 0 && this.#back.length > 0) {
      [this.#front, this.#back] = [this.#back.reverse(), this.#front];
    }
    return this.#front.pop();
  }
}
