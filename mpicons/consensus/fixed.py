"""A fixed number of rounds with no agreement at all: one linear map, for an optimiser's loop."""

from mpicons.arrays import Floats
from mpicons.consensus.averaging import Method, coefficient_table
from mpicons.consensus.driver import Progress, Task
from mpicons.consensus.mixer import Mixer
from mpicons.consensus.options import Options


class FixedRounds(Task):
    def __init__(self, mixer: Mixer, options: Options, method: Method, values: Floats) -> None:
        self._mixer, self._options, self._method, self._values = mixer, options, method, values
        self._schedules = {n: method.schedule(n) for n in range(mixer.site.block.n_components)}
        self.until = mixer.rounds + (options.rounds or 0)

    def choose_kernel(self) -> None:
        kind, chance = self._method.kernel
        self._mixer.use(kind, self._values.shape[1], chance, self._options.seed)

    def begin(self) -> None:
        self._mixer.kernel.start(self._values)

    def wait(self) -> int:
        return self.until - self._mixer.rounds

    def coefficients(self, rounds: int) -> tuple[Floats, Floats]:
        return coefficient_table(self._schedules, self._schedules, rounds, len(self._schedules))

    def check(self) -> None:
        self.finished = True

    def progress(self) -> Progress:
        return Progress("averaging", self._mixer.rounds)

    def observed(self) -> Floats:
        return self._mixer.kernel.values()
