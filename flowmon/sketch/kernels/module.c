/* The binding: checks every array's size, releases the GIL, and calls a kernel. Types are in _kernels.pyi. */
#include "binding.h"
#include "dispatch.h"

enum { MAX_BUCKETS = 1 << 15 };

static bool as_rows(const Py_buffer *array, int words, Rows *rows) {
    if (words != IPV4_WORDS && words != IPV6_WORDS) return false;
    size_t width = (words + 1) * sizeof(uint64_t);
    *rows = (Rows){array->buf, array->len / width, words};
    return has(array, rows->count, width) && rows->count <= UINT32_MAX;
}

static bool valid_buckets(int buckets) { return buckets > 0 && buckets <= MAX_BUCKETS && buckets % 2 == 0; }

static bool can_run(int build) { return build >= PORTABLE && build <= (int)best_build(); }

static bool holds_pairs(Matrix rows) { return rows.columns == IPV4_WORDS + 1 || rows.columns == IPV6_WORDS + 1; }

static PyObject *rank(PyObject *Py_UNUSED(module), PyObject *args) {
    unsigned long long k0, k1;
    int build;
    MatrixArgument input;
    Py_buffer ranks;
    if (!PyArg_ParseTuple(args, "(KK)O&w*i", &k0, &k1, to_read, &input, &ranks, &build)) return NULL;
    bool fitted = can_run(build) && holds_pairs(input.matrix) && has(&ranks, input.matrix.rows, sizeof(uint64_t));
    if (fitted) WITHOUT_GIL(encode_ranks((Seed){k0, k1}, input.matrix, ranks.buf, build));
    return FINISH(fitted, &input.buffer, &ranks) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *encode(PyObject *Py_UNUSED(module), PyObject *args) {
    unsigned long long k0, k1;
    int buckets, build;
    MatrixArgument input;
    Py_buffer ranks, ladder, labels, linear, votes;
    if (!PyArg_ParseTuple(args, "(KK)iO&w*w*w*w*w*i", &k0, &k1, &buckets, to_read, &input, &ranks, &ladder, &labels,
                          &linear, &votes, &build))
        return NULL;
    Matrix rows = input.matrix;
    size_t count = ranks.len / sizeof(uint64_t), words = rows.columns - 1;
    size_t vote_rows = words == IPV4_WORDS ? IPV4_VOTE_ROWS : IPV6_VOTE_ROWS;
    bool fitted = can_run(build) && valid_buckets(buckets) && holds_pairs(rows) && has(&ranks, count, sizeof(uint64_t)) &&
                  has(&ladder, (size_t)LEVELS * buckets, sizeof(Cell)) &&
                  has(&labels, LEVELS * LABEL_CELLS, sizeof(Label)) &&
                  has(&linear, buckets / 2, COUNTERS * sizeof(double)) && has(&votes, vote_rows * words, 64 * sizeof(float));
    for (size_t i = 0; fitted && i < count; i++) fitted = (uint32_t)((uint64_t *)ranks.buf)[i] < rows.rows;
    Coded out = {buckets, ladder.buf, labels.buf, linear.buf, votes.buf};
    bool done = false;
    if (fitted) WITHOUT_GIL(done = encode_rows((Seed){k0, k1}, rows, ranks.buf, count, out, build));
    if (!FINISH(fitted, &input.buffer, &ranks, &ladder, &labels, &linear, &votes)) return NULL;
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

static PyObject *gather(PyObject *Py_UNUSED(module), PyObject *args) {
    int words;
    Py_buffer keys, input, found;
    if (!PyArg_ParseTuple(args, "iy*y*w*", &words, &keys, &input, &found)) return NULL;
    Rows wanted, rows;
    bool fitted = as_rows(&keys, words, &wanted) && as_rows(&input, words, &rows) && has(&found, wanted.count, 8);
    if (fitted) WITHOUT_GIL(bulk_gather(wanted, rows, found.buf));
    return FINISH(fitted, &keys, &input, &found) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *add_residues(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer sums, terms;
    if (!PyArg_ParseTuple(args, "w*y*", &sums, &terms)) return NULL;
    bool fitted = terms.len <= sums.len && ((uintptr_t)sums.buf | (uintptr_t)terms.buf | terms.len) % 2 == 0;
    if (fitted) bulk_add_residues(sums.buf, terms.buf, terms.len / 2);
    return FINISH(fitted, &sums, &terms) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *quickest_build(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(args)) { return PyLong_FromLong(best_build()); }

static PyMethodDef methods[] = {
    {"rank", rank, METH_VARARGS, NULL},
    {"encode", encode, METH_VARARGS, NULL},
    {"variates", variates, METH_VARARGS, NULL},
    {"decode", decode, METH_VARARGS, NULL},
    {"peel", peel, METH_VARARGS, NULL},
    {"gather", gather, METH_VARARGS, NULL},
    {"add_residues", add_residues, METH_VARARGS, NULL},
    {"quickest_build", quickest_build, METH_NOARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static int add_other_methods(PyObject *module) {
    return PyModule_AddFunctions(module, matrix_methods) < 0 ? -1 : PyModule_AddFunctions(module, view_methods);
}

static PyModuleDef_Slot slots[] = {
    {Py_mod_exec, add_other_methods},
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
