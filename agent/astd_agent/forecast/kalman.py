"""The steps of a Kalman filter, on plain lists: the daemon does without numpy."""

import math

from msgspec import Struct

# Rows and matrices are sparse. Their keys are indexes into the state.
Row = dict[int, float]
Matrix = dict[tuple[int, int], float]


class Gaussian(Struct, array_like=True):
    """A state x, and its covariance P."""

    mean: list[float] = []
    covariance: list[list[float]] = []

    def copy(self) -> "Gaussian":
        return Gaussian(self.mean.copy(), [line.copy() for line in self.covariance])

    def reset(self, index: int, mean: float, variance: float) -> None:
        """Start one part afresh, unrelated to the others. The index just past the end adds a part."""
        if index == len(self.mean):
            self.mean.append(0.0)
            for line in self.covariance:
                line.append(0.0)
            self.covariance.append([])
        self.mean[index] = mean
        self.covariance[index] = [0.0] * len(self.mean)
        for line in self.covariance:
            line[index] = 0.0
        self.covariance[index][index] = variance

    def value(self, row: Row) -> float:
        """Return H x."""
        return sum([weight * self.mean[index] for index, weight in row.items()])

    def variance(self, row: Row) -> float:
        """Return H P H'."""
        lines = self.covariance
        return max(0.0, sum([a * b * lines[i][j] for i, a in row.items() for j, b in row.items()]))

    def _cross_covariance(self, row: Row) -> list[float]:
        """Return P H'."""
        total = [0.0] * len(self.mean)
        for index, weight in row.items():
            total = [so_far + weight * part for so_far, part in zip(total, self.covariance[index])]  # noqa: B905
        return total

    def transform(self, index: int, row: Row) -> None:
        """Set x = F x and P = F P F', where F differs from the identity in this one row."""
        new_line = self._cross_covariance(row)
        new_line[index] = max(0.0, sum([weight * new_line[other] for other, weight in row.items()]))
        for line, part in zip(self.covariance, new_line, strict=True):
            line[index] = part
        self.covariance[index] = new_line
        self.mean[index] = self.value(row)

    def widen(self, matrix: Matrix, factor: float) -> None:
        """Set P = P + factor Q."""
        for (i, j), part in matrix.items():
            self.covariance[i][j] += factor * part

    def correct(self, row: Row, innovation: float, noise: float, fixed_gains: Row | None = None) -> None:
        """Take a measurement with row H, innovation y and noise variance R."""
        # b = P H'
        cross = self._cross_covariance(row)
        # S = H P H' + R
        variance = max(0.0, sum([weight * cross[index] for index, weight in row.items()])) + noise
        # K = P H' / S
        gains = [part / variance for part in cross]
        # P = P - b b' / S
        self._add_square(cross, -1 / variance)
        if fixed_gains:
            # Other gains G leave more uncertainty: P = P + (G - K) S (G - K)'
            excess = [fixed_gains.get(index, gain) - gain for index, gain in enumerate(gains)]
            self._add_square(excess, variance)
            gains = [fixed_gains.get(index, gain) for index, gain in enumerate(gains)]
        # x = x + K y
        self.mean = [part + gain * innovation for part, gain in zip(self.mean, gains, strict=True)]

    def _add_square(self, vector: list[float], factor: float) -> None:
        """Set P = P + factor v v'. This is the forecast's hottest loop, and a strict zip is slower."""
        root = math.sqrt(abs(factor))
        right = [part * root for part in vector]
        left = right if factor > 0 else [-part for part in right]
        self.covariance = [
            [part + a * b for part, b in zip(line, right)]  # noqa: B905
            for line, a in zip(self.covariance, left)  # noqa: B905
        ]
