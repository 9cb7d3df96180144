"""All that touches Numba's internals: decorators, the compile cache, threads and vectorising."""
