"""
python -m tests.simulation 10000      # that many seeds, on all cores
python -m tests.simulation 1 4711     # one seed, with every decision printed
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from tests.simulation import simulate


def main(count, first=0):
    if count == 1:
        violations = simulate(first, verbose=True)[1]
        print(violations)
        return bool(violations)
    totals, failed = Counter(), 0
    with ProcessPoolExecutor() as pool:
        results = pool.map(simulate, range(first, first + count), chunksize=20)
        for done, (seed, violations, counts) in enumerate(results, 1):
            totals += counts
            failed += bool(violations)
            if violations:
                print(f"seed {seed}: {violations[0]}", flush=True)
            if done % 1000 == 0:
                print(f"{done} of {count}", file=sys.stderr)
    print(f"{count} seeds, {failed} with a violation; {dict(totals)}")
    return failed > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:] or ["10000"])))
