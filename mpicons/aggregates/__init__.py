"""What the nodes can learn of their values, in one registry."""

from mpicons.aggregates.base import Aggregate
from mpicons.aggregates.extremes import Maximum, Minimum
from mpicons.aggregates.mean import Mean

AGGREGATES: dict[str, type[Aggregate]] = {kind.name: kind for kind in (Mean, Minimum, Maximum)}
"""By the word that `--stat` takes."""
