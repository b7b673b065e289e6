/* The product of a sparse matrix with a few row-major columns, fused with a smoother's update:

       out = keep*out + add*x + scale*D*(b + sign*A*x)

   A is in compressed rows of 1x1 or 3x3 blocks, and D is block diagonal. block_matrix.py makes them.
   All numbers are doubles, or all are floats. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdint.h>

#define PANEL 16 /* columns. A block's width is a multiple of it */

typedef struct {
    Py_ssize_t rows, own, width; /* block rows; block columns that are in x, before those in ghosts; columns of x */
    int size, bytes;             /* of a block; of a number */
    const int64_t *starts;
    const int32_t *columns;
    const void *values, *x, *ghosts, *b, *D; /* b and D may be NULL */
    void *out;
    double keep, add, scale, sign;
} Task;

/* A function for blocks of SIZE rows and vector registers of BYTES, both known to the compiler. */
#define DEFINE(NAME, TARGET, SIZE, BYTES, Number)                                                                  \
    TARGET static void NAME(const Task *task) {                                                                    \
        typedef Number Vector __attribute__((vector_size(BYTES), aligned(sizeof(Number)), may_alias));             \
        enum { LANES = BYTES / sizeof(Number), PARTS = PANEL / LANES };                                            \
        const Task t = *task;                                                                                      \
        const Number *values = t.values, *D = t.D, keep = t.keep, add = t.add, scale = t.scale, sign = t.sign;     \
        const Py_ssize_t line = t.width / LANES; /* vectors in a row */                                            \
        const Vector zero = {0}, *own = (const Vector *)t.x, *ghosts = (const Vector *)t.ghosts;                   \
        for (Py_ssize_t row = 0; row < t.rows; row++)                                                              \
            for (Py_ssize_t first = 0; first < line; first += PARTS) {                                             \
                Vector sums[SIZE][PARTS];                                                                          \
                for (int i = 0; i < SIZE; i++)                                                                     \
                    for (int p = 0; p < PARTS; p++) sums[i][p] = zero;                                             \
                const int64_t end = t.sign ? t.starts[row + 1] : 0;                                                \
                for (int64_t k = t.starts[row]; k < end; k++) {                                                    \
                    const Py_ssize_t column = t.columns[k];                                                        \
                    const Vector *x = column < t.own ? own + column * SIZE * line + first                          \
                                                     : ghosts + (column - t.own) * SIZE * line + first;            \
                    const Number *a = values + k * SIZE * SIZE;                                                    \
                    for (int j = 0; j < SIZE; j++)                                                                 \
                        for (int p = 0; p < PARTS; p++)                                                            \
                            for (int i = 0; i < SIZE; i++) sums[i][p] += a[i * SIZE + j] * x[j * line + p];        \
                }                                                                                                  \
                for (int p = 0; p < PARTS; p++) {                                                                  \
                    const Py_ssize_t at = row * SIZE * line + first + p;                                           \
                    Vector r[SIZE];                                                                                \
                    for (int i = 0; i < SIZE; i++)                                                                 \
                        r[i] = sign * sums[i][p] + (t.b ? ((const Vector *)t.b)[at + i * line] : zero);            \
                    for (int i = 0; i < SIZE; i++) {                                                               \
                        Vector *out = (Vector *)t.out + at + i * line, value = D ? zero : r[i];                    \
                        for (int j = 0; D && j < SIZE; j++) value += D[(row * SIZE + i) * SIZE + j] * r[j];        \
                        value *= scale;                                                                            \
                        if (keep) value += keep * *out;                                                            \
                        if (add) value += add * own[at + i * line];                                                \
                        *out = value;                                                                              \
                    }                                                                                              \
                }                                                                                                  \
            }                                                                                                      \
    }

/* One function for each size of block and each precision, and one that chooses among them. */
#define DEFINE_ALL(NAME, TARGET, BYTES)                                                                            \
    DEFINE(NAME##_double_1, TARGET, 1, BYTES, double)                                                              \
    DEFINE(NAME##_double_3, TARGET, 3, BYTES, double)                                                              \
    DEFINE(NAME##_float_1, TARGET, 1, BYTES, float)                                                                \
    DEFINE(NAME##_float_3, TARGET, 3, BYTES, float)                                                                \
    static void NAME(const Task *task) {                                                                           \
        if (task->bytes == sizeof(double)) (task->size == 3 ? NAME##_double_3 : NAME##_double_1)(task);            \
        else (task->size == 3 ? NAME##_float_3 : NAME##_float_1)(task);                                            \
    }

DEFINE_ALL(plain, , 16)

/* A cluster's nodes differ, so the vector width is chosen where the code runs. */
#if defined(__x86_64__)
DEFINE_ALL(avx2, __attribute__((target("avx2,fma"))), 32)
DEFINE_ALL(avx512, __attribute__((target("avx512f"))), 64)
#endif

static void run(const Task *task, int most_lanes) {
#if defined(__x86_64__)
    if (most_lanes >= 8 && __builtin_cpu_supports("avx512f")) {
        avx512(task);
        return;
    }
    if (most_lanes >= 4 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        avx2(task);
        return;
    }
#endif
    plain(task);
}

static PyObject *apply(PyObject *module, PyObject *arguments) {
    enum { STARTS, COLUMNS, VALUES, X, GHOSTS, B, D, OUT, COUNT };
    Py_buffer a[COUNT];
    Task t;
    int most_lanes;
    if (!PyArg_ParseTuple(arguments, "nnniiy*y*y*y*y*z*z*w*ddddi", &t.rows, &t.own, &t.width, &t.size, &t.bytes,
                          &a[STARTS], &a[COLUMNS], &a[VALUES], &a[X], &a[GHOSTS], &a[B], &a[D], &a[OUT], &t.keep,
                          &t.add, &t.scale, &t.sign, &most_lanes))
        return NULL;
    t.starts = a[STARTS].buf, t.columns = a[COLUMNS].buf, t.values = a[VALUES].buf, t.x = a[X].buf;
    t.ghosts = a[GHOSTS].buf, t.b = a[B].buf, t.D = a[D].buf, t.out = a[OUT].buf;
    const Py_ssize_t bytes = t.size * t.width * t.bytes; /* of a block row */
    const int fits = (t.size == 1 || t.size == 3) && t.width % PANEL == 0 && a[X].len == t.own * bytes &&
                     a[OUT].len == t.rows * bytes && (!t.b || a[B].len == a[OUT].len) && (!t.add || t.own == t.rows) &&
                     (!t.D || a[D].len == t.rows * t.size * t.size * t.bytes) &&
                     (t.bytes == sizeof(double) || t.bytes == sizeof(float));
    if (fits) run(&t, most_lanes);
    for (int k = 0; k < COUNT; k++) PyBuffer_Release(&a[k]);
    if (!fits) return PyErr_Format(PyExc_ValueError, "the blocks do not fit the matrix");
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {{"apply", apply, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_kernel", NULL, 0, methods};

PyMODINIT_FUNC PyInit__kernel(void) { return PyModule_Create(&definition); }
