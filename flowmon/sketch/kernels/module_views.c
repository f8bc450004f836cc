/* The binding of the kernels in views.c. */
#include "binding.h"

static PyObject *write_varints(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer numbers, out;
    if (!PyArg_ParseTuple(args, "y*w*", &numbers, &out)) return NULL;
    size_t count = numbers.len / 8;
    bool fitted = has(&numbers, count, 8) && has(&out, count, MAX_VARINT_BYTES);
    size_t size = fitted ? varints_write(numbers.buf, count, out.buf) : 0;
    return FINISH(fitted, &numbers, &out) ? PyLong_FromSize_t(size) : NULL;
}

static PyObject *read_view_rows(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer data, keys, counts;
    int words, groups;
    if (!PyArg_ParseTuple(args, "y*iw*iw*", &data, &words, &keys, &groups, &counts)) return NULL;
    bool fitted = words > 0 && words <= VIEW_KEY_WORDS && groups > 0 && groups <= VIEW_GROUPS;
    size_t rows = fitted ? keys.len / 8 / words : 0;
    fitted = fitted && has(&keys, rows * words, 8) && has(&counts, rows * groups * MEASURES, 8);
    bool whole = fitted && view_rows_read(data.buf, data.len, rows, words, keys.buf, groups, counts.buf);
    return FINISH(fitted, &data, &keys, &counts) ? PyBool_FromLong(whole) : NULL;
}

static PyObject *estimate(PyObject *Py_UNUSED(module), PyObject *args) {
    MatrixArgument low;
    double ceilings[MEASURES], units[MEASURES];
    Py_buffer estimates, chances;
    if (!PyArg_ParseTuple(args, "O&(ddd)(ddd)w*w*", to_read, &low, ceilings, ceilings + 1, ceilings + 2, units, units + 1,
                          units + 2, &estimates, &chances))
        return NULL;
    size_t rows = low.matrix.rows;
    bool fitted = low.matrix.columns == MEASURES && has(&estimates, rows * MEASURES, 8) && has(&chances, rows, 8);
    if (fitted) view_estimate(low.matrix, ceilings, units, estimates.buf, chances.buf);
    return FINISH(fitted, &low.buffer, &estimates, &chances) ? Py_NewRef(Py_None) : NULL;
}

/* Whether the four arrays are those of one view. */
static bool as_view_rows(const MatrixArgument *given, ViewRows *rows) {
    *rows = (ViewRows){given[0].matrix, given[1].matrix, given[2].matrix, given[3].matrix};
    for (int i = 0; i < 4; i++)
        if (given[i].matrix.rows != rows->low.rows || given[i].matrix.columns != (i < 3 ? MEASURES : 1)) return false;
    return true;
}

static PyObject *add_view(PyObject *Py_UNUSED(module), PyObject *args) {
    MatrixArgument s[4], v[4], kept;
    Py_buffer places;
    unsigned long long c[MEASURES];
    if (!PyArg_ParseTuple(args, "O&O&O&O&O&y*O&O&O&O&(KKK)", to_write, s, to_write, s + 1, to_write, s + 2, to_write, s + 3,
                          to_write, &kept, &places, to_read, v, to_read, v + 1, to_read, v + 2, to_read, v + 3, c, c + 1, c + 2))
        return NULL;
    ViewRows sum, view;
    bool fitted = as_view_rows(s, &sum) && as_view_rows(v, &view) && has(&places, view.low.rows, 8) &&
                  kept.matrix.rows == sum.low.rows && kept.matrix.columns == MEASURES &&
                  view_add(sum, places.buf, view, (uint64_t[]){c[0], c[1], c[2]}, kept.matrix);
    for (int i = 0; i < 4; i++) PyBuffer_Release(&s[i].buffer), PyBuffer_Release(&v[i].buffer);
    return FINISH(fitted, &kept.buffer, &places) ? Py_NewRef(Py_None) : NULL;
}

PyMethodDef view_methods[] = {
    {"write_varints", write_varints, METH_VARARGS, NULL},
    {"read_view_rows", read_view_rows, METH_VARARGS, NULL},
    {"estimate", estimate, METH_VARARGS, NULL},
    {"add_view", add_view, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
