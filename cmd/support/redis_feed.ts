/** What `twitter --redis` loads, and no other run does. */
export { serveFromRedis } from "../../lib/feed/redis/server.ts";
