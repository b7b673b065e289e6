/* Preloaded into our own ccx, this makes it store each entry of a matrix as a raw record, with all its digits.

   Printing the entries takes most of an export's time. Any other text is printed as usual, and so are the entries of a
   ccx that has another format or is linked statically. entries.py reads both. */

#undef _FORTIFY_SOURCE
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

static int print(FILE *file, const char *format, va_list values) {
    struct {
        int32_t row, column;
        double value;
    } entry;
    if (strcmp(format, "%d %d %20.13e\n")) return vfprintf(file, format, values);
    entry.row = va_arg(values, int);
    entry.column = va_arg(values, int);
    entry.value = va_arg(values, double);
    /* Most of M's entries are zeros. The whole diagonal is kept, to show that the file is complete. */
    if (entry.value == 0 && entry.row != entry.column) return 0;
    return fwrite_unlocked(&entry, sizeof entry, 1, file) ? (int)sizeof entry : -1;
}

int fprintf(FILE *file, const char *format, ...) {
    va_list values;
    va_start(values, format);
    int written = print(file, format, values);
    va_end(values);
    return written;
}

/* What a ccx calls that was compiled with _FORTIFY_SOURCE. */
int __fprintf_chk(FILE *file, int level, const char *format, ...) {
    va_list values;
    va_start(values, format);
    int written = print(file, format, values);
    va_end(values);
    return written;
}
