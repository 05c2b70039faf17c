import pytest
import torch
from torch.testing import assert_close

from artasr.graphs import Lexicon, Topology, alignment_graph
from artasr.graphs.batching import compile_batch
from artasr.graphs.phone_graph import chain_graph
from artasr.graphs.tied_topology import chain_topology
from artasr.graphs.topology import allophone_names
from artasr.kernels import forward
from artasr.models.asynchronous.product import ProductTopology

LEXICON = Lexicon({"a": ["A"], "ab": ["A B", "B"], "ba": ["B A"]})
ALLOPHONES = torch.arange(27).view(3, 3, 3) % 2 * 3 + torch.arange(3)[:, None]
TOPOLOGIES = {
    "plain": lambda phones: Topology.left_to_right(phones, 2),
    "tied": lambda phones: chain_topology(
        phones, 2, 3 * torch.arange(6)[:, None] + torch.randint(3, (3, 6, 3))
    ),
    "allophones": lambda phones: Topology.left_to_right(
        allophone_names(phones, ALLOPHONES), 1
    ).with_allophones(ALLOPHONES),
    "product": lambda phones: ProductTopology.of(phones, 2, 2, 1, across_phones=True),
}


@pytest.mark.parametrize("kind", TOPOLOGIES)
def test_each_row_sums_what_its_graph_does_alone(kind):
    topology = TOPOLOGIES[kind](LEXICON.phones)
    graphs = [
        alignment_graph(LEXICON, ["a", "ab"]),
        alignment_graph(LEXICON, ["ab", "a", "ba"], 0),
        alignment_graph(LEXICON, []),
        chain_graph(["B", "A"]),
    ]
    scores, log_transitions = torch.randn(4, 20, topology.num_columns), torch.randn(len(topology.sources))
    alone = [
        forward(own[None], topology.expand(one).without_junctions().weighted(log_transitions))
        for own, one in zip(scores, graphs, strict=True)
    ]
    assert_close(forward(scores, compile_batch(topology, graphs).weighted(log_transitions)), torch.cat(alone))
    assert torch.cat(alone).isfinite().all()
