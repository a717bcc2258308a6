"""Link models: which messages arrive when. They know nothing of methods."""

from mpicons.distribute.graph import DistributedGraph
from mpicons.links.base import Fault, LinkModel
from mpicons.links.contacts import TracedLinks
from mpicons.links.independent import FailingLinks, LostMessages
from mpicons.options import Options

FAULTS = {
    "packet_loss": Fault.MESSAGE_LOST,
    "link_failure": Fault.LINK_DOWN,
    "contacts": Fault.LINK_DOWN,
    "delay": Fault.MESSAGE_LATE,
    "sleep": Fault.ASLEEP,
}
"""By the option that switches each on. Nodes can wait out any mix of them: see `waiting.py`."""
RADIO_OPTIONS = (*FAULTS, "on_fault", "bits")

LINK_MODELS: dict[str, type[LinkModel]] = {
    model.option: model for model in (LostMessages, FailingLinks, TracedLinks)
}
"""For nodes that go on without a missing message."""


def choose_links(graph: DistributedGraph, options: Options) -> LinkModel:
    """Neighbor-collective."""
    for name in options.given(*LINK_MODELS):
        if setting := getattr(options, name):
            return LINK_MODELS[name].of(graph, setting, options.seed)
    return LinkModel(graph.block, 0.0, 0)
