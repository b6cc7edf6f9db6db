"""docs/reference/calibration.md."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from calibration.cases import CAUTIOUS, CHANCE, FAILS, HOLDS, KNOWN, WARNS, Case, Verdict

HEAD = """\
# Calibration

Every method that gives an interval or a p-value is run on a battery of awkward cases, and every
sampler, alone and inside each combinator, is tested against its exact law. `make calibrate` runs
it all and writes this page; `calibration/` has the cases.

- **Integrands** are smooth, skewed, stepped, peaked, singular, heavy-tailed and divergent, in 1, 2
  and 10 dimensions, at 4,096 draws and to a tolerance.
- **Data** are skewed, discrete, tied, tiny, dependent, partly missing and badly scaled.
- **Simulators**, for the methods that fit or check a model by simulation, count, are skewed, have a
  threshold or have a covariate. For `abc`, each replicate draws its truth from the prior.
- **Samplers** are at ordinary and extreme parameters, with atoms, and 1e-25 into their tails.
- **Searches** by `solve` are each made 200 times, and their intervals must hold the exact answer.

A cell *holds* if its 95% intervals miss, or its 5% tests reject, in 5% of replicates within Monte
Carlo error, by a binomial test at {chance:g}. With 60 to 2,000 replicates, that lets through a
coverage as low as 0.80 to 0.93. It is *cautious* if they do so less often than 5%. It *warns* if
they do so more often, but the misses beyond 5% carry a warning. It is *known to miss* where the
textbook method does, which is not for simexp to change. On well-behaved cells, warnings must stay
under 5%.

Of {total:,} cells, {counts}. On the {easy} well-behaved cells, {alarms:.1%} of replicates warn.
In brackets are the coverage, or for a test one minus its size, of the cell's worst term.

| method | hold or are cautious | their lowest and mean coverage | only warns | known to miss |
|---|---|---|---|---|
"""


def page(results: Sequence[tuple[Case, Verdict]]) -> str:
    counts = Counter(verdict.outcome for _, verdict in results)
    easy = [verdict.warned for case, verdict in results if case.is_easy]
    words = {HOLDS: "hold", CAUTIOUS: "are cautious", WARNS: "warn", KNOWN: "are known to miss"}
    listed = [f"{counts[outcome]:,} {word}" for outcome, word in words.items()]
    head = HEAD.format(
        chance=CHANCE,
        total=len(results),
        counts=f"{', '.join(listed)} and {counts[FAILS]} fail",
        easy=len(easy),
        alarms=sum(easy) / len(easy),
    )
    methods: dict[str, list[tuple[Case, Verdict]]] = {}
    for case, verdict in results:
        methods.setdefault(f"{case.kind} `{case.plugin}`", []).append((case, verdict))
    return head + "".join(_row(method, cells) for method, cells in methods.items())


def _row(method: str, cells: list[tuple[Case, Verdict]]) -> str:
    sound = [1 - verdict.missed for _, verdict in cells if verdict.outcome in (HOLDS, CAUTIOUS)]
    coverage = f"{min(sound):.2f}, {sum(sound) / len(sound):.2f}" if sound else ""
    has_variants = len({case.method for case, _ in cells}) > 1

    def named(case: Case, verdict: Verdict) -> str:
        variant = f"`{case.method}` on " if has_variants else ""
        is_code = case.kind == "sampler" or ", with " in case.name
        name = f"`{case.name}`" if is_code else case.name
        return f"{variant}{name} ({1 - verdict.missed:.2f})"

    warning = [named(*cell) for cell in cells if cell[1].outcome == WARNS]
    causes: dict[str, list[str]] = {}
    for case, verdict in cells:
        if verdict.outcome in (KNOWN, FAILS):
            cause = verdict.remark if verdict.outcome == KNOWN else f"**{FAILS}**"
            causes.setdefault(cause, []).append(named(case, verdict))
    known = [f"{'; '.join(names)}: {cause}." for cause, names in causes.items()]
    columns = [
        method,
        f"{len(sound)} of {len(cells)}",
        coverage,
        "; ".join(warning),
        " ".join(known),
    ]
    return f"| {' | '.join(columns)} |\n"
