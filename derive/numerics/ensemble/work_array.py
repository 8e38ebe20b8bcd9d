"""The rows of the work array, which the generated stepper and its driver share. A row has a number per lane."""

WIDTH = 16

# One row each.
TIME, STEP, EARLIEST, LATEST, CLOCK, RTOL, ACCEPTED, ERROR, GROWTH, STIFFNESS = range(10)
FIFTH, THIRD, CHANGE, DISTANCE = range(10, 14)  # sums over the states
HEADER = 14

# Then one row for each state in each of these blocks. From NESTED on come the terms of the dense output.
OLD, NESTED, NEW, STAGE, ATOL, LOWEST, HIGHEST, SLOPES = 0, 1, 19, 20, 21, 22, 23, 24
BLOCKS = SLOPES + 17

# Then the parameters, then what is watched for peaks, at and just inside each end of the step; then the matrix.
PROBES = 4

# Of h*lambda. DOP853 is stable up to 6.1, but near that its steps are often rejected and its dense output is poor.
LONGEST = 4.0

DONE, STIFF, FAILED = range(3)
