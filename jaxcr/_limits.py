"""The sizes past which input is refused at once. docs/data.md lists them."""

# A row's candidate causes are the bits of one 64-bit integer.
MAX_CAUSES = 50
MAX_GROUPS = 200
MAX_ROWS = 10_000_000
# Parameters that must be solved for together; groups that pool nothing are solved apart.
MAX_JOINT_PARAMETERS = 500
# Rows held at once in a batch, padding included.
MAX_BATCH_ROWS = 500_000_000
MAX_RESAMPLES = 1_000_000
MAX_CELLS_IN_STUDY = 10_000
# Raw estimates that a study keeps unless told otherwise, and at most.
KEPT_ESTIMATES, MAX_KEPT_ESTIMATES = 100_000_000, 2_000_000_000
# A file on disk, and a workbook once unzipped.
MAX_FILE_BYTES = 500_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 50_000_000
# Excel's own limit.
MAX_SHEET_ROWS = 1_048_576
# A covariate's categories, and the times at which a unit's stresses change.
MAX_CATEGORIES = 200
MAX_STEPS = 50
MAX_INSPECTIONS = 1_000
# The running units of a forecast that differ in their conditions or age.
MAX_FLEET_KINDS = 200_000
# The values of a sensitivity analysis.
MAX_SENSITIVITY_VALUES = 200
# The candidate sets whose chances a model knows or estimates.
MAX_REPORTED_SETS = 64
# The points of one posterior, and of all that a batch of them keeps.
MAX_POINTS, MAX_BATCH_POINTS = 2**20, 2**30
# A regression formula's characters, and its terms once categories are coded.
MAX_FORMULA_LENGTH, MAX_TERMS = 2_000, 200
