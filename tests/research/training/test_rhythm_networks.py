import numpy as np
import pytest

from beatwire.research.databases import DS2
from beatwire.research.evaluation.rhythm import Case, load_cases
from beatwire.research.training import rhythm_examples, rhythm_networks
from beatwire.research.training.optimiser import fit_weights, forward, gradients, quantise
from beatwire.stream.rhythm.atrial import TIMING_LAYERS, TIMINGS
from beatwire.stream.rhythm.fibrillation import WAVE_LAYERS, WINDOW
from beatwire.stream.rhythm.networks import install_network, log_odds, network_dtype

SHAPES = [(WAVE_LAYERS, WINDOW), (TIMING_LAYERS, TIMINGS)]


def fitted(layers, length, steps):
    """A network that tells loud rows from quiet ones, and fresh rows to try it on."""
    random = np.random.default_rng(0)

    def draw():
        loud = random.random(32) < 0.5
        return np.float32(random.normal(size=(32, length)) * (0.3 + loud[:, None])), loud[:, None]

    return fit_weights(layers, draw, steps, 0.05, random), draw()


@pytest.mark.parametrize(("layers", "length"), SHAPES)
def test_the_kernel_agrees_with_the_network_that_was_fitted(layers, length):
    weights, (rows, loud) = fitted(layers, length, 300)
    slot = np.zeros(1, network_dtype(layers))[0]
    install_network(slot, quantise(layers, weights))
    live = np.array([log_odds(slot["shape"], slot["codes"], row, 0) for row in rows])
    assert live == pytest.approx(forward(layers, weights, rows)[0][:, 0], abs=0.25)
    assert np.mean((live > 0) == loud[:, 0]) > 0.9


@pytest.mark.parametrize(("layers", "length"), SHAPES)
def test_gradients_are_those_of_the_loss(layers, length):
    weights, (rows, loud) = fitted(layers, length, 3)
    weights, truth = [w.astype(np.float64) for w in weights], 0.25 + 0.5 * loud

    def loss(layer, nudge):
        odds = forward(layers, [w + nudge if at == layer else w for at, w in enumerate(weights)], rows)[0]
        return np.mean(np.logaddexp(0, odds[:, :1]) - truth * odds[:, :1])

    for layer, slope in enumerate(gradients(layers, weights, (rows, truth))):
        nudge = 1e-7 * np.random.default_rng(layer).normal(size=slope.shape)
        assert (loss(layer, nudge) - loss(layer, -nudge)) / 2 == pytest.approx(
            np.sum(slope * nudge), rel=1e-2
        )


def test_one_patient_lies_in_one_fold():
    assert rhythm_examples.fold_of("mitdb/201") == rhythm_examples.fold_of("mitdb/202")
    assert rhythm_examples.fold_of("mitdb/118") == rhythm_examples.fold_of("nstdb/118e06")
    assert {rhythm_examples.fold_of(f"cudb/cu{number:02}") for number in range(1, 36)} == set(
        range(rhythm_examples.FOLDS)
    )


def test_fitting_runs_from_records_to_networks_without_ds2(data, monkeypatch):
    def a_few(database):
        return (Case(case.record) for case, _ in zip(load_cases(database), range(2), strict=False))

    monkeypatch.setattr(rhythm_examples, "load_cases", a_few)
    monkeypatch.setattr(rhythm_examples, "ECG_DATABASES", ("cudb", "mitdb"))
    monkeypatch.setattr(rhythm_networks, "WAVE_STEPS", 20)
    monkeypatch.setattr(rhythm_networks, "ROW_STEPS", 20)
    gathered = [lead for lead, _ in zip(rhythm_examples.gather_leads(), range(9), strict=False)]
    names = {lead.name for lead in gathered}
    assert "mitdb/101" in names and not names & {f"mitdb/{number}" for number in DS2}
    noises = [lead for lead in gathered if lead.database == "noise"]
    first, second = (rhythm_networks.fit_networks(gathered, noises, seed=0) for _ in range(2))
    assert set(first) == {"wave", "run", "timing", "atrial"}
    assert all(first[name].codes.any() and (first[name].codes == second[name].codes).all() for name in first)
