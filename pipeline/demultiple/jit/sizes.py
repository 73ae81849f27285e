"""The sizes that `lanes` and `vectors` share."""

import numba
from numba.core.codegen import get_host_cpu_features

_FEATURES = numba.config.CPU_FEATURES

# A block is as many float32 numbers as one vector register holds: 512 bits, or 256.
BLOCK = 16 if "+avx512f" in (get_host_cpu_features() if _FEATURES is None else _FEATURES) else 8
TAPS = 8  # This is the length of the products in `dots`, whose vector form is written for 8.
