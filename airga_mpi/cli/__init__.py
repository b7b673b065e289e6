"""Arguments, case files and console output."""
