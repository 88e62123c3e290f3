import { setTimeout as sleep } from 'node:timers/promises';

// Both are safe to send again. A bad element of a list is one that is not UTF-8.
const TO_STREAM = `
for _, entry in ipairs(cjson.decode(ARGV[1])) do
  local reply = redis.pcall('XADD', KEYS[1], entry.n .. '-1', 'n', entry.n, 'shop', entry.shop, 'amount', entry.amount)
  if type(reply) == 'table' and not string.find(reply.err, 'equal or smaller') then return reply end
end`;
const TO_LIST = `
for _, entry in ipairs(cjson.decode(ARGV[1])) do
  if redis.call('SADD', 'produced', entry.n) == 1 then
    redis.call('RPUSH', KEYS[1], type(entry.amount) == 'number' and cjson.encode(entry) or string.char(255) .. entry.n)
  end
end`;

const EVERY_MS = 40;
/** Past this backlog the input slows to a trickle, so that a slow machine can still drain it. */
const MOST_AHEAD = 150;

/** A burst is so large that each key is read by range for a while. */
const BURST = 2600;
const BURST_EVERY_MS = 1500;

/** Feeds the source with numbered orders, and remembers them. */
export class Producer {
  entries = [];
  #source;
  #target;
  #scenario;
  #random;
  #turn = Promise.resolve();
  #stopped = false;
  #abandoned = false;
  #running;
  #isAhead = false;
  #burstAt = -Infinity;

  constructor(source, target, scenario, random) {
    this.#source = source;
    this.#target = target;
    this.#scenario = scenario;
    this.#random = random;
  }

  start() {
    const run = async () => {
      for (; !this.#stopped; await this.#pause()) await this.#inTurn(() => this.#add(this.#nextCount()));
    };
    this.#running = run();
  }

  /** Adds a backlog for the workers to be busy with, and nothing more until `work` has ended. */
  afterBacklog(work) {
    return this.#inTurn(async () => {
      await this.#add(200);
      return work();
    });
  }

  async stop() {
    this.#stopped = true;
    await this.#running;
  }

  abandon() {
    this.#stopped = this.#abandoned = true;
  }

  async #pause() {
    const count = async () => (await this.#target.client()).llen('list');
    // A server that is down does not answer.
    const [written] = await Promise.all([
      Promise.race([count().catch(() => 0), sleep(10 * EVERY_MS, 0)]),
      sleep(EVERY_MS),
    ]);
    const good = this.entries.filter(({ amount }) => typeof amount === 'number').length;
    this.#isAhead = good - written > MOST_AHEAD;
    if (this.#isAhead) await sleep(9 * EVERY_MS);
  }

  #nextCount() {
    if (!this.#scenario.bursts || this.#isAhead || performance.now() - this.#burstAt < BURST_EVERY_MS)
      return 4;
    this.#burstAt = performance.now();
    return BURST;
  }

  #inTurn(work) {
    const result = this.#turn.then(work);
    this.#turn = result.catch(() => {});
    return result;
  }

  /** A shop gets orders for a few batches and then never again, so no later write hides a stale total. */
  #next() {
    const { keys } = this.#scenario;
    const n = this.entries.length + 1;
    const key = this.#random.pick(keys);
    const amount = this.#random.below(15) === 0 ? 'none' : this.#random.between(1, 999);
    const entry = { n, key, shop: `shop-${Math.floor(n / 40)}-${keys.indexOf(key)}`, amount };
    this.entries.push(entry);
    return entry;
  }

  async #add(count) {
    const added = Array.from({ length: count }, () => this.#next());
    const script = this.#scenario.list ? TO_LIST : TO_STREAM;
    const send = async (key) => {
      const entries = JSON.stringify(added.filter((entry) => entry.key === key));
      const attempt = async () => (await this.#source.client()).eval(script, 1, key, entries);
      while (!this.#abandoned && (await attempt().catch((error) => error))) await sleep(20);
    };
    await Promise.all(this.#scenario.keys.map(send));
  }
}
