/* What the files of the binding share. */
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

/* An argument that is a two-dimensional array of words, which may be some columns of a wider one. */
typedef struct { Py_buffer buffer; Matrix matrix; } MatrixArgument;

static inline int convert_matrix(PyObject *object, MatrixArgument *argument, int flags) {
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
static inline int to_read(PyObject *object, void *out) { return convert_matrix(object, out, PyBUF_STRIDES); }
static inline int to_write(PyObject *object, void *out) {
    return convert_matrix(object, out, PyBUF_C_CONTIGUOUS | PyBUF_WRITABLE);
}

extern PyMethodDef matrix_methods[], view_methods[];
