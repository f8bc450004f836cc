/* The binding: checks every array's size, releases the GIL, and calls a kernel. Types are in _kernels.pyi. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "dispatch.h"
#include "kernels.h"

enum { MAX_BUCKETS = 1 << 15 };

static bool has(const Py_buffer *array, size_t count, size_t item) {
    return (size_t)array->len == count * item && (!count || (uintptr_t)array->buf % (item % 8 ? 1 : 8) == 0);
}

static bool as_rows(const Py_buffer *array, int words, Rows *rows) {
    if (words != IPV4_WORDS && words != IPV6_WORDS) return false;
    size_t width = (words + 1) * sizeof(uint64_t);
    *rows = (Rows){array->buf, array->len / width, words};
    return has(array, rows->count, width) && rows->count <= UINT32_MAX;
}

static bool valid_buckets(int buckets) { return buckets > 0 && buckets <= MAX_BUCKETS && buckets % 2 == 0; }

/* Releases the buffers, and turns arrays that did not fit into an error. */
static bool finish(bool fitted, Py_buffer **buffers) {
    for (; *buffers; buffers++) PyBuffer_Release(*buffers);
    if (!fitted) PyErr_SetString(PyExc_ValueError, "the arrays do not fit the kernel");
    return fitted;
}
#define FINISH(fitted, ...) finish(fitted, (Py_buffer *[]){__VA_ARGS__, NULL})

#define WITHOUT_GIL(statement) do { Py_BEGIN_ALLOW_THREADS statement; Py_END_ALLOW_THREADS } while (0)

static PyObject *insert(PyObject *Py_UNUSED(module), PyObject *args) {
    unsigned long long k0, k1;
    int words, portable = 0;
    Py_buffer table, input;
    Py_ssize_t allowed;
    if (!PyArg_ParseTuple(args, "(KK)iw*y*n|p", &k0, &k1, &words, &table, &input, &allowed, &portable)) return NULL;
    Rows slots, rows;
    size_t room = (size_t)allowed, taken = 0;
    bool fitted = as_rows(&table, words, &slots) && as_rows(&input, words, &rows) && room < slots.count;
    if (fitted) WITHOUT_GIL(taken = table_insert((Seed){k0, k1}, slots, rows, &room, portable));
    return FINISH(fitted, &table, &input) ? Py_BuildValue("nn", (Py_ssize_t)taken, allowed - (Py_ssize_t)room) : NULL;
}

static PyObject *pack(PyObject *Py_UNUSED(module), PyObject *args) {
    int words;
    Py_buffer table, out;
    if (!PyArg_ParseTuple(args, "iy*w*", &words, &table, &out)) return NULL;
    Rows slots, packed;
    bool fitted = as_rows(&table, words, &slots) && as_rows(&out, words, &packed);
    if (fitted) WITHOUT_GIL(fitted = table_pack(slots, packed) == packed.count);
    return FINISH(fitted, &table, &out) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *rank(PyObject *Py_UNUSED(module), PyObject *args) {
    unsigned long long k0, k1;
    int words, portable = 0;
    Py_buffer input, ranks;
    if (!PyArg_ParseTuple(args, "(KK)iy*w*|p", &k0, &k1, &words, &input, &ranks, &portable)) return NULL;
    Rows rows;
    bool fitted = as_rows(&input, words, &rows) && has(&ranks, rows.count, sizeof(uint64_t));
    if (fitted) WITHOUT_GIL(encode_ranks((Seed){k0, k1}, rows, ranks.buf, portable));
    return FINISH(fitted, &input, &ranks) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *encode(PyObject *Py_UNUSED(module), PyObject *args) {
    unsigned long long k0, k1;
    int words, buckets, portable = 0;
    Py_buffer input, ranks, powers, ladder, labels, linear, votes;
    if (!PyArg_ParseTuple(args, "(KK)iiy*w*y*w*w*w*w*|p", &k0, &k1, &buckets, &words, &input, &ranks, &powers, &ladder,
                          &labels, &linear, &votes, &portable))
        return NULL;
    Rows rows;
    size_t count = ranks.len / sizeof(uint64_t);
    size_t vote_rows = words == IPV4_WORDS ? IPV4_VOTE_ROWS : IPV6_VOTE_ROWS;
    bool fitted = valid_buckets(buckets) && as_rows(&input, words, &rows) && has(&ranks, count, sizeof(uint64_t)) &&
                  has(&powers, PRIME, sizeof(Cell)) && has(&ladder, (size_t)LEVELS * buckets, sizeof(Cell)) &&
                  has(&labels, LEVELS * LABEL_CELLS, sizeof(Label)) &&
                  has(&linear, buckets / 2, COUNTERS * sizeof(double)) && has(&votes, vote_rows * words, 64 * sizeof(float));
    for (size_t i = 0; fitted && i < count; i++) fitted = (uint32_t)((uint64_t *)ranks.buf)[i] < rows.count;
    Coded out = {buckets, ladder.buf, labels.buf, linear.buf, votes.buf};
    bool done = false;
    if (fitted) WITHOUT_GIL(done = encode_rows((Seed){k0, k1}, rows, ranks.buf, count, powers.buf, out, portable));
    if (!FINISH(fitted, &input, &ranks, &powers, &ladder, &labels, &linear, &votes)) return NULL;
    return done ? Py_NewRef(Py_None) : PyErr_NoMemory();
}

static PyObject *variates(PyObject *Py_UNUSED(module), PyObject *args) {
    unsigned long long k0, k1;
    Py_buffer keys, hashes, out;
    if (!PyArg_ParseTuple(args, "(KK)y*w*w*", &k0, &k1, &keys, &hashes, &out)) return NULL;
    size_t count = keys.len / sizeof(WideKey);
    bool fitted = has(&keys, count, sizeof(WideKey)) && has(&hashes, count, sizeof(uint64_t)) &&
                  has(&out, count, COUNTERS * sizeof(float));
    if (fitted) WITHOUT_GIL(encode_variates((Seed){k0, k1}, keys.buf, count, hashes.buf, out.buf));
    return FINISH(fitted, &keys, &hashes, &out) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *decode(PyObject *Py_UNUSED(module), PyObject *args) {
    int levels, buckets;
    Py_buffer ladder, powers, entries, lowest;
    if (!PyArg_ParseTuple(args, "iiy*y*w*w*", &levels, &buckets, &ladder, &powers, &entries, &lowest)) return NULL;
    size_t cells = (size_t)levels * buckets, count = 0;
    bool fitted = valid_buckets(buckets) && levels >= 0 && levels <= LEVELS && has(&ladder, cells, sizeof(Cell)) &&
                  has(&powers, PRIME, sizeof(Cell)) && has(&entries, cells * CAPACITY, sizeof(Entry)) &&
                  has(&lowest, buckets, 1);
    if (fitted) WITHOUT_GIL(count = ladder_decode(ladder.buf, levels, buckets, powers.buf, entries.buf, lowest.buf));
    return FINISH(fitted, &ladder, &powers, &entries, &lowest) ? PyLong_FromSize_t(count) : NULL;
}

static PyObject *peel(PyObject *Py_UNUSED(module), PyObject *args) {
    unsigned long long k0, k1;
    int buckets;
    Py_buffer labels, entries, keys, named;
    if (!PyArg_ParseTuple(args, "(KK)iw*y*w*w*", &k0, &k1, &buckets, &labels, &entries, &keys, &named)) return NULL;
    size_t count = named.len;
    bool fitted = valid_buckets(buckets) && has(&labels, LABEL_CELLS, sizeof(Label)) &&
                  has(&entries, count, sizeof(Entry)) && has(&keys, count, sizeof(WideKey));
    if (fitted) WITHOUT_GIL(labels_peel((Seed){k0, k1}, buckets, labels.buf, entries.buf, count, keys.buf, named.buf));
    return FINISH(fitted, &labels, &entries, &keys, &named) ? Py_NewRef(Py_None) : NULL;
}

/* An argument that is a two-dimensional array of words, which may be some columns of a wider one. */
typedef struct { Py_buffer buffer; Matrix matrix; } MatrixArgument;

static int convert_matrix(PyObject *object, MatrixArgument *argument, int flags) {
    Py_buffer *array = &argument->buffer;
    if (!object) return PyBuffer_Release(array), 0; /* a later argument was wrong */
    if (PyObject_GetBuffer(object, array, flags) < 0) return 0;
    bool fitted = array->ndim == 2 && array->itemsize == 8 && array->shape[1] > 0 && array->shape[1] <= 1024 &&
                  (size_t)array->shape[0] < UINT32_MAX;
    if (fitted && array->shape[0])
        fitted = (array->shape[1] == 1 || array->strides[1] == 8) && array->strides[0] >= 0 &&
                 array->strides[0] % 8 == 0 && (uintptr_t)array->buf % 8 == 0;
    if (!fitted) return FINISH(false, array);
    argument->matrix = (Matrix){array->buf, array->shape[0], array->strides[0] / 8, (int)array->shape[1]};
    return Py_CLEANUP_SUPPORTED;
}
static int to_read(PyObject *object, void *out) { return convert_matrix(object, out, PyBUF_STRIDES); }
static int to_write(PyObject *object, void *out) { return convert_matrix(object, out, PyBUF_C_CONTIGUOUS | PyBUF_WRITABLE); }

static PyObject *tally(PyObject *Py_UNUSED(module), PyObject *args) {
    unsigned long long k0, k1;
    MatrixArgument slots, keys, measures;
    Py_ssize_t allowed;
    if (!PyArg_ParseTuple(args, "(KK)O&O&O&n", &k0, &k1, to_write, &slots, to_read, &keys, to_read, &measures, &allowed))
        return NULL;
    Filling filling = {(size_t)allowed, 0};
    size_t taken = 0;
    bool fitted = slots.matrix.columns == keys.matrix.columns + MEASURES && measures.matrix.columns == MEASURES &&
                  measures.matrix.rows == keys.matrix.rows && filling.room < slots.matrix.rows;
    if (fitted) WITHOUT_GIL(taken = tally_insert((Seed){k0, k1}, slots.matrix, keys.matrix, measures.matrix, &filling));
    if (!FINISH(fitted, &slots.buffer, &keys.buffer, &measures.buffer)) return NULL;
    return Py_BuildValue("nnn", (Py_ssize_t)taken, allowed - (Py_ssize_t)filling.room, (Py_ssize_t)filling.with_bytes);
}

static PyObject *pack_tally(PyObject *Py_UNUSED(module), PyObject *args) {
    MatrixArgument slots;
    if (!PyArg_ParseTuple(args, "O&", to_write, &slots)) return NULL;
    size_t count = 0;
    bool fitted = slots.matrix.columns > MEASURES;
    if (fitted) WITHOUT_GIL(count = tally_pack(slots.matrix));
    return FINISH(fitted, &slots.buffer) ? PyLong_FromSize_t(count) : NULL;
}

static PyObject *merge_runs(PyObject *Py_UNUSED(module), PyObject *args) {
    MatrixArgument rows;
    if (!PyArg_ParseTuple(args, "O&", to_write, &rows)) return NULL;
    size_t count = 0;
    bool fitted = rows.matrix.columns == 1 + MEASURES;
    if (fitted) WITHOUT_GIL(count = tally_merge_runs(rows.matrix));
    return FINISH(fitted, &rows.buffer) ? PyLong_FromSize_t(count) : NULL;
}

static PyObject *sum_columns(PyObject *Py_UNUSED(module), PyObject *args) {
    MatrixArgument matrix;
    Py_buffer sums;
    if (!PyArg_ParseTuple(args, "O&w*", to_read, &matrix, &sums)) return NULL;
    bool fitted = has(&sums, matrix.matrix.columns, 16);
    if (fitted) matrix_sum_columns(matrix.matrix, sums.buf);
    return FINISH(fitted, &matrix.buffer, &sums) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *ascends(PyObject *Py_UNUSED(module), PyObject *args) {
    MatrixArgument keys;
    if (!PyArg_ParseTuple(args, "O&", to_read, &keys)) return NULL;
    bool found = matrix_ascends(keys.matrix);
    return FINISH(true, &keys.buffer) ? PyBool_FromLong(found) : NULL;
}

static PyObject *prioritize(PyObject *Py_UNUSED(module), PyObject *args) {
    unsigned long long k0, k1;
    double scales[MEASURES];
    MatrixArgument rows, largest;
    Py_buffer priorities;
    if (!PyArg_ParseTuple(args, "(KK)O&(ddd)w*O&", &k0, &k1, to_read, &rows, scales, scales + 1, scales + 2, &priorities,
                          to_write, &largest))
        return NULL;
    bool fitted = rows.matrix.columns > MEASURES && largest.matrix.rows == MEASURES &&
                  has(&priorities, rows.matrix.rows, sizeof(double));
    if (fitted) WITHOUT_GIL(tally_prioritize((Seed){k0, k1}, rows.matrix, scales, priorities.buf, largest.matrix));
    return FINISH(fitted, &rows.buffer, &priorities, &largest.buffer) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *distinct(PyObject *Py_UNUSED(module), PyObject *args) {
    MatrixArgument keys;
    Py_buffer places, firsts;
    if (!PyArg_ParseTuple(args, "O&w*w*", to_read, &keys, &places, &firsts)) return NULL;
    size_t count = 0;
    bool done = false, fitted = has(&places, keys.matrix.rows, 8) && has(&firsts, keys.matrix.rows, 8);
    if (fitted) WITHOUT_GIL(done = matrix_distinct(keys.matrix, places.buf, firsts.buf, &count));
    if (!FINISH(fitted, &keys.buffer, &places, &firsts)) return NULL;
    return done ? PyLong_FromSize_t(count) : PyErr_NoMemory();
}

static PyObject *scatter_add(PyObject *Py_UNUSED(module), PyObject *args) {
    MatrixArgument sums, terms;
    Py_buffer places;
    if (!PyArg_ParseTuple(args, "O&y*O&", to_write, &sums, &places, to_read, &terms)) return NULL;
    bool fitted = sums.matrix.columns == terms.matrix.columns && has(&places, terms.matrix.rows, 8) &&
                  matrix_scatter_add(sums.matrix, places.buf, terms.matrix);
    return FINISH(fitted, &sums.buffer, &places, &terms.buffer) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *gather(PyObject *Py_UNUSED(module), PyObject *args) {
    int words;
    Py_buffer keys, input, found;
    if (!PyArg_ParseTuple(args, "iy*y*w*", &words, &keys, &input, &found)) return NULL;
    Rows wanted, rows;
    bool fitted = as_rows(&keys, words, &wanted) && as_rows(&input, words, &rows) && has(&found, wanted.count, 8);
    if (fitted) WITHOUT_GIL(bulk_gather(wanted, rows, found.buf));
    return FINISH(fitted, &keys, &input, &found) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *weave(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer planes;
    unsigned long long steps;
    MatrixArgument out;
    int column;
    if (!PyArg_ParseTuple(args, "y*KO&i", &planes, &steps, to_write, &out, &column)) return NULL;
    size_t count = out.matrix.rows, stride = out.matrix.columns;
    bool fitted = (size_t)planes.len == 8 * count && column >= 0 && (size_t)column < stride;
    if (fitted && count) WITHOUT_GIL(bulk_weave(planes.buf, count, steps, (uint64_t *)out.buffer.buf + column, stride));
    return FINISH(fitted, &planes, &out.buffer) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *add_residues(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer sums, terms;
    if (!PyArg_ParseTuple(args, "w*y*", &sums, &terms)) return NULL;
    bool fitted = terms.len <= sums.len && ((uintptr_t)sums.buf | (uintptr_t)terms.buf | terms.len) % 2 == 0;
    if (fitted) bulk_add_residues(sums.buf, terms.buf, terms.len / 2);
    return FINISH(fitted, &sums, &terms) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *write_varints(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer numbers, out;
    if (!PyArg_ParseTuple(args, "y*w*", &numbers, &out)) return NULL;
    size_t count = numbers.len / 8;
    bool fitted = has(&numbers, count, 8) && has(&out, count, MAX_VARINT_BYTES);
    size_t size = fitted ? varints_write(numbers.buf, count, out.buf) : 0;
    return FINISH(fitted, &numbers, &out) ? PyLong_FromSize_t(size) : NULL;
}

static PyObject *read_varints(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer data, numbers;
    if (!PyArg_ParseTuple(args, "y*w*", &data, &numbers)) return NULL;
    bool fitted = has(&numbers, numbers.len / 8, 8);
    bool whole = fitted && varints_read(data.buf, data.len, numbers.buf, numbers.len / 8);
    return FINISH(fitted, &data, &numbers) ? PyBool_FromLong(whole) : NULL;
}

static PyObject *uses_avx2(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(args)) { return PyBool_FromLong(has_avx2()); }

static PyMethodDef methods[] = {
    {"insert", insert, METH_VARARGS, NULL},
    {"pack", pack, METH_VARARGS, NULL},
    {"rank", rank, METH_VARARGS, NULL},
    {"encode", encode, METH_VARARGS, NULL},
    {"variates", variates, METH_VARARGS, NULL},
    {"decode", decode, METH_VARARGS, NULL},
    {"peel", peel, METH_VARARGS, NULL},
    {"tally", tally, METH_VARARGS, NULL},
    {"pack_tally", pack_tally, METH_VARARGS, NULL},
    {"merge_runs", merge_runs, METH_VARARGS, NULL},
    {"sum_columns", sum_columns, METH_VARARGS, NULL},
    {"ascends", ascends, METH_VARARGS, NULL},
    {"prioritize", prioritize, METH_VARARGS, NULL},
    {"distinct", distinct, METH_VARARGS, NULL},
    {"scatter_add", scatter_add, METH_VARARGS, NULL},
    {"gather", gather, METH_VARARGS, NULL},
    {"weave", weave, METH_VARARGS, NULL},
    {"add_residues", add_residues, METH_VARARGS, NULL},
    {"write_varints", write_varints, METH_VARARGS, NULL},
    {"read_varints", read_varints, METH_VARARGS, NULL},
    {"uses_avx2", uses_avx2, METH_NOARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef_Slot slots[] = {
#ifdef Py_GIL_DISABLED
    {Py_mod_gil, Py_MOD_GIL_NOT_USED}, /* the functions share nothing that changes */
#endif
    {0, NULL},
};

static struct PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT, .m_name = "_kernels", .m_methods = methods, .m_slots = slots};

PyMODINIT_FUNC PyInit__kernels(void) {
    field_prepare();
    return PyModuleDef_Init(&definition);
}
