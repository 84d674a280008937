/** Collects the pages that the kernel makes of rows. */
import { AS_INTEGER } from "../kernel/layout.ts";
import type { Value } from "../load/transform.ts";
import type { Child } from "./format.ts";
import {
  freshKernel,
  hosts,
  type Kernel,
  kernelBytes,
  type PageHost,
  writeText,
} from "../kernel.ts";

export const PAGE_BYTES = 2 ** 14;

/** Pages that are numbered from 0, to be moved to their place in a file. */
export interface Pages {
  bytes: Uint8Array;
  leaves: Child[];
  /** Where in `bytes` a page number stands. */
  links: number[];
}

export interface PageOptions {
  /** For each column, how it stores a whole number: see `kernel/layout.ts`. */
  storages: number[];
  firstRowid: number;
  /** The pages go here while they fit. */
  room: Uint8Array;
  pageBytes?: number;
}

/** Text that a numeric column turns into an integer. Other numbers never come as text. */
const INTEGER_TEXT = /^[\t-\r ]*-?\d+[\t-\r ]*$/;

/** A thread has one writer at a time. */
export class PageWriter implements PageHost {
  readonly #kernel: Kernel;
  readonly #storages: number[];
  readonly #pageBytes: number;
  readonly #pages: Pages;
  #length = 0;
  #leafLinks: number[] = [];

  constructor(options: PageOptions, kernel: Kernel = freshKernel()) {
    const { storages, firstRowid, room, pageBytes = PAGE_BYTES } = options;
    this.#kernel = kernel;
    this.#storages = storages;
    this.#pageBytes = pageBytes;
    this.#pages = { bytes: room, leaves: [], links: [] };
    hosts.pages = this;
    kernel.beginPages(pageBytes, storages.length, firstRowid);
  }

  /** Puts the present row's next value. */
  put(column: number, value: Value): void {
    const kernel = this.#kernel;
    if (value === null) return kernel.putNull();
    if (typeof value === "number") return kernel.putNumber(value, this.#storages[column]);
    if (this.#storages[column] === AS_INTEGER && INTEGER_TEXT.test(value)) {
      return kernel.putInteger(BigInt(value));
    }
    kernel.endText(writeText(value, kernel.reserve(3 * value.length)));
  }

  /** Adds whole rows, whose values come one after another, and returns all pages. */
  finish(values: Value[] = []): Pages {
    for (let at = 0; at < values.length; this.#kernel.endRow()) {
      for (let i = 0; i < this.#storages.length; i++) this.put(i, values[at++]);
    }
    this.#kernel.endLeaf();
    return { ...this.#pages, bytes: this.#pages.bytes.subarray(0, this.#length) };
  }

  addLeaf(page: number, lastRowid: number): void {
    const { leaves, links } = this.#pages;
    leaves.push({ page: this.#length / this.#pageBytes, lastRowid });
    for (const offset of this.#leafLinks.splice(0)) links.push(this.#length + offset);
    this.#addPage(page);
  }

  addOverflow(page: number, hasNext: number): void {
    if (hasNext) this.#pages.links.push(this.#length);
    this.#addPage(page);
  }

  addLink(offset: number): void {
    this.#leafLinks.push(offset);
  }

  #addPage(page: number): void {
    const pages = this.#pages;
    if (this.#length + this.#pageBytes > pages.bytes.length) {
      const larger = new Uint8Array(2 * this.#length + this.#pageBytes);
      larger.set(pages.bytes.subarray(0, this.#length));
      pages.bytes = larger;
    }
    pages.bytes.set(kernelBytes().subarray(page, page + this.#pageBytes), this.#length);
    this.#length += this.#pageBytes;
  }
}
