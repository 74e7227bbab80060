"""Products and quotients of coefficients, as text."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Ratio:
    """A product of coefficients over another, in which equal factors cancel."""

    above: tuple[str, ...] = ()
    below: tuple[str, ...] = ()

    def times(self, factor: str) -> Ratio:
        if factor in self.below:
            return Ratio(self.above, _without(self.below, factor))
        return self if factor == "1" else Ratio(tuple(sorted([*self.above, factor])), self.below)

    def over(self, factor: str) -> Ratio:
        inverse = Ratio(self.below, self.above).times(factor)
        return Ratio(inverse.below, inverse.above)

    def __mul__(self, other: Ratio) -> Ratio:
        result = self
        for factor in other.above:
            result = result.times(factor)
        for factor in other.below:
            result = result.over(factor)
        return result

    def __str__(self) -> str:
        if len(self.above) == 1 and not self.below:
            return self.above[0]
        return "/".join(["*".join(map(enclosed, self.above)) or "1", *map(enclosed, self.below)])


def zero_where_finite(text: str) -> str:
    """NaN elsewhere."""
    return f"0*({text})"


def zero_where_positive(text: str) -> str:
    """NaN elsewhere. It is written with operators alone, as a parameter may hide any function."""
    return f"0/({text})**0.5"


def _without(factors: tuple[str, ...], factor: str) -> tuple[str, ...]:
    index = factors.index(factor)
    return factors[:index] + factors[index + 1 :]


def enclosed(text: str) -> str:
    return text if text.isidentifier() or text.isdigit() else f"({text})"
