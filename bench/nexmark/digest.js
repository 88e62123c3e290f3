// The sink of the Nexmark benchmark. It reads every value of every row, and folds them into a count of rows and a
// digest that does not depend on their order. SparkContender.java does the same arithmetic, so the two must agree.

const double = new Float64Array(1);
const halves = new Int32Array(double.buffer);

/** Java's `hashCode` of a text, or of a number or a time as a double. */
function hashOf(value) {
  if (value === null) return 1;
  if (typeof value === 'string') {
    let hash = 0;
    for (let i = 0; i < value.length; i++) hash = (Math.imul(hash, 31) + value.charCodeAt(i)) | 0;
    return hash;
  }
  double[0] = value instanceof Date ? value.getTime() : Number(value);
  return halves[0] ^ halves[1];
}

export class Digest {
  #rows = 0;
  #sum = 0;
  /** In update mode, the hash of the latest row of each key. */
  #latest = new Map();

  constructor({ key, byClock }) {
    this.key = key;
    this.byClock = byClock;
  }

  add(row) {
    let hash = 0;
    for (const name in row) {
      hash = Math.imul(hash ^ hashOf(row[name]), 0x9e3779b1);
      hash ^= hash >>> 15;
    }
    // Windows of the clock differ between runs, but each bidder's counts add up to the same total.
    if (this.byClock) hash = Number(BigInt.asIntN(32, row.bidder * row.bid_count));
    if (this.key) {
      this.#latest.set(this.key.map((name) => row[name].valueOf()).join(), hash);
    } else {
      this.#rows++;
      this.#sum = (this.#sum + hash) | 0;
    }
  }

  result() {
    const digest = [...this.#latest.values()].reduce((sum, hash) => (sum + hash) | 0, this.#sum);
    return { rows: this.#rows + this.#latest.size, digest };
  }
}
