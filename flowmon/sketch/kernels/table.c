/* Sums by key. Rows lie side by side in the order of arrival, and a small index finds them by linear probing.
 *
 * A slot of the index is zero, or a row's number plus one. Its spare upper bits repeat some of the key's hash, so a
 * new key seldom has to look at any row. */
#include "pair.h"

enum { CACHED_ROWS = 16384 }; /* a table of fewer needs no prefetching */

INLINE bool same_key(const uint64_t *a, const uint64_t *b, int words) {
    uint64_t differs = 0;
    for (int word = 0; word < words; word++) differs |= a[word] ^ b[word];
    return !differs;
}

/* A key whose terms are all zero gets no row. */
INLINE void add_row(int words, int measures, Table *table, uint32_t hash, const uint64_t *key, const uint64_t *terms) {
    const uint32_t mask = table->mask, mark = hash & ~mask;
    uint32_t slot = hash & mask;
    for (; table->index[slot]; slot = (slot + 1) & mask) {
        uint32_t number = (table->index[slot] ^ mark) - 1; /* far too large if the marks differ */
        if (number >= table->count) continue;
        uint64_t *row = table->rows + (size_t)number * (words + measures);
        if (!same_key(row, key, words)) continue;
        if (__builtin_expect(!row[words], 0)) table->without_bytes -= terms[0] != 0;
        for (int m = 0; m < measures; m++) row[words + m] = add_saturating(row[words + m], terms[m]);
        return;
    }
    uint64_t any = 0, *row = table->rows + table->count * (words + measures);
    for (int m = 0; m < measures; m++) any |= row[words + m] = add_saturating(0, terms[m]);
    if (!any) return;
    for (int word = 0; word < words; word++) row[word] = key[word];
    table->without_bytes += !terms[0];
    table->index[slot] = mark | (uint32_t)++table->count;
}

/* Hashes the keys from `first` on, and fetches their slots. Returns how many. */
INLINE size_t hash_batch(const Table *table, Matrix keys, int words, size_t first, uint32_t hashes[BATCH]) {
    size_t size = keys.rows - first < BATCH ? keys.rows - first : BATCH;
    for (size_t i = 0; i < size; i++) {
        hashes[i] = (uint32_t)quick_hash(table->seed, row_of(keys, first + i), words);
        __builtin_prefetch(table->index + (hashes[i] & table->mask), 1);
    }
    return size;
}

/* The row that a key most likely has, or the next free one. */
INLINE size_t likely_row(const Table *table, uint32_t hash) {
    const uint32_t mask = table->mask, mark = hash & ~mask;
    uint32_t first = (table->index[hash & mask] ^ mark) - 1, second = (table->index[(hash + 1) & mask] ^ mark) - 1;
    size_t number = first < second ? first : second;
    return number < table->count ? number : table->count;
}

/* Each step is a short loop of its own, so that many misses of the cache overlap. */
INLINE void add(int words, int measures, Table *shared, Matrix keys, Matrix terms) {
    Table table = *shared; /* a copy stays in registers */
    for (size_t first = 0; first < keys.rows; first += BATCH) {
        uint32_t hashes[BATCH];
        size_t size = hash_batch(&table, keys, words, first, hashes);
        for (size_t i = 0; i < size && table.count >= CACHED_ROWS; i++)
            __builtin_prefetch(table.rows + likely_row(&table, hashes[i]) * (words + measures) + words, 1);
        for (size_t i = 0; i < size; i++)
            add_row(words, measures, &table, hashes[i], row_of(keys, first + i), row_of(terms, first + i));
    }
    *shared = table;
}

void table_add(Table *table, Matrix keys, Matrix terms) {
    if (terms.columns == 1 && keys.columns == 1) add(1, 1, table, keys, terms);
    else if (terms.columns == 1) add(keys.columns, 1, table, keys, terms);
    else if (keys.columns == 1) add(1, MEASURES, table, keys, terms);
    else add(keys.columns, MEASURES, table, keys, terms);
}

void table_index(Table table, Matrix keys) {
    for (size_t first = 0; first < keys.rows; first += BATCH) {
        uint32_t hashes[BATCH];
        size_t size = hash_batch(&table, keys, keys.columns, first, hashes);
        for (size_t i = 0; i < size; i++) {
            uint32_t slot = hashes[i] & table.mask;
            while (table.index[slot]) slot = (slot + 1) & table.mask;
            table.index[slot] = (hashes[i] & ~table.mask) | (uint32_t)(first + i + 1);
        }
    }
}
