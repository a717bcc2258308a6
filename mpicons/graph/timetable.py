"""The contacts of a block, as they are read from a trace."""

from dataclasses import dataclass

from mpicons.arrays import Floats, Ints
from mpicons.graph.contacts import Contacts


@dataclass(frozen=True, eq=False)
class Timetable(Contacts):
    """A block's contacts with their weights, and what every rank knows of the whole trace."""

    weights: Floats | None
    """For each of `slots`. None if the network's weights cannot follow the links present."""
    name: str
    """Of the file."""
    busy: Ints
    """The slots of a lap that have a contact, ascending."""
    busiest: int
    """The most slots of a lap in which any one node has a contact."""
    absence: float
    """The share of slots in which a link is missing, over all the links."""
    turnover: float
    """The share of contacts whose link was missing in the slot before."""
