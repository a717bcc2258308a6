"""A network that changes at random, kept in networkx as an oracle."""

import networkx as nx


class Model:
    def __init__(self, graph, name=lambda number: number):
        self.whole, self.absent, self.down, self.name = nx.Graph(graph), set(), set(), name

    def present(self):
        """In the order in which the nodes first came."""
        graph = self.whole.copy()
        graph.remove_edges_from(map(tuple, self.down))
        graph.remove_nodes_from(self.absent)
        return graph

    def parts(self, component):
        """Of equally large components, the largest is the one with the earliest node."""
        parts = list(nx.connected_components(self.present()))
        return [max(parts, key=len)] if component == "largest" else parts

    def change(self, random, grow=True):
        """Make some valid changes, and give them as `update` takes them."""

        def some(items, most):
            order = random.permutation(len(items))[: random.integers(most + 1)]
            return [items[at] for at in order]

        nodes, links = list(self.whole), list(self.whole.edges)
        leave = some([node for node in nodes if node not in self.absent][1:], 3)
        join = some([node for node in nodes if node in self.absent], 2)
        unlink = some([link for link in links if frozenset(link) not in self.down], 2)
        link = some([link[::-1] for link in links if frozenset(link) in self.down], 2)
        if grow:
            new = some(sorted(nx.non_edges(self.whole), key=lambda p: sorted(map(repr, p))), 1)
            new = [tuple(sorted(pair, key=repr)) for pair in new]
            for _ in range(random.integers(3)):
                join.append(self.name(len(nodes)))
                new.append((join[-1], nodes[-1 if len(join) > 1 else random.integers(len(nodes))]))
                nodes.append(join[-1])
            self.whole.add_nodes_from(nodes)
            self.whole.add_edges_from(new)
            link += new
        self.absent = self.absent - set(join) | set(leave)
        self.down = self.down - set(map(frozenset, link)) | set(map(frozenset, unlink))
        return {"leave": leave, "join": join, "unlink": unlink, "link": link}
