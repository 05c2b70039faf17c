import pytest
from lightning.pytorch import Trainer
from lightning.pytorch.accelerators import CPUAccelerator
from lightning.pytorch.strategies import SingleDeviceStrategy

from artasr.cli.main import main
from tests.stand_in_gpu import DEVICE, stand_in_gpu
from tests.tiny_runs import EXPERIMENTS, results, tiny


class StandIn(CPUAccelerator):
    def setup_device(self, device):
        pass


@pytest.mark.parametrize("experiment", EXPERIMENTS)
@pytest.mark.slow
def test_every_experiment_keeps_to_its_device(experiment, corpus, tmp_path, monkeypatch):
    def trainer(**options):
        return Trainer(
            **{**options, "accelerator": "auto", "strategy": SingleDeviceStrategy(DEVICE, StandIn())}
        )

    monkeypatch.setattr("artasr.training.trainers.Trainer", trainer)
    with stand_in_gpu() as counts:
        assert main([*tiny(experiment, corpus), f"output={tmp_path}"]) == 0
    weights, (metrics, _) = results(tmp_path)
    assert (
        counts.kernels
        and metrics["utterances"] == 4
        and not any(one.isnan().any() for one in weights.values())
    )
