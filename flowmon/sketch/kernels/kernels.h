/* The kernels. They see only arrays whose sizes module.c has checked, and never touch Python.
 * docs/sketch.md derives them, docs/sketch-format.md fixes every bit, and tests/sketch/twin.py repeats them. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    PRIME = 65521,
    LEVELS = 33,
    SUMS = 32,     /* power sums in a ladder cell */
    CAPACITY = 15, /* differing pairs that a cell gives back; the two spare sums catch a false decode */
    LABEL_ROWS = 3,
    LABEL_COLUMNS = 128,
    LABEL_CELLS = LABEL_ROWS * LABEL_COLUMNS,
    LABEL_WORDS = 18,
    COUNTERS = 64, /* in a block of the linear part */
    IPV4_WORDS = 1,
    IPV6_WORDS = 4,
    IPV4_VOTE_ROWS = 64,
    IPV6_VOTE_ROWS = 32,
};

typedef struct { uint64_t k0, k1; } Seed;

/* Each row is a key of `words` words and then a byte count. */
typedef struct { uint64_t *data; size_t count; int words; } Rows;

/* A two-dimensional array of words. Its rows lie `stride` words apart. */
typedef struct { uint64_t *data; size_t rows, stride; int columns; } Matrix;

static inline uint64_t *row_of(Matrix matrix, size_t row) { return matrix.data + row * matrix.stride; }

/* An address pair of either family, with IPv4 in its mapped spelling. */
typedef uint64_t WideKey[IPV6_WORDS];

typedef uint16_t Cell[SUMS];
typedef uint16_t Label[LABEL_WORDS];

typedef struct {
    uint32_t buckets;
    Cell *ladder;   /* [LEVELS][buckets] */
    Label *labels;  /* [LEVELS][LABEL_CELLS] */
    double *linear; /* [buckets / 2][COUNTERS] */
    float *votes;   /* [the family's vote rows][the family's key bits] */
} Coded;

/* One differing pair at one level. `id` is bucket << 16 | locator. */
typedef struct { int64_t id, level, residue, delta_low, delta_high; } Entry;

/* Call before any other. */
void field_prepare(void);

/* Writes (top half of hash, row number) for each row, which is a pair's key and its bytes. `build` is one of
   dispatch.h's that the CPU can run. */
void encode_ranks(Seed seed, Matrix rows, uint64_t *ranks, int build);

/* Adds the ranked rows to `out`. Returns false if memory ran out. */
bool encode_rows(Seed seed, Matrix rows, uint64_t *ranks, size_t count, Coded out, int build);

/* Gives each key's first hash word and its Cauchy variates. */
void encode_variates(Seed seed, const WideKey *keys, size_t count, uint64_t *hashes, float *variates);

/* Decodes a difference of ladders. Returns the number of entries, at most levels * buckets * CAPACITY. */
size_t ladder_decode(const Cell *ladder, int levels, uint32_t buckets, const Cell *powers, Entry *entries,
                     uint8_t *lowest);

/* Subtracts the named entries of one level from its labels, and names as many of the others as it can. */
void labels_peel(Seed seed, uint32_t buckets, Label *labels, const Entry *entries, size_t count, WideKey *keys,
                 uint8_t *named);

enum { MEASURES = 3, MAX_VARINT_BYTES = 10 };

/* Stops at 2^63 - 1, which `sum` must not be past. */
static inline uint64_t add_saturating(uint64_t sum, uint64_t term) {
    return term > INT64_MAX - sum ? INT64_MAX : sum + term;
}

/* `count` rows of a key and its measures, and their index of `mask + 1` slots, which is a power of two. */
typedef struct {
    Seed seed;
    uint32_t *index, mask;
    uint64_t *rows;
    size_t count, without_bytes; /* the latter are rows whose first measure is zero */
} Table;

/* Adds one or MEASURES terms to each key's row. There must be room for all keys to be new, and a slot to spare. */
void table_add(Table *table, Matrix keys, Matrix terms);

/* Fills an empty index, given the keys of the rows. */
void table_index(Table table, Matrix keys);

/* Adds up neighbouring rows that have the same one-word key, in place. Returns the rows left. */
size_t tally_merge_runs(Matrix rows);

/* Gives each IPv4 pair's row a tag: one of its addresses, above the number of the row. */
void tally_tag(Matrix pairs, bool by_source, uint64_t *tags);

/* Adds up the pairs' measures by address, given a sorted tag for each row of `out`. Returns the rows filled. */
size_t tally_merge_tagged(Matrix pairs, const uint64_t *tags, Matrix out);

/* Gives each row its largest scaled measure over its key's dither in (0, 1], and updates each measure's largest values. */
void tally_prioritize(Seed seed, Matrix rows, const double *scales, double *priorities, Matrix largest);

/* Gives each key's place among the distinct keys, and a row of each of those. Returns false if memory ran out. */
bool matrix_distinct(Matrix keys, uint64_t *places, uint64_t *firsts, size_t *count);

/* Adds each row of `terms` to the row of `sums` at its place. Returns false if there is no such row. */
bool matrix_scatter_add(Matrix sums, const uint64_t *places, Matrix terms);

/* Adds to `found` the bytes that `rows` has of each of `wanted`'s keys. Both are sorted, and of one family. */
void bulk_gather(Rows wanted, Rows rows, uint64_t *found);
/* Makes `count` words, `stride` apart, of eight planes of bytes, the lowest first; NULL is a plane of zeros. The
   bits in `steps`, which reach up to the highest or are none, hold the step from the word before. */
void bulk_weave(const uint8_t *const planes[8], size_t count, uint64_t steps, uint64_t *out, size_t stride);
/* The same from four planes, whose numbers are places in `listed`. Returns whether all of them are. */
bool bulk_look_up(const uint8_t *const planes[4], size_t count, const uint64_t *listed, size_t places, uint64_t *out,
                  size_t stride);
/* Copies cells of `size` bytes to those of `count` places, `stride` apart, whose bit is set. Returns whether the
   `left` bytes that are stored were enough. */
bool bulk_spread(const uint8_t *bitmap, const uint8_t *stored, size_t left, size_t count, size_t size, uint8_t *out,
                 size_t stride);
/* `sums` holds residues, and `terms` residues or PRIME. */
void bulk_add_residues(uint16_t *restrict sums, const uint16_t *restrict terms, size_t count);

/* Adds the upper and the lower halves of each column to two sums, which cannot overflow. */
void matrix_sum_columns(Matrix matrix, uint64_t *restrict sums);

/* Whether each row comes after the one before. */
bool matrix_ascends(Matrix keys);

/* Unsigned LEB128. Returns the size. */
size_t varints_write(const uint64_t *numbers, size_t count, uint8_t *out);

/* Reads a view's numbers into `keys`, (rows, words), and `counts`, (groups, rows, MEASURES). Returns whether
   `data` was exactly a row of divisors and so many rows. */
enum { VIEW_KEY_WORDS = 3, VIEW_GROUPS = 2 };
bool view_rows_read(const uint8_t *data, size_t size, size_t rows, int words, uint64_t *restrict keys, int groups,
                    uint64_t *restrict counts);

/* Gives the chance that each row of a part was kept, and its values over that chance. See View.uncertainty. */
void view_estimate(Matrix low, const double *ceilings, const double *units, double *restrict estimates,
                   double *restrict chances);

/* What a view knows of its keys. `estimate` and `chance` hold doubles, and `chance` has one column. */
typedef struct { Matrix low, slack, estimate, chance; } ViewRows;

/* Adds each row of `view` to the row of `sum` at its place, and the view's ceilings to that row of `ceilings_of_kept`.
   Of two chances, the larger stays. Returns false if there is no such row. */
bool view_add(ViewRows sum, const uint64_t *places, ViewRows view, const uint64_t *ceilings, Matrix ceilings_of_kept);
