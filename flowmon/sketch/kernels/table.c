/* The flow table: linear probing under a keyed hash, so that chosen addresses cannot pile up. */
#include "pair.h"

static const uint64_t MAX_BYTES = INT64_MAX;
enum { AHEAD = 24 }; /* rows between a slot's prefetch and its use */

INLINE bool holds(const uint64_t *slot, const RowColumns *batch, size_t lane, int words) {
    uint64_t differs = 0;
    for (int word = 0; word < words; word++) differs |= slot[word] ^ batch->key[word][lane];
    return !differs;
}

INLINE void prefetch_slot(const uint64_t *slot, int words) {
    __builtin_prefetch(slot, 1);
    __builtin_prefetch(slot + 2 * words + 1, 1); /* the end of the next slot, where a probe often goes */
}

INLINE size_t insert(int words, Seed seed, Rows slots, Rows rows, size_t *room) {
    const size_t width = words + 1;
    size_t left = *room, taken = 0;
    while (taken < rows.count && left) {
        RowColumns batch;
        uint64_t home[BATCH];
        size_t lanes = 0;
        for (size_t most = left < BATCH ? left : BATCH; taken < rows.count && lanes < most; taken++)
            lanes += batch_put(&batch, lanes, rows.data + taken * width, words);
        for (size_t lane = 0; lane < lanes; lane++)
            home[lane] = (batch_hash(&batch, lane, seed, words).first >> 32) * (uint32_t)slots.count >> 32;
        for (size_t lane = 0; lane < lanes && lane < AHEAD; lane++) prefetch_slot(slots.data + home[lane] * width, words);
        for (size_t lane = 0; lane < lanes; lane++) {
            if (lane + AHEAD < lanes) prefetch_slot(slots.data + home[lane + AHEAD] * width, words);
            uint64_t *slot = slots.data + home[lane] * width;
            while ((slot[words] != 0) & !holds(slot, &batch, lane, words)) {
                slot += width;
                if (slot == slots.data + slots.count * width) slot = slots.data;
            }
            left -= !slot[words];
            for (int word = 0; word < words; word++) slot[word] = batch.key[word][lane];
            slot[words] = batch.bytes[lane] > MAX_BYTES - slot[words] ? MAX_BYTES : slot[words] + batch.bytes[lane];
        }
    }
    *room = left;
    return taken;
}

AVX2 static size_t insert_avx2(Seed seed, Rows slots, Rows rows, size_t *room) {
    return FOR_FAMILY(rows.words, insert, seed, slots, rows, room);
}

size_t table_insert(Seed seed, Rows slots, Rows rows, size_t *room, bool portable) {
    if (!portable && has_avx2()) return insert_avx2(seed, slots, rows, room);
    return FOR_FAMILY(rows.words, insert, seed, slots, rows, room);
}

INLINE size_t pack(int words, Rows slots, Rows packed) {
    const size_t width = words + 1;
    size_t count = 0;
    for (size_t slot = 0; slot < slots.count && count < packed.count; slot++) {
        for (size_t word = 0; word < width; word++) packed.data[count * width + word] = slots.data[slot * width + word];
        count += slots.data[slot * width + words] != 0;
    }
    return count;
}

size_t table_pack(Rows slots, Rows packed) { return FOR_FAMILY(slots.words, pack, slots, packed); }
