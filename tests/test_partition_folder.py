import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from launching import on_ranks

import mpicons

STORED = Path(__file__).parent / "stored"


def load(comm, source):
    read = []
    from mpicons.io import folder

    honest = folder.checksum
    folder.checksum = lambda array, first=0: read.append(array.nbytes) or honest(array, first)
    result = mpicons.average(source, "random", component="each", tol=1e-4)
    return result.labels.tolist(), result.values.tobytes(), sum(read)


def test_a_folder_gives_the_files_bits_on_any_rank_count_reading_only_shares(cli):
    graph = nx.disjoint_union(nx.grid_2d_graph(20, 15), nx.cycle_graph(9))
    nx.write_edgelist(nx.relabel_nodes(graph, "é{}".format), "g.txt", data=False)
    made = cli("partition", "g.txt", "--parts", 4, "--out", "p", "--json")
    assert (made["nodes"], made["components"]) == (309, 2) and made["cut_edges"] < 60
    whole = mpicons.average("g.txt", "random", component="each", tol=1e-4)
    size = sum(path.stat().st_size for path in Path("p").glob("*.npy"))
    for ranks in (2, 5):
        for labels, values, read in on_ranks(ranks, load, Path("p").resolve()):
            assert (labels, values) == (whole.labels.tolist(), whole.values.tobytes())
            assert 0 < read < 1.3 * size / ranks


def test_coordinates_attributes_and_direction_are_kept(cli):
    cli("partition", "grid:3x4", "--parts", 20, "--out", "grid")
    assert cli("grid", "--values", "slope", "--json")["columns"][0]["estimate"] == pytest.approx(
        2.5
    )
    graph = nx.path_graph("abc", nx.DiGraph)
    nx.set_node_attributes(graph, {"a": 1.0, "b": 2.0, "c": 9.0}, "load")
    nx.write_graphml(graph, "g.graphml")
    cli("partition", "g.graphml", "--parts", 2, "--out", "p")
    assert cli("p", "--column", "load", "--json")["columns"][0]["estimate"] == pytest.approx(4)
    assert "strong components" in cli("p", "--method", "push-sum", status=2).err


def test_the_stored_sample_of_version_1_opens(cli):
    values = {"a": 1, "b": 2, "Zürich": 9}
    result = mpicons.average(STORED / "partition-1", values, method="push-sum")
    assert result.labels.tolist() == ["a", "b", "Zürich"] and result.estimate == pytest.approx(4)
    assert cli(STORED / "partition-1", "--column", "load", "--json")["columns"][0][
        "estimate"
    ] == pytest.approx(4)


def test_damage_is_noticed_and_nothing_is_overwritten(cli):
    cli("partition", "grid:6x6", "--parts", 3, "--out", "p")
    assert "already holds" in cli("partition", "ring:5", "--parts", 2, "--out", "p", status=2).err
    random = np.random.default_rng(0)
    for path in Path("p").glob("*.npy"):
        good = path.read_bytes()
        flipped = bytearray(good)
        flipped[random.integers(128, len(good))] ^= 1 << random.integers(8)
        for bad in (good[:-8], flipped, b""):
            path.write_bytes(bad)
            assert "is damaged" in cli("p", status=2).err
        path.write_bytes(good)
    manifest = json.loads(Path("p/partition.json").read_text())
    for change, message in [
        ({"version": 99}, "Upgrade"),
        ({"part_starts": [0, 5]}, "is damaged"),
        ({"components": 2}, "is damaged"),
    ]:
        Path("p/partition.json").write_text(json.dumps(manifest | change))
        assert message in cli("p", status=2).err
