"""Sum along an axis whose range is not known beforehand, in bounded memory."""

import numpy as np

from anc_stream.arrays import Array


class Bins:
    """These hold sums by the place on an axis, and widen so as never to be more than `most`."""

    def __init__(self, width: float, most: int) -> None:
        self.width, self._most = width, most
        self.sums: dict[int, Array] = {}

    def add(self, place: float, values: Array) -> None:
        index = int(place // self.width)
        self.sums[index] = self.sums.get(index, 0) + values
        while max(self.sums) - min(self.sums) >= self._most:
            narrow, self.sums, self.width = self.sums, {}, 2 * self.width
            for index, sums in narrow.items():
                self.sums[index // 2] = self.sums.get(index // 2, 0) + sums

    def table(self) -> tuple[Array, Array]:
        """Return the middle of every bin from the first to the last, and its sums."""
        indices = range(min(self.sums), max(self.sums) + 1)
        nothing = np.zeros_like(self.sums[indices[0]])
        sums = np.array([self.sums.get(index, nothing) for index in indices])
        return (np.array(indices) + 0.5) * self.width, sums
