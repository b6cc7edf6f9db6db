"""One study of plain functions, run by simexp or by a loop with a stream for each replicate."""

import sys

import numpy as np


def model(rng, n=100):
    return rng.standard_t(2, n)


def fit(data):
    return data.mean()


replicates = int(float(sys.argv[2]))
if sys.argv[1] == "simexp":
    import simexp

    simexp.run(
        model=model, estimators=[fit], replicates=replicates, workers=1, out="run", report=False
    )
else:
    estimates = np.empty(replicates)
    for i in range(replicates):
        estimates[i] = fit(model(np.random.default_rng(np.random.SeedSequence(1, spawn_key=(i,)))))
    print(estimates.mean())
