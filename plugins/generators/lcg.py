"""Linear congruential generators."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from simexp import ConfigError, param
from simexp.plugins.generators._teaching import Teaching, Uniforms


def congruential(r: int, multiplier: int, increment: int, modulus: int) -> Uniforms:
    below_one = 1 - 2**-53

    def step(_: object = None) -> float:
        nonlocal r
        r = (multiplier * r + increment) % modulus
        return min(r / modulus, below_one)

    return step


@dataclass(frozen=True)
class Lcg(Teaching):
    """r' = (multiplier r + increment) mod modulus, giving r / modulus. For teaching.

    With an increment it can give exactly 0.
    """

    example = "lcg(1664525, 1013904223, 4294967296)"

    multiplier: int = param("The multiplier.", at_least=2)
    increment: int = param("The increment.", at_least=0)
    modulus: int = param("The modulus.", at_least=4, at_most=2**128)

    def validate(self) -> None:
        if math.gcd(self.multiplier, self.modulus) > 1 or self.multiplier >= self.modulus:
            rule = "must be below the modulus and share no factor with it, or the stream collapses"
            raise ConfigError.about("multiplier", self.multiplier, rule)

    @property
    def good_bits(self) -> int:
        return min(self.modulus.bit_length() - 1, 16)

    def uniforms(self, rng: np.random.Generator) -> Uniforms:
        while True:  # a start that is no fixed point and, with no increment, has the full period
            r = int.from_bytes(rng.bytes(24)) % self.modulus
            moves = (self.multiplier * r + self.increment) % self.modulus != r
            if moves and (self.increment or math.gcd(r, self.modulus) == 1):
                return congruential(r, self.multiplier, self.increment, self.modulus)


@dataclass(frozen=True)
class Minstd(Teaching):
    """Park and Miller's lcg(16807, 0, 2^31 - 1). For teaching."""

    def uniforms(self, rng: np.random.Generator) -> Uniforms:
        return Lcg(16807, 0, 2**31 - 1).uniforms(rng)


@dataclass(frozen=True)
class Randu(Teaching):
    """IBM's lcg(65539, 0, 2^31), whose triples lie on 15 planes. For teaching."""

    def uniforms(self, rng: np.random.Generator) -> Uniforms:
        return Lcg(65539, 0, 2**31).uniforms(rng)
