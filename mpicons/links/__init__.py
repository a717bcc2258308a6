"""Link models: which messages arrive in which round. They know nothing of methods."""

from mpicons.graph.block import Block
from mpicons.links.base import LinkModel
from mpicons.links.independent import FailingLinks, LostMessages
from mpicons.options import Options

LINK_MODELS: dict[str, type[LinkModel]] = {
    model.option: model for model in (LostMessages, FailingLinks)
}
"""By the option that switches each on."""


def choose_links(block: Block, options: Options) -> LinkModel:
    for name in options.given(*LINK_MODELS):
        if setting := getattr(options, name):
            return LINK_MODELS[name](block, setting, options.seed)
    return LinkModel(block, 0.0, 0)
