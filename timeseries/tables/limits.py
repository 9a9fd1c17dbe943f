"""How large an imported file may be. Each limit lies well above real use."""

MIB = 2**20

MAX_FILE_BYTES = 4096 * MIB
MAX_UNPACKED_BYTES = 8192 * MIB
# Meter exports pack up to about 50 to 1, and deflate cannot pass 1,032 to 1.
MAX_PACKING_RATIO = 400
# Below this size, a file is harmless however tightly it is packed.
HARMLESS_BYTES = 16 * MIB
MAX_WORKBOOK_BYTES = 512 * MIB
# Excel allows 64,000 styles, at a few elements each.
MAX_WORKBOOK_FORMATS = 300_000
MAX_XML_BYTES = 128 * MIB

MAX_LINE_CHARACTERS = MIB
MAX_COLUMNS = 20_000
MAX_STREAMED_ROWS = 100_000_000
MAX_METERS = 1_000_000
# One meter is put in order in memory. This is eleven years of one-minute readings.
MAX_READINGS_PER_METER = 6_000_000
# These two bound a table that is held in memory whole.
MAX_TABLE_ROWS = 1_100_000
MAX_TABLE_CELLS = 20_000_000
