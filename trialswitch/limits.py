"""Sizes beyond which input is refused, set well above real use."""

MEGABYTE = 2**20

FILE_BYTES = 256 * MEGABYTE  # also once decompressed
CELLS = 30_000_000
ROWS = CELLS // 3  # USUBJID and two values are the least that a row can usefully hold
PLAN_BYTES = MEGABYTE // 4
PLAN_VALUES = 50_000  # once aliases are expanded
PLAN_DEPTH = 20
CONDITION_CHARACTERS = 20_000
CONDITION_DEPTH = 50
ANALYSES = 200
RESAMPLES = 100_000
IMPUTATIONS = 10_000
CYCLES = 40_000  # a century of days
MODEL_COLUMNS = 300
MODEL_ROWS = 20_000_000
SIMULATED_SUBJECTS = 1_000_000
REPLICATES = 1_000_000
SCENARIOS = 2_000
RTF_BYTES = 32 * MEGABYTE
RTF_DEPTH = 200
PRINTED_COLUMNS = 1_000
PRINTED_CELLS = 3_000_000  # cells or words of a file that is compared as printed
LISTING_BYTES = 32 * MEGABYTE
LISTING_WIDTH = 10_000
WORD_BYTES = 128 * MEGABYTE  # once decompressed
PACKAGE_PARTS = 10_000  # of a Word file or a workbook
NESTING = 20  # tables and text boxes in a Word file, and forms in a PDF
PDF_BYTES = 128 * MEGABYTE  # also once decompressed, without its pictures
PDF_PAGES = 5_000
PDF_PAGE_BYTES = 16 * MEGABYTE  # of drawing instructions, once forms are expanded
PICTURE_PIXELS = 50_000_000
ADAM_ROWS = 2_000_000
