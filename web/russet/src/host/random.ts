// Sources of random numbers of 64 bits.

/** SplitMix64. */
export function seeded(seed: bigint): () => bigint {
  let state = seed;
  return () => {
    state = BigInt.asUintN(64, state + 0x9e3779b97f4a7c15n);
    let mixed = BigInt.asUintN(64, (state ^ (state >> 30n)) * 0xbf58476d1ce4e5b9n);
    mixed = BigInt.asUintN(64, (mixed ^ (mixed >> 27n)) * 0x94d049bb133111ebn);
    return mixed ^ (mixed >> 31n);
  };
}

export function unpredictable(): bigint {
  return crypto.getRandomValues(new BigUint64Array(1))[0] as bigint;
}
