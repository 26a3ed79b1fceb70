const ROOT_BITS = 16;
const NODE_BITS = 8;

/** Longest-prefix match for one address family: a trie that takes 16 bits first, and then a byte at each step. */
export class RouteTable {
  /** An entry is a next hop's number, or minus the index at which a node starts. Hop 0 means that there is no route. */
  #entries = new Int32Array(1 << ROOT_BITS);
  #used = 1 << ROOT_BITS;

  /** Shorter prefixes must be added first. */
  add(address, length, hop) {
    let index = (address[0] << 8) | address[1];
    let bits = ROOT_BITS;
    for (; bits < length; bits += NODE_BITS) index = this.#nodeAt(index) + address[bits / NODE_BITS];
    const span = 1 << (bits - length);
    const first = index - (index % span);
    this.#entries.fill(hop, first, first + span);
  }

  /** The next hop for the address that starts at `at`. */
  lookup(view, at) {
    const entries = this.#entries;
    let entry = entries[view.getUint16(at)];
    for (let next = at + 2; entry < 0; next++) entry = entries[view.getUint8(next) - entry];
    return entry;
  }

  /** A new node starts with the route that its entry had. */
  #nodeAt(index) {
    if (this.#entries[index] < 0) return -this.#entries[index];
    if (this.#used === this.#entries.length) {
      const grown = new Int32Array(2 * this.#used);
      grown.set(this.#entries);
      this.#entries = grown;
    }
    const node = this.#used;
    this.#used += 1 << NODE_BITS;
    this.#entries.fill(this.#entries[index], node, this.#used);
    this.#entries[index] = -node;
    return node;
  }
}
