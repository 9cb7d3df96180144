import re
from contextlib import nullcontext

import numba
import numpy as np
from numba.core import inline_closurecall

from coop_gym._kernels.sampling import next_bits, uniform
from coop_gym._kernels.shortcuts import shortcuts


def test_they_change_no_instruction_and_leave_numba_as_it_was():
    def total(stream, count):
        found = 0.0
        for _ in range(count):
            found += uniform(next_bits(stream)) if found < 3 else uniform(next_bits(stream)) / 2
        return found

    usual, compiled = (inline_closurecall.copy, inline_closurecall.InlineWorker.inline_function), []
    for context in (nullcontext(), shortcuts()):
        with context:
            kernel = numba.njit(total)
            result = kernel(np.array([7], np.uint64), 20)
        compiled.append(
            (result, re.findall(r"^\t([a-z]\w*)", kernel.inspect_asm(kernel.signatures[0]), re.M))
        )
    assert compiled[0] == compiled[1] and len(compiled[0][1]) > 20
    assert usual == (inline_closurecall.copy, inline_closurecall.InlineWorker.inline_function)
