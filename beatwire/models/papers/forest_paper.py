"""Six features and a 40-tree forest, after Ahmed, Abdullah and Albaker (2024).

Departures:
- The cleaning is not causal, so it runs on up to 1.7 s around the beat when the beat is labelled.
- The model uses the top six of the paper's own ranking. Our own ranking agrees on five of them, and
  `beatwire reproduce forest-paper` scores both sets.
- As in the paper's confusion matrix, the forest knows N, S and V only.
"""

import numpy as np

from beatwire.errors import BeatwireError
from beatwire.models.forest import Forest
from beatwire.models.modelfile import ModelFile
from beatwire.models.papers.beats import PaperClassifier
from beatwire.models.papers.forest_features import FEATURES, ForestFeatures
from beatwire.models.papers.stored import unusable

CLASSES = "NSV"


def load(model: ModelFile) -> PaperClassifier:
    if not model.features or not all(name in FEATURES for name in model.features):
        raise unusable(model, "it names other features")
    try:
        forest = Forest(model.arrays, len(model.features))
    except BeatwireError as error:
        raise unusable(model, str(error)) from None
    if forest.predict_proba(np.zeros((1, len(model.features)))).shape[1] != len(CLASSES):
        raise unusable(model, "it has other classes than N, S and V")
    return PaperClassifier(ForestFeatures(tuple(model.features)), forest, CLASSES)
