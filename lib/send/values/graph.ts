/**
 * The walk over a value that is being serialised. It has no recursion, and remembers how it reached each
 * object, for two uses: to name the path of one that is refused, and to copy only those containers that
 * lead to a replacement. The value itself is never changed.
 */
import { emptyLike, membersOf, replaceMembers, stepTo } from "./containers.ts";

/** An object or a symbol. Anything else is cloned as it is. */
export type Part = object | symbol;

export interface Visit {
  readonly part: Part;
  readonly parent: Visit | undefined;
  readonly depth: number;
  /** Whether it must arrive with its class and all its properties, or be refused. */
  readonly isExact: boolean;
  /** For a container that Skein made: the path of one of its members. */
  readonly pathOfMember?: (member: unknown) => string;
  otherParents?: Visit[];
}

export function pathOf({ part, parent }: Visit): string {
  return parent!.pathOfMember?.(part) ?? pathOf(parent!) + stepTo(part, parent!.part as object);
}

export class ValueGraph {
  maxDepth = 0;
  readonly #visits = new Map<Part, Visit>();
  readonly #stack: Visit[] = [];
  readonly #replacements = new Map<unknown, unknown>();

  /** The next part to decide on, or `undefined` at the end. */
  next(): Visit | undefined {
    return this.#stack.pop();
  }

  /** Goes on into a container that Skein made, for the value of `owner`. */
  enter(
    holder: object,
    owner: Visit | undefined,
    isExact: boolean,
    pathOfMember: (member: unknown) => string,
  ): void {
    const visit = {
      part: holder,
      parent: undefined,
      depth: (owner?.depth ?? 0) + 1,
      isExact,
      pathOfMember,
    };
    this.#visits.set(holder, visit);
    this.expand(visit);
  }

  /** Goes on into a container's members. */
  expand(parent: Visit): void {
    const members = membersOf(parent.part as object);
    this.maxDepth = Math.max(this.maxDepth, parent.depth);
    for (let i = members.length - 1; i >= 0; i--) {
      const part = members[i];
      if (
        typeof part === "object"
          ? part === null
          : typeof part !== "function" && typeof part !== "symbol"
      ) continue;
      const known = this.#visits.get(part as Part);
      if (known !== undefined) {
        (known.otherParents ??= []).push(parent);
        continue;
      }
      const visit = {
        part: part as Part,
        parent,
        depth: parent.depth + 1,
        isExact: parent.isExact,
      };
      this.#visits.set(visit.part, visit);
      this.#stack.push(visit);
    }
  }

  replace(part: Part, replacement: unknown): void {
    this.#replacements.set(part, replacement);
  }

  /** Ends the walk, and returns a function that maps each part to what is sent in its place. */
  finish(): <T>(part: T) => T {
    const replacements = this.#replacements;
    const copied: object[] = [];
    // A map's iterator also reaches the entries that are added meanwhile.
    for (const part of replacements.keys()) {
      const { parent, otherParents = [] } = this.#visits.get(part as Part)!;
      for (const { part: container } of parent ? [parent, ...otherParents] : otherParents) {
        if (replacements.has(container)) continue;
        replacements.set(container, emptyLike(container as object));
        copied.push(container as object);
      }
    }
    const replaced = <T>(part: T): T => {
      let sent: unknown = part;
      // Twice for a marker of `withTransfer`, whose value may have a replacement of its own.
      while (replacements.has(sent)) sent = replacements.get(sent);
      return sent as T;
    };
    for (const container of copied) replaceMembers(container, replaced(container), replaced);
    return replaced;
  }
}
