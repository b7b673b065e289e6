"""The sizes of rounding errors in double precision."""

import sys

EPS = sys.float_info.epsilon
UNIT_ROUNDOFF = 0.505 * EPS  # one operation's relative error, and 1% for the products of such errors
