/* The binding of the kernels that take matrices: those that add up by key, and those of compressed tables. */
#include "binding.h"

/* Whether the index is one, and has a slot to spare after so many rows. */
static bool as_index(const Py_buffer *index, size_t rows, Table *table) {
    size_t slots = index->len / sizeof(uint32_t);
    table->index = index->buf, table->mask = (uint32_t)(slots - 1);
    return has(index, slots / 2, 8) && rows < slots && slots - 1 <= UINT32_MAX && !(slots & (slots - 1));
}

static PyObject *tally(PyObject *Py_UNUSED(module), PyObject *args) {
    unsigned long long k0, k1;
    Py_buffer index;
    MatrixArgument rows, keys, terms;
    Py_ssize_t count, without_bytes;
    if (!PyArg_ParseTuple(args, "(KK)w*O&nnO&O&", &k0, &k1, &index, to_write, &rows, &count, &without_bytes, to_read, &keys,
                          to_read, &terms))
        return NULL;
    Table table = {.seed = {k0, k1}, .rows = rows.matrix.data, .count = count, .without_bytes = without_bytes};
    size_t most = table.count + keys.matrix.rows;
    bool fitted = count >= 0 && most <= rows.matrix.rows && as_index(&index, most, &table) &&
                  (terms.matrix.columns == 1 || terms.matrix.columns == MEASURES) && terms.matrix.rows == keys.matrix.rows &&
                  rows.matrix.columns == keys.matrix.columns + terms.matrix.columns;
    if (fitted) WITHOUT_GIL(table_add(&table, keys.matrix, terms.matrix));
    if (!FINISH(fitted, &index, &rows.buffer, &keys.buffer, &terms.buffer)) return NULL;
    return Py_BuildValue("nn", (Py_ssize_t)table.count, (Py_ssize_t)table.without_bytes);
}

static PyObject *index_keys(PyObject *Py_UNUSED(module), PyObject *args) {
    unsigned long long k0, k1;
    Py_buffer index;
    MatrixArgument keys;
    if (!PyArg_ParseTuple(args, "(KK)w*O&", &k0, &k1, &index, to_read, &keys)) return NULL;
    Table table = {.seed = {k0, k1}};
    bool fitted = as_index(&index, keys.matrix.rows, &table);
    if (fitted) WITHOUT_GIL(table_index(table, keys.matrix));
    return FINISH(fitted, &index, &keys.buffer) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *merge_runs(PyObject *Py_UNUSED(module), PyObject *args) {
    MatrixArgument rows;
    if (!PyArg_ParseTuple(args, "O&", to_write, &rows)) return NULL;
    size_t count = 0;
    bool fitted = rows.matrix.columns == 1 + MEASURES;
    if (fitted) WITHOUT_GIL(count = tally_merge_runs(rows.matrix));
    return FINISH(fitted, &rows.buffer) ? PyLong_FromSize_t(count) : NULL;
}

static PyObject *tag(PyObject *Py_UNUSED(module), PyObject *args) {
    MatrixArgument pairs;
    int by_source;
    Py_buffer tags;
    if (!PyArg_ParseTuple(args, "O&pw*", to_read, &pairs, &by_source, &tags)) return NULL;
    bool fitted = has(&tags, pairs.matrix.rows, 8);
    if (fitted) WITHOUT_GIL(tally_tag(pairs.matrix, by_source, tags.buf));
    return FINISH(fitted, &pairs.buffer, &tags) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *merge_tagged(PyObject *Py_UNUSED(module), PyObject *args) {
    MatrixArgument pairs, out;
    Py_buffer tags;
    if (!PyArg_ParseTuple(args, "O&y*O&", to_read, &pairs, &tags, to_write, &out)) return NULL;
    size_t count = 0;
    bool fitted = pairs.matrix.columns == 1 + MEASURES && out.matrix.columns == 1 + MEASURES &&
                  has(&tags, out.matrix.rows, 8);
    if (fitted) WITHOUT_GIL(count = tally_merge_tagged(pairs.matrix, tags.buf, out.matrix));
    return FINISH(fitted, &pairs.buffer, &tags, &out.buffer) ? PyLong_FromSize_t(count) : NULL;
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

/* Whether each plane has a byte for each row, or is empty for zeros. */
static bool as_planes(const Py_buffer *given, int count, size_t rows, const uint8_t **planes) {
    for (int i = 0; i < count; i++) {
        if (given[i].len && (size_t)given[i].len != rows) return false;
        planes[i] = given[i].len ? given[i].buf : NULL;
    }
    return true;
}

static PyObject *weave(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer p[8];
    unsigned long long steps;
    MatrixArgument out;
    int column;
    if (!PyArg_ParseTuple(args, "KO&iy*y*y*y*y*y*y*y*", &steps, to_write, &out, &column, p, p + 1, p + 2, p + 3, p + 4,
                          p + 5, p + 6, p + 7))
        return NULL;
    const uint8_t *planes[8];
    size_t count = out.matrix.rows, stride = out.matrix.columns;
    bool fitted = as_planes(p, 8, count, planes) && column >= 0 && (size_t)column < stride;
    if (fitted && count) WITHOUT_GIL(bulk_weave(planes, count, steps, (uint64_t *)out.buffer.buf + column, stride));
    return FINISH(fitted, p, p + 1, p + 2, p + 3, p + 4, p + 5, p + 6, p + 7, &out.buffer) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *look_up(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer p[4], listed;
    MatrixArgument out;
    if (!PyArg_ParseTuple(args, "y*O&y*y*y*y*", &listed, to_write, &out, p, p + 1, p + 2, p + 3)) return NULL;
    const uint8_t *planes[4];
    size_t count = out.matrix.rows, stride = out.matrix.columns, places = listed.len / 8;
    bool fitted = as_planes(p, 4, count, planes) && has(&listed, places, 8) && stride > 0, found = true;
    if (fitted && count)
        WITHOUT_GIL(found = bulk_look_up(planes, count, listed.buf, places, (uint64_t *)out.buffer.buf + stride - 1, stride));
    return FINISH(fitted, p, p + 1, p + 2, p + 3, &listed, &out.buffer) ? PyBool_FromLong(found) : NULL;
}

static PyObject *spread(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer bitmap, stored, out;
    PyObject *cells; /* bytes, a row for each cell; perhaps some columns of a wider array */
    if (!PyArg_ParseTuple(args, "y*y*O", &bitmap, &stored, &cells)) return NULL;
    if (PyObject_GetBuffer(cells, &out, PyBUF_STRIDED) < 0) return PyBuffer_Release(&bitmap), PyBuffer_Release(&stored), NULL;
    bool fitted = out.ndim == 2 && out.itemsize == 1 && out.strides[1] == 1 && out.strides[0] >= 0 &&
                  has(&bitmap, (out.shape[0] + 7) / 8, 1) &&
                  bulk_spread(bitmap.buf, stored.buf, stored.len, out.shape[0], out.shape[1], out.buf, out.strides[0]);
    return FINISH(fitted, &bitmap, &stored, &out) ? Py_NewRef(Py_None) : NULL;
}

PyMethodDef matrix_methods[] = {
    {"tally", tally, METH_VARARGS, NULL},
    {"index_keys", index_keys, METH_VARARGS, NULL},
    {"merge_runs", merge_runs, METH_VARARGS, NULL},
    {"tag", tag, METH_VARARGS, NULL},
    {"merge_tagged", merge_tagged, METH_VARARGS, NULL},
    {"sum_columns", sum_columns, METH_VARARGS, NULL},
    {"ascends", ascends, METH_VARARGS, NULL},
    {"prioritize", prioritize, METH_VARARGS, NULL},
    {"distinct", distinct, METH_VARARGS, NULL},
    {"scatter_add", scatter_add, METH_VARARGS, NULL},
    {"look_up", look_up, METH_VARARGS, NULL},
    {"spread", spread, METH_VARARGS, NULL},
    {"weave", weave, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
