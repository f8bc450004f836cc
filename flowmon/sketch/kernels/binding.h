/* What the two files of the binding share. */
#pragma once

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "kernels.h"

static inline bool has(const Py_buffer *array, size_t count, size_t item) {
    return (size_t)array->len == count * item && (!count || (uintptr_t)array->buf % (item % 8 ? 1 : 8) == 0);
}

/* Releases the buffers, and turns arrays that did not fit into an error. */
static inline bool finish(bool fitted, Py_buffer **buffers) {
    for (; *buffers; buffers++) PyBuffer_Release(*buffers);
    if (!fitted) PyErr_SetString(PyExc_ValueError, "the arrays do not fit the kernel");
    return fitted;
}
#define FINISH(fitted, ...) finish(fitted, (Py_buffer *[]){__VA_ARGS__, NULL})

#define WITHOUT_GIL(statement) do { Py_BEGIN_ALLOW_THREADS statement; Py_END_ALLOW_THREADS } while (0)

extern PyMethodDef matrix_methods[];
