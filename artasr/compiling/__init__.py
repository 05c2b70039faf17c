"""The decorators that compile a function with numba, on its first call, and keep the result on disk."""

from artasr.compiling.dispatcher import compiled

kernel = compiled()
# For loops that allocate nothing, and so need not count their references to arrays.
plain_kernel = compiled(_nrt=False)
# For sums whose terms may be added in any order.
summing_kernel = compiled(fastmath={"reassoc", "contract"})
