"""The codes behind `FitStatus`. They are stored in users' files: never renumber."""

OK = 0
BAD_INPUT = 1
BAD_COVARIANCE = 2
NO_LADDER = 3
TOO_FEW_TRACKS = 4
TOO_MANY_TRACKS = 5
SINGULAR = 6
NOT_CONVERGED = 7
CONSTRAINT_FAILED = 8
TOO_MANY_COMBINATIONS = 9

MAX_TRACKS = 1000
