"""Groups measured parameters, and marks which instrument types can serve which groups."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from astd_host.planning.shared.model.numerics import Flags, Floats

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Span:
    """A quantity over a range: what a parameter asks for, or what one range of an instrument offers.

    The error at a value x is `error + relative_error * |x|`. `limits` are further figures, such as
    mass, of which an instrument must have no more than the parameter allows. A temperature, condition or
    limit that a parameter leaves out is no demand; one that an instrument leaves out is no promise.
    """

    quantity: str
    low: float
    high: float
    error: float = 0.0
    relative_error: float = 0.0
    coldest: float | None = None
    hottest: float | None = None
    conditions: frozenset[str] = frozenset()
    limits: tuple[float | None, ...] = ()


def group_parameters(spans: Iterable[Span]) -> dict[Span, list[int]]:
    """Return the positions of the parameters that ask for the same, in the order first met."""
    groups: dict[Span, list[int]] = {}
    for position, span in enumerate(spans):
        groups.setdefault(span, []).append(position)
    return groups


def compatibility(groups: Sequence[Span], types: Sequence[Sequence[Span]]) -> Flags:
    """Return the paper's matrix H, groups by types. A type may serve a group with several ranges."""
    matrix = np.zeros((len(groups), len(types)), dtype=bool)
    for quantity in {group.quantity for group in groups}:
        rows = [index for index, group in enumerate(groups) if group.quantity == quantity]
        needs = _Needs([groups[row] for row in rows])
        for column, spans in enumerate(types):
            if offers := [span for span in spans if span.quantity == quantity]:
                matrix[rows, column] = needs.met_by(offers)
    return matrix


class _Needs:
    """The groups of one quantity, as arrays."""

    def __init__(self, groups: Sequence[Span]) -> None:
        def column(name: str) -> Floats:
            return np.array([getattr(group, name) for group in groups], dtype=float)

        self.low = column("low")
        self.high = column("high")
        self.error = column("error")
        self.relative_error = column("relative_error")
        self.coldest = column("coldest")
        self.hottest = column("hottest")
        self.limits = column("limits")
        self.conditions = [group.conditions for group in groups]
        self.suited: dict[frozenset[str], Flags] = {}

    def met_by(self, offers: Sequence[Span]) -> Flags:
        """Return, for each group, whether the offers are good enough over the whole of its range."""
        stretches = [stretch for offer in offers for stretch in self._good_stretches(offer)]
        starts, ends = (np.array(side) for side in zip(*stretches, strict=True))
        starts[starts > ends] = np.inf
        order = starts.argsort(axis=0)
        # Going upward, `reach` is how far the stretches so far cover each range without a hole.
        reach = np.full(len(self.low), -np.inf)
        for start, end in zip(*(np.take_along_axis(side, order, 0) for side in (starts, ends)), strict=True):
            frontier = np.maximum(reach, self.low)
            joins = start <= frontier + _ROUNDING * np.abs(frontier)
            reach = np.where(joins, np.maximum(reach, end), reach)
        return reach >= self.high - _ROUNDING * np.abs(self.high)

    def _good_stretches(self, offer: Span) -> list[tuple[Floats, Floats]]:
        """Return the stretches, above and below zero, where the offer's error is within each group's."""
        room = self.error * (1 + _ROUNDING) - offer.error
        slope = self.relative_error * (1 + _ROUNDING) - offer.relative_error
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            crossing = -room / slope
        least = np.where(room >= 0, 0, np.where(slope > 0, crossing, np.inf))
        most = np.where(slope >= 0, np.inf, crossing)
        least[~self._suits(offer)] = np.inf
        return [
            (np.maximum(least, offer.low), np.minimum(most, offer.high)),
            (np.maximum(-most, offer.low), np.minimum(-least, offer.high)),
        ]

    def _suits(self, offer: Span) -> Flags:
        """Return, for each group, whether the offer meets its conditions, temperatures and limits."""
        if offer.conditions not in self.suited:
            self.suited[offer.conditions] = np.array([need <= offer.conditions for need in self.conditions])
        coldest = np.inf if offer.coldest is None else offer.coldest
        hottest = -np.inf if offer.hottest is None else offer.hottest
        offered = np.array([np.inf if figure is None else figure for figure in offer.limits])
        # What a parameter leaves out is NaN here, which no comparison holds for.
        exceeds = (self.limits * (1 + _ROUNDING) < offered).any(axis=1)
        return np.asarray(
            self.suited[offer.conditions] & ~(self.coldest < coldest) & ~(self.hottest > hottest) & ~exceeds
        )
