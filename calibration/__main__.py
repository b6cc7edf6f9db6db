"""`python -m calibration`: run the cases, and exit with 1 if any fails."""

from __future__ import annotations

import argparse
import re
import sys
from collections import Counter
from pathlib import Path

import joblib

from calibration.cases import FAILS, NOMINAL, examine
from calibration.page import page
from calibration.suite import a_slice, all_cases, without_a_case

PAGE = Path(__file__).parents[1] / "docs" / "reference" / "calibration.md"


def main() -> int:
    parser = argparse.ArgumentParser("python -m calibration", description=__doc__)
    parser.add_argument("--slice", type=int, metavar="K", help="about one case in K")
    parser.add_argument("--only", metavar="PATTERN", help="the cases whose names match")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--verbose", action="store_true", help="print every cell")
    options = parser.parse_args()
    if missing := without_a_case():
        print(f"no case in calibration/ for: {', '.join(missing)}")
        return 1
    cases = a_slice(options.slice) if options.slice else all_cases()
    cases = [case for case in cases if re.search(options.only or "", case.key)]
    parallel = joblib.Parallel(-1, return_as="generator", batch_size=1)
    verdicts = parallel(joblib.delayed(examine)(case, options.seed) for case in cases)
    results = []
    for case, verdict in zip(cases, verdicts, strict=True):
        results.append((case, verdict))
        if options.verbose or verdict.outcome == FAILS:
            shares = f"missed {verdict.missed:.3f}, warned {verdict.warned:.2f}"
            line = f"{verdict.outcome:13} {case.key}: {shares}, {verdict.seconds:.1f} s"
            print(line, verdict.remark, flush=True)
    if not (options.slice or options.only or options.seed != 1):
        PAGE.write_text(page(results), "utf-8")
    counts = Counter(verdict.outcome for _, verdict in results)
    easy = [verdict.warned for case, verdict in results if case.is_easy] or [0.0]
    alarms = sum(easy) / len(easy)
    print(f"{dict(counts)}; {alarms:.1%} of well-behaved replicates warn")
    return int(counts[FAILS] > 0 or alarms >= NOMINAL)


if __name__ == "__main__":
    sys.exit(main())
