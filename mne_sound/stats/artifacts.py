"""Whether two conditions differ in their artifacts, which may then pass for an effect."""

from collections.abc import Callable, Sequence

import numpy as np

from .._algorithms.times import EARLY_RESPONSE, PULSE_MARGIN, RESPONSE_END, in_windows
from .._checks import enumerated, in_milliseconds, rounded
from .._types import Array
from .clusters import ClusterTest
from .measure_tests import ALPHA, MeasureTest, t_test
from .samples import BAD_CHANNELS, TRIALS, Sample

#: The periods in which the size of what was removed is compared, in s.
_PERIODS = ((PULSE_MARGIN, EARLY_RESPONSE[1]), (EARLY_RESPONSE[1], RESPONSE_END))
#: A size or a number of trials must differ by this share, however certain a smaller difference is.
_NOTICEABLE = 0.1


class ArtifactCheck:
    """Compares two sides, each a condition or the difference of two within the same subjects."""

    def __init__(self, sides: Sequence[Sequence[Sample]], paired: bool, times: Array) -> None:
        self.sides, self.paired, self.times = sides, paired, times
        self.cells = [cell for side in sides for cell in side]

    @property
    def knows_removed(self) -> bool:
        """Whether what was removed is known for all averages."""
        return all(cell.removed is not None for cell in self.cells)

    def sizes_and_counts(self) -> list[str]:
        """Say how the sides differ in the size of what was removed, in trials and in channels."""
        found = []
        for period in _PERIODS if self.knows_removed else ():
            if (inside := in_windows(self.times, [period])).any():
                found.append(self._about_the_size(inside, in_milliseconds(period)))
        trials = self._test(lambda cell: cell.counts[TRIALS])
        usual = np.mean([cell.counts[TRIALS].mean() for cell in self.cells])
        if _differs(trials) and abs(trials.effect) >= _NOTICEABLE * usual:
            found.append(f"the number of {TRIALS} ({self._each(TRIALS)})")
        if _differs(self._test(lambda cell: cell.counts[BAD_CHANNELS])):
            found.append(f"the number of {BAD_CHANNELS} ({self._each(BAD_CHANNELS)})")
        return list(filter(None, found))

    def clusters(self, test: ClusterTest, removed: Sequence[Array], difference: Array) -> list[str]:
        """Run the cluster test on what was removed, and say if it finds what matters.

        A cleaning takes a part of any effect with it, which can be no larger than the response.
        So only a difference beyond the response's peak shows that the artifacts differ.
        """
        means = [cell.mean(cell.data)[:, test.is_tested] for cell in self.cells]
        peak = np.abs(means).max(initial=0.0)
        for one in test.run(removed):
            if one.p < ALPHA and np.abs(difference[one.mask]).max() > peak:
                return [f"what the cleaning removed (cluster test, p = {one.p:.2g})"]
        return []

    def _about_the_size(self, inside: Array, when: str) -> str:
        def size(data: Array | None) -> Array:
            assert data is not None
            return np.sqrt((data[..., inside] ** 2).mean(axis=(1, 2))).clip(np.finfo(float).tiny)

        logs = self._test(lambda cell: np.log(size(cell.removed)))
        removed = self._test(lambda cell: size(cell.removed)).effect
        kept = self._test(lambda cell: size(cell.data)).effect
        # With next to no artifact, what was removed is a part of the response, and grows with it.
        response = np.mean([size(cell.data).mean() for cell in self.cells])
        is_artifact = abs(removed) > max(abs(kept), _NOTICEABLE * response)
        if not (_differs(logs) and abs(logs.effect) >= np.log1p(_NOTICEABLE) and is_artifact):
            return ""
        sizes = (1e6 * np.exp(np.log(size(cell.removed)).mean()) for cell in self.cells)
        each = [f"{rounded(one)} µV in {cell.name}" for cell, one in zip(self.cells, sizes)]
        return f"the size of what the cleaning removed {when} ({enumerated(each)})"

    def _test(self, value_of: Callable[[Sample], Array]) -> MeasureTest:
        first, second = (
            value_of(side[0]) - (value_of(side[1]) if len(side) > 1 else 0) for side in self.sides
        )
        return t_test("", "", first, second, self.paired)

    def _each(self, count: str) -> str:
        return enumerated(
            [f"{rounded(cell.counts[count].mean())} in {cell.name}" for cell in self.cells]
        )


def as_warning(differences: Sequence[str]) -> str:
    """Return one sentence on all that differs; empty if nothing does."""
    if not differences:
        return ""
    return (
        f"The conditions differ in {'; in '.join(differences)}. An effect may come from the "
        "artifacts or their removal."
    )


def _differs(test: MeasureTest) -> bool:
    return test.low > 0 or test.high < 0
