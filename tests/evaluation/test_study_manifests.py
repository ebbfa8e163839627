import numpy as np
import pytest
from scipy import stats

from flowradar.cli.compare import parse_grid
from flowradar.errors import FlowradarError
from flowradar.evaluation.references import Request
from flowradar.evaluation.studies.manifest import read_manifest
from flowradar.evaluation.studies.statistics import paired_difference, repeated_measures_limits

CLEAN = "recording,reference,subject,condition,offset\ndata/a.bin,a.csv,007,rest,-1.25\ndata/b.bin,b.csv,Zoë,rest,\n"


def cases_of(tmp_path, text, encoding="utf-8"):
    (tmp_path / "study.csv").write_bytes(text.encode(encoding))
    return read_manifest(tmp_path / "study.csv")


def test_paths_count_from_the_manifest_and_labels_stay_text(tmp_path):
    first, second = cases_of(tmp_path, CLEAN)
    assert (first.input, first.subject) == (str(tmp_path / "data" / "a.bin"), "007")
    assert first.references == (Request(tmp_path / "a.csv", offset_s=-1.25),)
    assert second.references == (Request(tmp_path / "b.csv"),)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN.replace(",", ";").replace("1.25", "1,25").replace("\n", "\r\n"), "cp1252"),
        (CLEAN.replace(",", "\t").replace("ë", "e\u0308"), "utf-16"),
        ("Recording list, May\n\n" + CLEAN.replace("\n", "\n,,,,\n") + "# done\n", "utf-8-sig"),
        (CLEAN.replace("recording", " Recording ").replace("offset", "Offset (ms)").replace("1.25", "1250"), "utf-8"),
        (CLEAN.replace("-1.25", "−1.25 s").replace("rest,\n", "rest,n/a\n").replace("data/", "data\\"), "utf-8"),
    ],
)
def test_a_manifest_as_people_save_it(tmp_path, text, encoding):
    def meaning(cases):
        return [(case.input, case.references, case.subject, case.condition) for case in cases]

    assert meaning(cases_of(tmp_path, text, encoding)) == meaning(cases_of(tmp_path, CLEAN))


def test_a_second_row_adds_a_second_reference(tmp_path):
    first, _ = cases_of(tmp_path, CLEAN + "data/a.bin,belt.csv,007,rest,2\n")
    assert [(request.path.name, request.offset_s) for request in first.references] == [
        ("a.csv", -1.25),
        ("belt.csv", 2),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no column named recording"),
        (CLEAN.split("\n")[0], "lists no recording"),
        (CLEAN.replace("offset", "ofset"), "If it is the offset"),
        (CLEAN.replace("-1.25", "soon"), "line 2: the offset 'soon'"),
        (CLEAN.replace("-1.25", "-1,25"), "line 2 has more cells"),
        (CLEAN.replace("-1.25", '"1,250"'), "decimals or thousands"),
        (CLEAN.replace("data/b.bin", ""), "line 3 names no recording"),
        (CLEAN.replace("Zoë", ""), "data/b.bin has no subject"),
        (CLEAN.replace("Zoë,rest", "Zoë,Rest"), "'rest' and 'Rest'"),
        (CLEAN.replace("007", '"007'), "quote that is not closed"),
        (CLEAN + CLEAN.split("\n")[1], "line 4 repeats"),
    ],
)
def test_a_doubtful_manifest_gets_a_message(tmp_path, text, message):
    with pytest.raises(FlowradarError, match=message):
        cases_of(tmp_path, text)


def test_a_grid_splits_at_commas_outside_brackets():
    grid = parse_grid(["a=1,2.5", "b=x,y", "c=[0,1],[2]", "a=3", 'd="p,q"', "e=.5,.7"])
    assert grid == {"a": [1, 2.5, 3], "b": ["x", "y"], "c": [[0, 1], [2]], "d": ["p,q"], "e": [0.5, 0.7]}


def test_repeated_measures_limits_worked_by_hand():
    # Means 2 and 8 about 5.6: the mean squares are 43.2 between and 10/3 within, and the divisor is (25 - 13)/5.
    limits = repeated_measures_limits([np.array([1.0, 3]), np.array([6.0, 8, 10]), np.empty(0)])
    spread = 1.96 * ((43.2 - 10 / 3) / 2.4 + 10 / 3) ** 0.5
    assert (limits.subjects, limits.windows, limits.bias_ci_bpm) == (2, 5, None)
    assert (limits.lower_limit_bpm, limits.upper_limit_bpm) == pytest.approx((5.6 - spread, 5.6 + spread))
    assert repeated_measures_limits([np.arange(9.0)]) is None


def test_repeated_measures_recover_both_spreads_and_do_not_take_windows_for_subjects():
    rng = np.random.default_rng(0)
    limits = repeated_measures_limits([rng.normal(rng.normal(1, 3), 2, 100) for _ in range(400)])
    assert (limits.between_subject_sd_bpm, limits.within_subject_sd_bpm) == pytest.approx((3, 2), rel=0.08)
    assert np.ptp(limits.bias_ci_bpm) == pytest.approx(2 * 1.96 * 3 / 400**0.5, rel=0.15)


def test_a_paired_difference_has_students_interval_and_skips_the_unpaired():
    first, second = [0.9, 0.7, 0.8, 0.6, 0.5], [0.6, 0.75, 0.5, 0.6, None]
    paired = paired_difference(first, second)
    assert paired.ci == pytest.approx(tuple(stats.ttest_rel(first[:4], second[:4]).confidence_interval()))
    assert (paired.subjects, paired.higher, paired.lower) == (4, 2, 1)
