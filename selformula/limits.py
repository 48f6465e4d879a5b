"""Sizes past which input is refused before memory is allocated. All lie well above real use."""

FORMULA_CHARACTERS = 10_000
FORMULA_DEPTH = 40
FORMULA_TERMS = 500
INTERACTION_ORDER = 8
BASIS_SIZE = 100
TENSOR_SIZE = 400
POLYNOMIAL_DEGREE = 20
DESIGN_COLUMNS = 2_000
COLUMNS_PER_GROUP = 200
DESIGN_CELLS = 200_000_000
# What a fit may take at its peak, as assembly/footprint.py reckons it.
DESIGN_BYTES = 3_500_000_000
GEARS = 100
FILE_BYTES = 500_000_000
FILE_COLUMNS = 5_000
# What a table may take while it is read, as tables/sizes.py reckons it.
FILE_MEMORY = 3_000_000_000
COVARIANCE_ROWS = 10_000
SURVEY_REPLICATES = 100_000_000
