"""The scoring rules, on cases small enough to count by hand."""

import numpy as np
import pytest

from beatwire.research.databases import AnnotatedRecord
from beatwire.research.evaluation.scoring import match_beats, score_beats


def reference(symbols, flutter=()):
    times = np.arange(1.0, len(symbols) + 1)
    return AnnotatedRecord("test/1", 360, np.zeros(1), times, np.array(list(symbols)), list(flutter), [], [])


def test_beats_match_within_150_ms_and_only_once():
    matches = match_beats(np.array([1.0, 2.0, 3.0]), np.array([0.9, 1.05, 2.15, 3.16]))
    assert matches.tolist() == [-1, 0, 1, -1]


def test_misses_and_false_detections_count_against_their_class():
    score = score_beats(reference("NVVA"), [1, 2, 2.5, 4], "NVVN")
    assert (score.qrs.hits, score.qrs.misses, score.qrs.false) == (3, 1, 1)
    assert (score.of("V").se, score.of("V").ppv, score.of("S").se) == (50, 50, 0)
    assert score.accuracy == pytest.approx(100 * 2 / 5)


def test_paced_and_fusion_beats_are_forgiven_as_the_standard_says():
    score = score_beats(reference("VF/A/F"), range(1, 7), "VVVSSS")
    assert (score.of("V").ppv, score.of("S").ppv) == (100, 50)


def test_flutter_is_skipped():
    assert score_beats(reference("NNN", [(1.5, 2.7)]), [1, 2.4, 3], "NVN").accuracy == 100
