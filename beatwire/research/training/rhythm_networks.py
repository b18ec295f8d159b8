"""From the databases to the model file of the rhythm stage's networks."""

from collections.abc import Container
from typing import NamedTuple

from beatwire.models.modelfile import ModelFile
from beatwire.models.rhythm_networks import KIND
from beatwire.research.training.af_networks import fit_af_networks, gather_af_examples
from beatwire.research.training.optimiser import Rows
from beatwire.research.training.wave_network import fit_wave_network, gather_wave_examples

ECG_DATABASES = ("cudb", "vfdb", "mitdb", "svdb", "nsrdb", "nstdb", "cinc2015", "cinc2017")
CREDIT = (
    "Fitted on PhysioNet data, as labelled by their authors: cudb, vfdb, mitdb without DS2, svdb, nsrdb, "
    "nstdb, and the CinC Challenges of 2015 and 2017. See docs/alert-accuracy.md."
)


class RhythmExamples(NamedTuple):
    waves: list[Rows]
    af: list[Rows]


def gather_examples(seed: int) -> RhythmExamples:
    return RhythmExamples(list(gather_wave_examples(seed)), list(gather_af_examples(seed)))


def assemble_model(examples: RhythmExamples, held_out: Container[str], seed: int) -> ModelFile:
    waves, af = ([rows for rows in part if rows.name not in held_out] for part in examples)
    names = list(dict.fromkeys(rows.name for rows in waves + af))
    arrays = fit_wave_network(waves, seed) | fit_af_networks(af, seed)
    return ModelFile(KIND, [], names, {"credit": CREDIT, "seed": seed}, arrays)
