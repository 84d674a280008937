/**
 * One thread's view of a store: an instance of the kernel, and what the kernel leaves to its host.
 * There is no lock here; callers keep threads apart.
 *
 * A WebAssembly memory ends at 4 GiB, too little for the largest limit and its tables. Such a store
 * has an annex: a second memory, with the same allocator, that holds only the tails of bodies.
 */
import {
  CACHE_LINE_BYTES,
  CELL_NEXT,
  DIRECTORY,
  DIRECTORY_END,
  HEAD_BODY,
  HEAD_BODY_BYTES,
  HEAD_LENGTH,
  HEAD_OLDER,
  IN_ANNEX,
  SHARD_KEYS,
  SHARD_POSTS,
  SHARD_TABLE,
  SLOT_BYTES,
  SLOT_KEY,
  SLOT_POST,
  WORK_END,
} from "../kernel/layout.ts";
import { readTimestamp } from "../protocol/request.ts";
import { Chains, STAGING_BYTES } from "./chains.ts";
import { instantiate, type Kernel, type KernelImports } from "./kernel.ts";

/** A memory, and where its cells start. */
export interface Arena {
  readonly memory: WebAssembly.Memory;
  readonly cells: number;
}

export interface StoreState {
  readonly module: WebAssembly.Module;
  readonly near: Arena;
  readonly annex: Arena | undefined;
  readonly maxBytes: number;
  readonly threads: number;
  /** The part of the near memory that is left to the host. */
  readonly hostStart: number;
  readonly hostBytes: number;
}

export const WORKSPACE_BYTES = WORK_END + STAGING_BYTES;

export function workspaceOf(thread: number): number {
  return DIRECTORY_END + thread * WORKSPACE_BYTES;
}

export function feedFullMessage(maxBytes: number): string {
  return `the feed is at its memory limit of ${maxBytes} bytes`;
}

function outOfRoom(): never {
  throw new RangeError("the feed's memory is full, although the feed is within its limit");
}

export class Store {
  readonly kernel: Kernel;
  readonly bytes: Uint8Array;
  readonly view: DataView;
  readonly workspace: number;
  readonly maxBytes: number;
  /** Called when the kernel has filled an output buffer. */
  flush: KernelImports["flush"] = outOfRoom;
  readonly #near: Chains;
  readonly #annex: Chains | undefined;
  #body = new Uint8Array(256);

  /** `thread` picks a workspace, which no other thread may use at the same time. */
  constructor({ module, near, annex, maxBytes }: StoreState, thread: number) {
    const workspace = this.workspace = workspaceOf(thread);
    const host = this.#host();
    this.maxBytes = maxBytes;
    this.bytes = new Uint8Array(near.memory.buffer);
    this.view = new DataView(near.memory.buffer);
    this.kernel = instantiate(module, near.memory, workspace, host);
    this.#near = new Chains(this.kernel, near.memory, workspace + WORK_END);
    if (annex) {
      const kernel = instantiate(module, annex.memory, workspace, host);
      this.#annex = new Chains(kernel, annex.memory, workspace + WORK_END);
    }
  }

  /** The number of posts. */
  get size(): number {
    return this.#total(SHARD_POSTS);
  }

  /** Charges for a post if the limit allows it, and returns whether it did. */
  tryCharge(bytes: number): boolean {
    if (this.kernel.charged() + bytes > this.maxBytes) return false;
    this.kernel.charge(bytes);
    return true;
  }

  /** Adds a post that has been charged for. */
  add(timestamp: number, body: Uint8Array): void {
    const staging = this.workspace + WORK_END;
    let tail = 0;
    if (body.length > HEAD_BODY_BYTES) {
      const rest = body.subarray(HEAD_BODY_BYTES);
      if (this.kernel.isSpilling()) tail = this.#writeToAnnex(rest);
      tail ||= this.#near.write(rest) || outOfRoom();
    }
    this.bytes.set(body.subarray(0, HEAD_BODY_BYTES), staging);
    this.kernel.addPost(timestamp, staging, body.length, tail);
  }

  /** Visits the posts as a FEED lists them, with no copy of them all. `body` is lent for the call. */
  forEach(visit: (timestamp: number, body: Uint8Array) => void): void {
    const timestamps = this.#timestamps().sort();
    for (let i = timestamps.length - 1; i >= 0; i--) {
      let post = this.kernel.newestPost(timestamps[i]) >>> 0;
      for (; post !== 0; post = this.#word(post + HEAD_OLDER)) {
        visit(timestamps[i], this.#readBody(post));
      }
    }
  }

  #word(address: number): number {
    return this.view.getUint32(address, true);
  }

  #total(field: number): number {
    let total = 0;
    for (let shard = DIRECTORY; shard < DIRECTORY_END; shard += CACHE_LINE_BYTES) {
      total += this.#word(shard + field);
    }
    return total;
  }

  #timestamps(): Float64Array {
    const timestamps = new Float64Array(this.#total(SHARD_KEYS));
    let count = 0;
    for (let shard = DIRECTORY; shard < DIRECTORY_END; shard += CACHE_LINE_BYTES) {
      const end = count + this.#word(shard + SHARD_KEYS);
      for (let slot = this.#word(shard + SHARD_TABLE); count < end; slot += SLOT_BYTES) {
        if (this.#word(slot + SLOT_POST) === 0) continue;
        timestamps[count++] = this.view.getFloat64(slot + SLOT_KEY, true);
      }
    }
    return timestamps;
  }

  #readBody(post: number): Uint8Array {
    const length = this.#word(post + HEAD_LENGTH);
    const tail = this.#word(post + CELL_NEXT);
    const head = this.bytes.subarray(
      post + HEAD_BODY,
      post + HEAD_BODY + Math.min(length, HEAD_BODY_BYTES),
    );
    if (tail === 0) return head;
    if (this.#body.length < length) this.#body = new Uint8Array(2 * length);
    this.#body.set(head);
    const rest = this.#body.subarray(HEAD_BODY_BYTES, length);
    if (tail & IN_ANNEX) this.#annex!.read(tail ^ IN_ANNEX, rest);
    else this.#near.read(tail, rest);
    return this.#body.subarray(0, length);
  }

  #writeToAnnex(bytes: Uint8Array): number {
    const tail = this.#annex!.write(bytes);
    return tail === 0 ? 0 : tail | IN_ANNEX;
  }

  #host(): KernelImports {
    const range = (start: number, length: number): Uint8Array =>
      this.bytes.subarray(start, start + length);
    return {
      parseNumber: (start, end) => {
        let text = "";
        for (let at = start; at < end; at++) text += String.fromCharCode(this.bytes[at]);
        const timestamp = readTimestamp(text);
        return typeof timestamp === "number" ? timestamp : NaN;
      },
      formatNumber: (value, to) => {
        const text = String(value);
        for (let i = 0; i < text.length; i++) this.bytes[to + i] = text.charCodeAt(i);
        return to + text.length;
      },
      flush: (end) => this.flush(end),
      annexWrite: (from, length) => this.#writeToAnnex(range(from, length)),
      annexRead: (tail, to, length) => this.#annex!.read(tail ^ IN_ANNEX, range(to, length)),
      annexFree: (tail) => this.#annex!.free(tail ^ IN_ANNEX),
      outOfRoom,
    };
  }
}
