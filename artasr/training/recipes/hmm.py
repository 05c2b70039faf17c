"""The Gaussian-mixture HMM: flat start, Baum-Welch with growing mixtures, and optionally gradient ascent or MMI."""

from artasr.graphs.tied_topology import TiedTopology
from artasr.models import GaussianHMM
from artasr.models.tying import columns_of
from artasr.training.recipes.alignments import state_alignments
from artasr.training.recipes.flat_start import start_flat
from artasr.training.recipes.stages import fine_tune, finish, fit_to_columns, growth_schedule
from artasr.training.workbench import Workbench


def train_hmm(bench: Workbench) -> None:
    if not bench.is_new:
        fine_tune(bench)
        return
    model = bench.model_as(GaussianHMM)
    start_flat(bench, model)
    if isinstance(topology := model.topology, TiedTopology):  # too many states to find their own alignment
        columns = {one: columns_of(topology, own) for one, own in state_alignments(bench, topology).items()}
        fit_to_columns(bench, "start", model.mixtures, columns, [1])
    bench.train_by_em("em", model, bench.fitting, growth_schedule(bench.config.em.iterations))
    finish(bench, model)
