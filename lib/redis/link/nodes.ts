/** Which server has a key: the only one, or a cluster's node, as far as its replies have shown. */
import type { Address } from "./address.ts";

const SLOTS = 16_384;

/** By the "Redis cluster specification": the CRC16 of the hash tag, which all our keys have in ASCII. */
export function slotOf(key: string): number {
  const start = key.indexOf("{") + 1;
  const end = key.indexOf("}", start);
  let crc = 0;
  for (let at = start; at < end; at++) {
    crc ^= key.charCodeAt(at) << 8;
    for (let bit = 0; bit < 8; bit++) crc = (crc & 0x8000 ? crc << 1 ^ 0x1021 : crc << 1) & 0xffff;
  }
  return crc % SLOTS;
}

/** The reply to `CLUSTER SLOTS`: each range with its master, and then its replicas. */
export type SlotRanges = [first: number, last: number, ...[host: unknown, port: number][]][];

export class Nodes {
  isCluster = false;
  readonly #known: Map<string, Address>;
  readonly #owners: (Address | undefined)[] = [];
  /** For a call with no key, or whose slot has no known owner. */
  #any: Address;

  constructor(seed: Address) {
    this.#known = new Map([[seed.label, seed]]);
    this.#any = seed;
  }

  addressFor(key: string | undefined): Address {
    return (this.isCluster && key !== undefined && this.#owners[slotOf(key)]) || this.#any;
  }

  /** An empty or unknown host stands for that of the node that spoke. */
  #nodeAt(speaker: Address, host: unknown, port: number): Address {
    const name = `${host ?? ""}`;
    const address = speaker.at(name === "" || name === "?" ? undefined : name, port);
    return this.#known.getOrInsert(address.label, address);
  }

  learnRanges(speaker: Address, ranges: SlotRanges): void {
    this.isCluster = true;
    for (const [first, last, ...nodes] of ranges) {
      const [master] = nodes.map(([host, port]) => this.#nodeAt(speaker, host, port));
      for (let slot = first; slot <= last; slot++) this.#owners[slot] = master;
    }
  }

  learnMove(speaker: Address, { slot, host, port }: Move): void {
    this.isCluster = true;
    this.#owners[slot] = this.#nodeAt(speaker, host, port);
  }

  /** The next try goes to another node, which knows who has taken over. */
  noteFailure(address: Address, key: string | undefined): void {
    if (!this.isCluster) return;
    if (key !== undefined) this.#owners[slotOf(key)] = undefined;
    if (this.#any !== address) return;
    const all = [...this.#known.values()];
    this.#any = all[(all.indexOf(address) + 1) % all.length];
  }
}

export interface Move {
  slot: number;
  host: string;
  port: number;
}

export function moveOf(said: string): Move | undefined {
  const [, slot, host, port] = /^MOVED (\d+) (.*):(\d+)$/.exec(said) ?? [];
  return slot === undefined ? undefined : { slot: Number(slot), host, port: Number(port) };
}
