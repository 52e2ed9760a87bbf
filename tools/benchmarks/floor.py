"""The speed limit: a loop that only sums received power, tests the SINR and stamps the packet."""

import re
import time

import numba
import numpy as np
from numpy.typing import NDArray

VEHICLES, SENDERS_PER_SLOT, SLOTS = 320, 16, 25_000


@numba.njit
def _loop(gain: NDArray[np.float32], senders: NDArray[np.int32], stamp: NDArray[np.int32]) -> None:
    total = np.empty(gain.shape[1], np.float32)
    for slot in range(senders.shape[0]):
        total[:] = np.float32(1e-10)
        for sender in senders[slot]:
            row = gain[sender]
            for receiver in range(row.size):
                total[receiver] += row[receiver]
        for sender in senders[slot]:
            row, stamps = gain[sender], stamp[sender]
            for receiver in range(row.size):
                is_decoded = row[receiver] >= np.float32(4.3) * (total[receiver] - row[receiver])
                stamps[receiver] = np.int32(slot) if is_decoded else stamps[receiver]


def is_vectorised(assembly: str, operation: str) -> bool:
    """Whether machine code has a packed single-precision `operation` (x86 or ARM)."""
    return re.search(rf"\bv?{operation}\w*ps\b|\bf{operation}\w*(\.4s\b|\s+v\d+\.4s)", assembly) is not None


def floor_s(repeats: int = 15) -> float:
    """The best CPU time for the 128 million links of the paper's heaviest run."""
    rng = np.random.default_rng(0)
    gain = (rng.random((VEHICLES, VEHICLES)) ** 8).astype(np.float32)
    senders = rng.integers(VEHICLES, size=(SLOTS, SENDERS_PER_SLOT)).astype(np.int32)
    stamp, times_s = np.zeros(gain.shape, np.int32), []
    for _ in range(repeats + 1):
        start_s = time.process_time()
        _loop(gain, senders, stamp)
        times_s.append(time.process_time() - start_s)
    assembly = _loop.inspect_asm(_loop.signatures[0])
    if not (is_vectorised(assembly, "add") and is_vectorised(assembly, "mul")):
        raise SystemExit("the floor loop was not vectorised, so ratios to it would flatter")
    return min(times_s[1:])
