"""Bounds on the time and memory that one file can take."""

# The largest public case, PGLib's 78484_epigrids, has 27 MB.
MAX_FILE_BYTES = 128_000_000
# What a compressed .mat file may hold.
MAX_UNPACKED_BYTES = 512_000_000
# The largest public matrix, the branches of case_SyntheticUSA, has 2.2 million values.
MAX_MATRIX_VALUES = 20_000_000
# Values computed or copied by all statements together, so that a short file cannot run for long.
MAX_COMPUTED_VALUES = 100_000_000
# Names, operators and the like. Rows of plain numbers are read whole and do not count.
MAX_TOKENS = 3_000_000
# Assignments that are skipped as unsupported code for an unused field.
MAX_SKIPPED = 1_000
# Brackets, `if` blocks and fields inside each other; well within Python's recursion limit.
MAX_NESTING = 32
