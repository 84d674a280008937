/** A member of at most one {@linkcode LinkedList}. */
export interface ListNode<T> {
  previous: T | undefined;
  next: T | undefined;
}

/** A first-in, first-out list for one thread, from the middle of which a member can leave at once. */
export class LinkedList<T extends ListNode<T>> {
  first: T | undefined;
  length = 0;
  #last: T | undefined;

  push(node: T): void {
    this.#insert(node, this.#last, undefined);
  }

  unshift(node: T): void {
    this.#insert(node, undefined, this.first);
  }

  has(node: T): boolean {
    return node.previous !== undefined || this.first === node;
  }

  remove(node: T): void {
    const { previous, next } = node;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    node.previous = node.next = undefined;
    this.length--;
  }

  #insert(node: T, previous: T | undefined, next: T | undefined): void {
    node.previous = previous;
    node.next = next;
    if (previous) previous.next = node;
    else this.first = node;
    if (next) next.previous = node;
    else this.#last = node;
    this.length++;
  }
}
