"""Limits that lie well above real use. Past one, ruinfd refuses before time or memory runs out."""

NODES = 4_000_000  # of a fixed grid
ORDER = 16
FACTOR_STATES = 40  # nodes of a factor, times the states of its model
STATES = 30  # regimes and phases. The time grows with their cube, and is then about a second for a hundred cells.
ADAPTIVE_CELLS = 60_000
ATOMS = 20_000_000  # of a discrete law
COMPOUND_COUNT = 100_000_000  # Beyond this a Poisson total is narrower than a few cells of the finest lattice.
COUNT_SPAN = 1_000_000  # from the least count to the largest, where each between is a term of a sum
FORMULA_LENGTH = 5_000  # characters
FORMULA_DEPTH = 100
STORED_NUMBERS = 250_000_000  # in one array of a result file
PERIODS = 100_000  # of a horizon in discrete time, and time steps of a fixed grid
SURFACE_NUMBERS = 60_000_000
SWEEP_NUMBERS = 20_000_000  # points of a sweep, times the values at each
CLAIMS_FILE_BYTES = 500_000_000  # also of a workbook once it is unpacked
CLAIMS_ROWS = 20_000_000
CASE_FILE_BYTES = 20_000_000
JUMP_WEIGHTS = 2**26  # of one `Jumps` on one mesh: half a gigabyte
