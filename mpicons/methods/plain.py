"""Plain consensus."""

import math

from mpicons.links.base import Fault
from mpicons.methods.base import Method, Setting
from mpicons.methods.schedules import Cycle, Schedule
from mpicons.options import Options


class Plain(Method):
    name = "plain"
    summary = "x ← Wx"
    tunings = ("bits",)
    bears = (Fault.LINK_DOWN,)
    masses = True

    def schedule(self, setting: Setting, component: int, lag: int) -> Schedule:
        step = 0.5 if self.weights.funnel else 1.0  # a funnel may have λ = −1
        return Cycle([0.0], [step / setting.headroom])

    @classmethod
    def limiting_rate(cls, options: Options, gap: float, low: float) -> float | None:
        return -math.log1p(-gap)
