/** Subscribes to what scripts publish, so that waiters need not poll. It has a socket of its own. */
import { RedisLink } from "./link.ts";
import type { Socket } from "./socket.ts";

/** Any node hears what all publish, but a message from one that is failing may be lost unnoticed. */
const CLUSTER_SLEEP_MS = 2000;

export interface WakeUpSubscription {
  /** Once it is lost, its listener has been called a last time. */
  readonly isLost: boolean;
  /** How long a waiter may rely on it. */
  readonly maxSleepMs: number;
  end(): void;
}

interface PubSubChannel {
  readonly subscribed: Promise<void>;
  readonly listeners: Set<() => void>;
}

export class WakeUps {
  readonly #link: RedisLink;
  readonly #channels = new Map<Socket, Map<string, PubSubChannel>>();

  constructor({ address, retryMs, nodes }: RedisLink) {
    this.#link = new RedisLink(address, retryMs, nodes);
  }

  /** Calls `listener` for each message from when this settles, and once more if messages may have been lost. */
  subscribe(name: string, listener: () => void): Promise<WakeUpSubscription> {
    return this.#link.retrying(async (socket) => {
      const channels = this.#channels.getOrInsertComputed(socket, () => this.#watch(socket));
      // One subscription for all its listeners, or one's end could overtake another's beginning.
      const { subscribed, listeners } = channels.getOrInsertComputed(name, () => {
        const listeners = new Set<() => void>();
        return {
          listeners,
          subscribed: socket.subscribe(name, () => listeners.forEach((each) => each())),
        };
      });
      const end = (): void => {
        if (!listeners.delete(listener) || listeners.size > 0) return;
        channels.delete(name);
        socket.unsubscribe(name).catch(() => {});
      };
      listeners.add(listener);
      await subscribed.catch((error) => {
        end();
        throw error;
      });
      return {
        get isLost(): boolean {
          return socket.isLost;
        },
        maxSleepMs: this.#link.nodes.isCluster ? CLUSTER_SLEEP_MS : Infinity,
        end,
      };
    });
  }

  close(): void {
    this.#link.close();
  }

  /** A server that has frozen or dropped off the network closes nothing, so it is asked now and then. */
  #watch(socket: Socket): Map<string, PubSubChannel> {
    const channels = new Map<string, PubSubChannel>();
    let isAnswered = true;
    const timer = setInterval(() => {
      if (!isAnswered) return socket.destroy();
      if (channels.size === 0) return;
      isAnswered = false;
      socket.send(["PING"]).then(() => isAnswered = true, () => {});
    }, this.#link.retryMs);
    socket.onLost(() => {
      clearInterval(timer);
      this.#channels.delete(socket);
      for (const { listeners } of channels.values()) listeners.forEach((each) => each());
    });
    return channels;
  }
}
