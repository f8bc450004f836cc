/* Everything that follows from a pair's key: its hash, and its places in the sketch. */
#pragma once

#include "dispatch.h"
#include "kernels.h"

typedef struct { uint64_t first, second; } Hash;

INLINE uint64_t rotate(uint64_t x, int bits) { return x << bits | x >> (64 - bits); }

INLINE void sip_round(uint64_t v[4]) {
    v[0] += v[1], v[1] = rotate(v[1], 13) ^ v[0], v[0] = rotate(v[0], 32);
    v[2] += v[3], v[3] = rotate(v[3], 16) ^ v[2];
    v[0] += v[3], v[3] = rotate(v[3], 21) ^ v[0];
    v[2] += v[1], v[1] = rotate(v[1], 17) ^ v[2], v[2] = rotate(v[2], 32);
}

INLINE void sip_absorb(uint64_t v[4], uint64_t word) { v[3] ^= word, sip_round(v), v[0] ^= word; }

INLINE uint64_t sip_squeeze(uint64_t v[4]) {
    sip_round(v), sip_round(v), sip_round(v);
    return v[0] ^ v[1] ^ v[2] ^ v[3];
}

/* SipHash-1-3 with 128 bits of output (Aumasson and Bernstein). The key's words lie `stride` apart. */
INLINE Hash hash_key(Seed seed, const uint64_t *key, int words, size_t stride) {
    uint64_t v[4] = {seed.k0 ^ 0x736f6d6570736575, seed.k1 ^ 0x646f72616e646f6d ^ 0xee,
                     seed.k0 ^ 0x6c7967656e657261, seed.k1 ^ 0x7465646279746573};
    for (int word = 0; word < words; word++) sip_absorb(v, key[word * stride]);
    sip_absorb(v, (uint64_t)(8 * words) << 56);
    Hash hash;
    v[2] ^= 0xee, hash.first = sip_squeeze(v);
    v[1] ^= 0xdd, hash.second = sip_squeeze(v);
    return hash;
}

static const uint64_t MAPPED = 0xffffull << 32;

/* Gives the one-word key of an IPv4 pair, and says whether the pair is one. */
INLINE bool narrow_key(const WideKey key, uint64_t *narrow) {
    *narrow = key[1] << 32 | (uint32_t)key[3];
    return !key[0] && !key[2] && (key[1] ^ MAPPED) >> 32 == 0 && (key[3] ^ MAPPED) >> 32 == 0;
}

INLINE Hash hash_wide_key(Seed seed, const WideKey key) {
    uint64_t narrow;
    return narrow_key(key, &narrow) ? hash_key(seed, &narrow, IPV4_WORDS, 1) : hash_key(seed, key, IPV6_WORDS, 1);
}

/* Rows in columns, so that they are hashed several to an instruction. */
enum { BATCH = 256 };
typedef struct { uint64_t key[IPV6_WORDS][BATCH], bytes[BATCH]; } RowColumns;

INLINE void batch_put(RowColumns *batch, size_t lane, const uint64_t *row, int words) {
    for (int word = 0; word < words; word++) batch->key[word][lane] = row[word];
    batch->bytes[lane] = row[words];
}

INLINE Hash batch_hash(const RowColumns *batch, size_t lane, Seed seed, int words) {
    return hash_key(seed, (const uint64_t *)batch->key + lane, words, BATCH);
}

/* The finaliser of SplitMix64. */
INLINE uint64_t mix(uint64_t x) {
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9;
    x = (x ^ x >> 27) * 0x94d049bb133111eb;
    return x ^ x >> 31;
}

/* Keyed, so that chosen keys cannot pile up. Much cheaper than SipHash, and enough where no hash is ever shown. */
INLINE uint64_t quick_hash(Seed seed, const uint64_t *key, int words) {
    uint64_t hash = seed.k0;
    for (int word = 0; word < words; word++) hash = mix(hash ^ key[word]) + seed.k1;
    return hash;
}

INLINE uint32_t bucket_of(Hash hash, uint32_t buckets) { return (uint32_t)((hash.first >> 32) * buckets >> 32); }
INLINE uint32_t locator_of(Hash hash) { return 1 + (uint32_t)((hash.first & 0xffffffff) * (PRIME - 1) >> 32); }
INLINE uint32_t id_of(Hash hash, uint32_t buckets) { return bucket_of(hash, buckets) << 16 | locator_of(hash); }
INLINE uint64_t variate_seed_of(Hash hash) { return mix(hash.first + mix(hash.second)); }

/* The unit of a level is 2 to this power. */
INLINE int unit_shift(int level, uint32_t bucket) {
    int shift = 2 * level - (int)(bucket & 1);
    return shift < 0 ? 0 : shift > 63 ? 63 : shift;
}

INLINE uint32_t label_hash(uint32_t id, int level) { return (uint32_t)mix((uint64_t)id << 8 | (uint64_t)level); }
INLINE uint32_t label_cell(uint32_t hash, int row) { return row * LABEL_COLUMNS + (hash >> 8 * row) % LABEL_COLUMNS; }

/* A label is the key, with its family below the lowest bit, in words of 15 bits. */
INLINE uint32_t label_word(const uint64_t *key, int words, size_t stride, int index) {
    if (index == 0) return (key[0] << 1 | (words == IPV6_WORDS)) & 0x7fff;
    int bit = 15 * index - 1, word = bit / 64, offset = bit % 64;
    uint64_t value = word < words ? key[word * stride] >> offset : 0;
    if (offset > 49 && word + 1 < words) value |= key[(word + 1) * stride] << (64 - offset);
    return value & 0x7fff;
}
