"""`python -m tests.random_networks COUNT [FIRST]` compares that many networks, on all cores."""

import sys
import tempfile
import traceback
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tests.random_networks.comparison import differences


def one(seed):
    with tempfile.TemporaryDirectory() as folder:
        try:
            return differences(seed, Path(folder))
        except Exception:
            return [traceback.format_exc(limit=-3)], 0


if __name__ == "__main__":
    count, first = int(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 0
    seeds, failed, compared = range(first, first + count), 0, 0
    with ProcessPoolExecutor() as pool:
        for seed, (wrong, figures) in zip(seeds, pool.map(one, seeds), strict=True):
            failed, compared = failed + bool(wrong), compared + figures
            for line in wrong:
                print(f"seed {seed}: {line}", flush=True)
    print(f"{count} networks and {compared} figures were compared; {failed} networks differ.")
    sys.exit(bool(failed))
