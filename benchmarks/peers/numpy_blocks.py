"""The mean and its standard error by hand: NumPy on blocks that fit the cache, nothing saved."""

import sys

import numpy as np

law, replicates = sys.argv[1], int(float(sys.argv[2]))
rng = np.random.default_rng(1)
n, block = 100, 655
mean, se = np.empty(replicates), np.empty(replicates)
for start in range(0, replicates, block):
    shape = (min(block, replicates - start), n)
    x = rng.standard_t(2, shape) if law == "t" else rng.standard_normal(shape)
    mean[start : start + block] = x.mean(axis=1)
    se[start : start + block] = x.std(axis=1, ddof=1) / np.sqrt(n)
print(mean.mean(), se.mean())
