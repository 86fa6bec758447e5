"""The type of a series of values, and the lengths of an hour and a day."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
DAY_S = 86_400
HOUR_S = 3_600
