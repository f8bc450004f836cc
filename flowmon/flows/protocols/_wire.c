/* The decoder's two loops over raw bytes. Types are in _wire.pyi, and buffer.py is the only caller.
 *
 * Offsets come from the network, so each is checked against the buffer's size before it is followed. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

enum {
    MAX_COLUMNS = 128,
    BLOCK = 128, /* rows that stay in the first-level cache while all their columns are cut */
};

typedef struct {
    Py_ssize_t offset, width;
    Py_buffer out;
} Column;

/* With a constant width of 2, 4 or 8, this compiles to one load and one byte swap. */
static inline uint64_t big_endian(const uint8_t *bytes, Py_ssize_t width) {
    uint64_t value = 0;
    memcpy(&value, bytes, width);
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
    value = __builtin_bswap64(value);
#endif
    return value >> (64 - 8 * width);
}

/* The bytes in one element of a column: an integer's width is rounded up, and anything wider is kept. */
static Py_ssize_t item_size(Py_ssize_t width) { return width <= 2 || width > 8 ? width : width <= 4 ? 4 : 8; }

static bool holds(const Py_buffer *array, Py_ssize_t count, Py_ssize_t item) {
    return array->len == count * item && (!count || item > 8 || (uintptr_t)array->buf % item == 0);
}

#define CUT(type, width) \
    _Pragma("GCC unroll 4") for (Py_ssize_t row = first; row < end; row++) \
        ((type *)out)[row] = (type)big_endian(field + at[row], width)

static void cut_block(const uint8_t *data, const int64_t *at, Py_ssize_t first, Py_ssize_t end, const Column *column) {
    const uint8_t *field = data + column->offset;
    uint8_t *out = column->out.buf;
    Py_ssize_t width = column->width;
    if (width == 1) CUT(uint8_t, 1);
    else if (width == 2) CUT(uint16_t, 2);
    else if (width == 3) CUT(uint32_t, 3);
    else if (width == 4) CUT(uint32_t, 4);
    else if (width == 8) CUT(uint64_t, 8);
    else if (width < 8) CUT(uint64_t, width);
    else for (Py_ssize_t row = first; row < end; row++) memcpy(out + row * width, field + at[row], width);
}

static bool cut_columns(const Py_buffer *data, const int64_t *at, Py_ssize_t rows, const Column *columns, int count) {
    Py_ssize_t last_start = data->len;
    for (int i = 0; i < count; i++) last_start = Py_MIN(last_start, data->len - columns[i].offset - columns[i].width);
    for (Py_ssize_t first = 0; first < rows; first += BLOCK) {
        Py_ssize_t end = Py_MIN(first + BLOCK, rows);
        for (Py_ssize_t row = first; row < end; row++)
            if (at[row] < 0 || at[row] > last_start) return false;
        for (Py_ssize_t row = end; row < Py_MIN(end + BLOCK, rows); row++)
            __builtin_prefetch((const void *)((uintptr_t)data->buf + (uintptr_t)at[row]));
        for (int i = 0; i < count; i++) cut_block(data->buf, at, first, end, &columns[i]);
    }
    return true;
}

static PyObject *cut(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer data, at;
    PyObject *wanted;
    if (!PyArg_ParseTuple(args, "y*y*O!", &data, &at, &PyTuple_Type, &wanted)) return NULL;
    Column columns[MAX_COLUMNS];
    Py_ssize_t rows = at.len / 8;
    int count = 0;
    bool fits = holds(&at, rows, 8) && PyTuple_Size(wanted) <= MAX_COLUMNS;
    while (fits && count < PyTuple_Size(wanted)) {
        Column *column = &columns[count];
        fits = PyArg_ParseTuple(PyTuple_GetItem(wanted, count), "nnw*", &column->offset, &column->width, &column->out);
        if (!fits) break;
        count++;
        fits = column->offset >= 0 && column->offset <= UINT16_MAX && column->width > 0 &&
               column->width <= UINT16_MAX && holds(&column->out, rows, item_size(column->width));
    }
    if (fits) {
        Py_BEGIN_ALLOW_THREADS
        fits = cut_columns(&data, at.buf, rows, columns, count);
        Py_END_ALLOW_THREADS
    }
    while (count) PyBuffer_Release(&columns[--count].out);
    PyBuffer_Release(&data);
    PyBuffer_Release(&at);
    if (!fits && !PyErr_Occurred()) PyErr_SetString(PyExc_IndexError, "a field lies outside its buffer");
    return fits ? Py_NewRef(Py_None) : NULL;
}

/* Follows the items from `*at` up to `end`, and leaves `*at` after the last that fits. Returns their number.
 * Each goes into `out`, whose four rows of `room` numbers are owner, kind, start and end, while there is room. */
static inline Py_ssize_t walk_range(const uint8_t *data, int64_t *at, int64_t end, bool xdr, Py_ssize_t most,
                                    int64_t owner, int64_t *out, Py_ssize_t found, Py_ssize_t room) {
    int64_t header = xdr ? 8 : 4;
    Py_ssize_t count = 0;
    for (; count < most && end - *at >= header; count++) {
        const uint8_t *item = data + *at;
        int64_t kind = xdr ? big_endian(item, 4) : big_endian(item, 2);
        int64_t size = xdr ? (8 + big_endian(item + 4, 4) + 3) & ~3ULL : big_endian(item + 2, 2);
        if (size < header || size > end - *at) break;
        if (found + count < room) {
            int64_t *column = out + found + count;
            column[0] = owner, column[room] = kind, column[2 * room] = *at + header, column[3 * room] = *at + size;
        }
        *at += size;
    }
    return count;
}

static PyObject *walk(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer data, places, ends, out;
    int xdr;
    Py_ssize_t most, found = 0;
    if (!PyArg_ParseTuple(args, "y*w*y*pnw*", &data, &places, &ends, &xdr, &most, &out)) return NULL;
    Py_ssize_t ranges = places.len / 8, room = out.len / 32;
    bool fits = holds(&places, ranges, 8) && holds(&ends, ranges, 8) && holds(&out, 4 * room, 8);
    int64_t *at = places.buf;
    const int64_t *end = ends.buf;
    Py_BEGIN_ALLOW_THREADS
    for (Py_ssize_t i = 0; fits && i < ranges; i++) {
        fits = at[i] >= 0 && end[i] >= 0 && end[i] <= data.len;
        if (fits) found += walk_range(data.buf, &at[i], end[i], xdr, most, i, out.buf, found, room);
    }
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&data);
    PyBuffer_Release(&places);
    PyBuffer_Release(&ends);
    PyBuffer_Release(&out);
    if (!fits) PyErr_SetString(PyExc_IndexError, "a range lies outside its buffer");
    return fits ? PyLong_FromSsize_t(found) : NULL;
}

static PyMethodDef methods[] = {
    {"cut", cut, METH_VARARGS, NULL},
    {"walk", walk, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef_Slot slots[] = {
#ifdef Py_GIL_DISABLED
    {Py_mod_gil, Py_MOD_GIL_NOT_USED}, /* the functions keep no state */
#endif
    {0, NULL},
};

static struct PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT, .m_name = "_wire", .m_methods = methods, .m_slots = slots};

PyMODINIT_FUNC PyInit__wire(void) { return PyModuleDef_Init(&definition); }
