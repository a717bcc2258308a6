"""Max-consensus, by which every node learns the extremes of its component."""

from collections.abc import Callable

import numpy as np

from mpicons.arrays import Floats
from mpicons.consensus.flooding import DiameterSearch, Flood
from mpicons.consensus.mixer import Mixer


def both_signs(values: Floats) -> Floats:
    """(n, 2k): maxima of this give the largest value and minus the smallest together."""
    return np.concatenate([values, -values], axis=1)


def split(extremes: Floats) -> tuple[Floats, Floats]:
    """The largest and the smallest values in agreed (components, 2k) extremes."""
    columns = extremes.shape[1] // 2
    return extremes[:, :columns], 0.0 - extremes[:, columns:]


class SearchStopped(Exception):
    """The run was saved during the search for the diameter, and is to stop."""


class Agreement:
    """`--agreement rank`: a rank answers for its block, and the rounds pause while ranks flood.

    Every method is neighbor-collective, and results are (components, width) on all ranks, with
    inf for NaN. A request to save or stop travels with each agreement.
    """

    delay = 0
    """Rounds from `ask` to `answer`."""

    def __init__(self, mixer: Mixer) -> None:
        self.mixer = mixer
        self.count = 0
        self.wish = 0
        """What this rank would like all to do; larger is more pressing."""
        self.granted: int | None = None
        """The most pressing wish heard since this was last cleared."""
        self.pause: Callable[[], bool] | None = None
        """Called on all ranks now and then during a long agreement: is the run to stop?"""
        self.search: DiameterSearch | None = None
        """A search for the diameter that is under way, or was saved."""
        self._mine = np.zeros((0, 0))

    def among_ranks(self, mine: Floats) -> Floats:
        message = np.empty(mine.size + 1)
        message[-1] = self.wish
        np.fmin(mine.ravel() + 0.0, np.inf, out=message[:-1])  # -0 to 0, and NaN to inf
        agreed = self.mixer.site.halo.maximum(message)
        self.granted = max(self.granted or 0, int(agreed[-1]))
        return agreed[:-1].reshape(mine.shape)

    def ask(self, extra: Floats | None = None, of_values: bool = True) -> None:
        """Start on the kernel's extremes and the maxima of (n_owned, any) `extra`, side by side."""
        parts = [self.mixer.kernel.extremes()] if of_values else []
        if extra is not None:
            parts.append(self.mixer.site.block.highest(extra))
        self._mine = np.concatenate(parts, axis=1)

    def answer(self) -> Floats:
        self.count += 1
        return self.among_ranks(self._mine)

    def now(self, extra: Floats | None = None, of_values: bool = True) -> Floats:
        """Ask and answer, with the values standing still in between."""
        self.ask(extra, of_values)
        return self.answer()

    def arrays(self) -> dict[str, Floats]:
        """What nodes hold of an agreement under way."""
        return {}

    def restore(self, delay: int, arrays: dict[str, Floats]) -> None:
        self.delay = delay


class NodeAgreement(Agreement):
    """`--agreement node`: nodes flood one hop a round, and each of those rounds is counted."""

    def __init__(self, mixer: Mixer, diameter_bound: int) -> None:
        """Without a bound (0), the first agreement finds one."""
        super().__init__(mixer)
        self.delay = diameter_bound
        self._flood: Flood | None = None

    def _carry(self, rows: Floats | None) -> None:
        self.mixer.rider = self._flood = (
            None if rows is None else Flood(self.mixer.site.block, rows)
        )

    def ask(self, extra: Floats | None = None, of_values: bool = True) -> None:
        parts = [self.mixer.kernel.node_extremes()] if of_values else []
        self._carry(np.concatenate(parts if extra is None else [*parts, extra], axis=1))

    def answer(self) -> Floats:
        assert self._flood is not None
        # Every node has its answer by now. The ranks still compare notes, since each follows the
        # schedules of all the components, and for the wishes.
        self._mine = self.mixer.site.block.highest(self._flood.rows)
        self._carry(None)
        return super().answer()

    def now(self, extra: Floats | None = None, of_values: bool = True) -> Floats:
        self.ask(extra, of_values)
        assert self._flood is not None
        if self.delay == 0:
            self.delay = self._find_diameter_bound(self._flood)
            return self.answer()
        end = self.mixer.rounds + self.delay
        for hop in range(1, self.delay + 1):
            self.mixer.carry(self._flood)
            if self._stops_after(hop, self._flood):
                break  # the ranks find the same answer among themselves, and the hops count
        self.mixer.rounds = end
        return self.answer()

    def _stops_after(self, hops: int, flood: Flood) -> bool:
        return bool(self.pause and hops % self.mixer.longest_flood(flood) == 0 and self.pause())

    def _find_diameter_bound(self, flood: Flood) -> int:
        """The search outlasts the bound that it finds, so `flood` completes beside it."""
        site = self.mixer.site
        search = self.search = self.search or DiameterSearch(site.block)
        self.mixer.rounds += search.rounds
        while True:
            self.mixer.carry(search, flood)
            unsettled, depth = float(not search.settled), float(search.depth)
            if site.block.n_components > 1:
                unsettled, depth = site.halo.maximum(np.array([unsettled, depth]))
            if not unsettled:
                self.search = None
                return max(1, 2 * int(depth))
            if self._stops_after(search.rounds, flood):
                raise SearchStopped

    def arrays(self) -> dict[str, Floats]:
        return {} if self._flood is None else {"flood": self._flood.rows}

    def restore(self, delay: int, arrays: dict[str, Floats]) -> None:
        self.delay = delay
        self._carry(arrays["flood"].copy() if "flood" in arrays else None)
