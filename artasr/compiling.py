"""The decorators that compile a function with numba, on its first call, and keep the result on disk."""

import numba

kernel = numba.njit(cache=True, nogil=True, error_model="numpy")
# For loops that allocate nothing, and so need not count their references to arrays.
plain_kernel = numba.njit(cache=True, nogil=True, error_model="numpy", _nrt=False)
# For sums whose terms may be added in any order.
summing_kernel = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
