"""One reader for each format of matrix file. A reader reports what is stored, and repairs nothing."""
