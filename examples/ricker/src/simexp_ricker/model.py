from dataclasses import dataclass

import numpy as np

import simexp


@dataclass(frozen=True)
class Ricker(simexp.Model):
    """A population N' = r N exp(-N + sigma e), seen through counts y ~ Poisson(phi N)."""

    n: int = simexp.param("Years observed.", default=50, at_least=2)
    log_r: float = simexp.param(
        "Log growth rate; chaotic above about 2.7.", default=3.8, at_most=10
    )
    sigma: float = simexp.param("Sd of the process noise.", default=0.3, at_least=0, at_most=3)
    phi: float = simexp.param("Expected count for each unit of N.", default=10.0, above=0)
    burn_in: int = simexp.param("Years before the first count.", default=50, at_least=0)

    def simulate_block(self, rng: np.random.Generator, size: int) -> simexp.Columns:
        logs = self.log_r + self.sigma * rng.standard_normal((self.burn_in + self.n, size))
        logs[0] -= self.log_r  # start near N = 1
        for year in range(1, len(logs)):
            logs[year] += logs[year - 1] - np.exp(logs[year - 1])
        return {"y": rng.poisson((self.phi * np.exp(logs[self.burn_in :])).T)}

    def truth(self) -> dict[str, float]:
        return {"log_r": self.log_r, "sigma": self.sigma, "phi": self.phi}
