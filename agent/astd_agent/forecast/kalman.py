"""The two steps of a Kalman filter, on plain lists: the daemon does without numpy."""

from msgspec import Struct

# Rows and matrices are sparse. Their keys are places in the state.
Row = dict[int, float]
Matrix = dict[tuple[int, int], float]


class Gaussian(Struct, array_like=True):
    """A state x, and its covariance P."""

    mean: list[float] = []
    covariance: list[list[float]] = []

    def reset(self, place: int, mean: float, variance: float) -> None:
        """Starts one part afresh, unrelated to the others. One place past the end adds a part."""
        size = max(len(self.mean), place + 1)
        for line in self.covariance:
            line[place : place + 1] = [0.0]
        self.covariance[place : place + 1] = [[variance * (other == place) for other in range(size)]]
        self.mean[place : place + 1] = [mean]

    def value(self, row: Row) -> float:
        """H x"""
        return sum([weight * self.mean[place] for place, weight in row.items()])

    def variance(self, row: Row) -> float:
        """H P H'"""
        lines = self.covariance
        return max(0.0, sum([a * b * lines[i][j] for i, a in row.items() for j, b in row.items()]))

    def _times(self, row: Row) -> list[float]:
        """P H'"""
        total = [0.0] * len(self.mean)
        for place, weight in row.items():
            total = [
                so_far + weight * part for so_far, part in zip(total, self.covariance[place], strict=True)
            ]
        return total

    def transform(self, place: int, row: Row) -> None:
        """x = F x and P = F P F', where F differs from the identity in this one row."""
        new = self._times(row)
        new[place] = max(0.0, sum([weight * new[other] for other, weight in row.items()]))
        for line, part in zip(self.covariance, new, strict=True):
            line[place] = part
        self.mean[place], self.covariance[place] = self.value(row), new

    def widen(self, matrix: Matrix, factor: float) -> None:
        """P += factor Q"""
        for (i, j), part in matrix.items():
            self.covariance[i][j] += factor * part

    def correct(self, row: Row, error: float, noise: float, fixed_gains: Row) -> None:
        """x += K error. The gains K are Kalman's, but for those that are fixed."""
        shared = self._times(row)
        variance = max(0.0, sum([weight * shared[place] for place, weight in row.items()])) + noise
        gains = [fixed_gains.get(place, part / variance) for place, part in enumerate(shared)]
        self.mean = [part + gain * error for part, gain in zip(self.mean, gains, strict=True)]
        # Joseph's form, which holds for any gains: P -= K b' + b K', with b = P H' - K variance / 2.
        pairs = [(gain, part - gain * variance / 2) for gain, part in zip(gains, shared, strict=True)]
        self.covariance = [
            [
                part - (gain * other_b + b * other_gain)
                for part, (other_gain, other_b) in zip(line, pairs, strict=True)
            ]
            for line, (gain, b) in zip(self.covariance, pairs, strict=True)
        ]
