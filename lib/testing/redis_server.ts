/** A real `redis-server` on loopback, and a proxy in front of it that can lose a reply. */
import type { Buffer } from "node:buffer";
import { createClient } from "@redis/client";
import { isOnPath, scratchFolder, systemTest, until } from "./harness.ts";

/** Below the ports that the system hands out, also with the 10,000 that a cluster's bus adds. */
function somePort(): number {
  return 12_000 + Math.floor(Math.random() * 10_000);
}

export class TestRedis implements AsyncDisposable {
  port = somePort();
  readonly #folder = scratchFolder();
  readonly #settings: string[];
  #child: Deno.ChildProcess | undefined;

  constructor(settings: string[]) {
    this.#settings = settings;
  }

  static async start(...settings: string[]): Promise<TestRedis> {
    const server = new TestRedis(settings);
    // Another process may have the port.
    for (let tries = 0; !await server.#launch(); tries++) {
      if (tries === 5) throw new Error("redis-server does not start");
      server.port = somePort();
    }
    return server;
  }

  get url(): string {
    return `redis://127.0.0.1:${this.port}`;
  }

  async command<T>(...args: (string | Buffer)[]): Promise<T> {
    const client = await createClient({ url: this.url, RESP: 2 }).connect();
    try {
      return await client.sendCommand(args) as T;
    } finally {
      client.destroy();
    }
  }

  /** The number of calls that it has had to a command. */
  async callsTo(command: string): Promise<number> {
    const stats = await this.command<string>("INFO", "commandstats");
    return Number(new RegExp(`cmdstat_${command}:calls=(\\d+)`).exec(stats)?.[1] ?? 0);
  }

  async listeners(): Promise<number> {
    return (await this.command<string[]>("PUBSUB", "CHANNELS")).length;
  }

  signal(signal: Deno.Signal): void {
    this.#child!.kill(signal);
  }

  async kill(): Promise<void> {
    this.#child?.kill("SIGKILL");
    await this.#child?.status;
    this.#child = undefined;
  }

  async restart(): Promise<void> {
    await this.kill();
    if (!await this.#launch()) throw new Error("redis-server does not start again");
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.kill();
    this.#folder[Symbol.dispose]();
  }

  async #launch(): Promise<boolean> {
    const args = [
      "--bind",
      "127.0.0.1",
      "--port",
      `${this.port}`,
      "--dir",
      this.#folder.path,
      "--save",
      "",
    ];

    const child = new Deno.Command("redis-server", {
      args: [...args, ...this.#settings],
      stdout: "piped",
    }).spawn();
    let log = "";
    for await (const text of child.stdout.pipeThrough(new TextDecoderStream())) {
      log += text;
      if (!log.includes("Ready to accept connections")) continue;
      this.#child = child;
      return true;
    }
    await child.status;
    return false;
  }
}

/** A test with a Redis of its own. It is ignored on a machine that has none. */
export function redisTest(
  name: string,
  body: (server: TestRedis) => unknown,
  ...settings: string[]
): void {
  systemTest(
    name,
    async () => {
      await using server = await TestRedis.start(...settings);
      await body(server);
    },
    undefined,
    () => isOnPath("redis-server"),
  );
}

/** A test with a cluster of three masters, and last a replica of the first. */
export function clusterTest(name: string, body: (nodes: TestRedis[]) => unknown): void {
  const settings = "--cluster-enabled yes --cluster-node-timeout 1500 --repl-diskless-sync-delay 0";
  const run = async (): Promise<void> => {
    await using cleanup = new AsyncDisposableStack();
    const nodes: TestRedis[] = [];
    while (nodes.length < 4) nodes.push(cleanup.use(await TestRedis.start(...settings.split(" "))));
    const [first, , , replica] = nodes;
    for (const [i, node] of nodes.entries()) {
      const slots = Array.from({ length: 16_384 }, (_, slot) => slot).filter((slot) =>
        Math.floor(3 * slot / 16_384) === i
      );
      if (slots.length > 0) await node.command("CLUSTER", "ADDSLOTS", ...slots.map(String));
      await node.command("CLUSTER", "SET-CONFIG-EPOCH", `${i + 1}`);
    }
    for (const node of nodes) await node.command("CLUSTER", "MEET", "127.0.0.1", `${first.port}`);
    const allSay = async (text: string, ...command: string[]): Promise<void> => {
      for (const node of nodes) {
        await until(async () => (await node.command<string>(...command)).includes(text));
      }
    };
    await allSay("cluster_state:ok", "CLUSTER", "INFO");
    const id = await first.command<string>("CLUSTER", "MYID");
    await replica.command("CLUSTER", "REPLICATE", id);
    await allSay(`slave ${id}`, "CLUSTER", "NODES");
    await until(async () => (await replica.command<string>("INFO")).includes("link_status:up"));
    await body(nodes);
  };
  systemTest(name, run, 120_000, () => isOnPath("redis-server"));
}

/** Passes all on to `port`, but closes the connection in the place of every `every`th reply to a script. */
export function lossyProxy(
  port: number,
  every: number,
): { url: string; lost: number; silenceAll(): void } & Disposable {
  let generation = 0;
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const proxy = {
    url: `redis://127.0.0.1:${listener.addr.port}`,
    lost: 0,
    /** The connections so far stay open, and bring no more replies. */
    silenceAll: () => void generation++,
    [Symbol.dispose]: () => listener.close(),
  };
  let replies = 0;
  const serve = async (client: Deno.Conn): Promise<void> => {
    const server = await Deno.connect({ hostname: "127.0.0.1", port });
    const madeIn = generation;
    const losing = new TransformStream<Uint8Array, Uint8Array>({
      transform(bytes, controller): void {
        if (madeIn < generation) return;
        const isBulkReply = bytes[0] === "$".charCodeAt(0);
        if (!isBulkReply || ++replies % every !== 0) return controller.enqueue(bytes);
        proxy.lost++;
        controller.terminate();
      },
    });
    await Promise.allSettled([
      client.readable.pipeTo(server.writable),
      server.readable.pipeThrough(losing).pipeTo(client.writable),
    ]);
  };
  (async () => {
    for await (const client of listener) serve(client).catch(() => client.close());
  })();
  return proxy;
}
