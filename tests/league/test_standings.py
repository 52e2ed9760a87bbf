"""A league's arithmetic, on runs that are made up."""

import pytest

from v2xstack import League, SettingError
from v2xstack.league import tables
from v2xstack.league.conduct import DEPARTURES
from v2xstack.league.rules import Rules, Scene
from v2xstack.league.standings import Contender

SCENES = {"a": Scene("", {}), "b": Scene("", {}, is_mixed=True)}
RULES = Rules("made up", 1, 0, 2, SCENES, {"fixed:100": "paper", "aoi-rri": "paper"})
T_OF_TWO_TRIALS = 12.7062


def runs(a, b, bystanders=(200, 200), **more):
    plain = {"pdr": 0.5, "aoi_p99_ms": 9, "aoi_fairness": 1, "airtime": 0.01, "cbr": 0.1, "aoi_is_settled": True}
    plain |= {f"departs_{name}": False for name in DEPARTURES} | {"bystander_pdr": 0.8}
    return {
        "a": [plain | {"aoi_ms": age} for age in a],
        "b": [
            plain | {"aoi_ms": age, "bystander_aoi_ms": each} | more for age, each in zip(b, bystanders, strict=True)
        ],
    }


@pytest.fixture
def league():
    mine = runs((50, 50), (80, 120), (220, 220), pdr=0.9, departs_keep=True, aoi_is_settled=False)
    contenders = {
        "fixed:100": Contender("paper", {"fixed:100": runs((90, 110), (400, 400))}),
        "aoi-rri": Contender("paper", {"aoi-rri": runs((150, 150), (160, 240))}),
        "mine": Contender("entered", {"mine": mine}),
        "stick": Contender("yardstick", {"x": runs((10, 10), (300, 300)), "y": runs((70, 70), (20, 20))}),
    }
    return League(RULES, contenders, [])


def test_each_scene_has_its_own_baseline_and_a_yardstick_its_best_variant(league):
    assert league.baselines == {"a": "fixed:100", "b": "aoi-rri"}
    found = [(row["rank"], row["entry"], row["saving"]) for row in league.rows()]
    expected = [(None, "stick", 0.9), (1, "mine", 0.5), (2, "aoi-rri", -0.25), (3, "fixed:100", -0.5)]
    assert found == [(rank, entry, pytest.approx(saving)) for rank, entry, saving in expected]
    assert [row["variant"] for row in league.scene_rows()[:2]] == ["x", "y"]


def test_intervals_are_paired(league):
    """In b it has half the baseline's age on each seed. In a, the ratio's residuals are 5 and -5 of a mean of 100."""
    rows = {row["scene"]: row for row in league.scene_rows() if row["entry"] == "mine"}
    assert rows["b"]["saving_high"] == pytest.approx(0.5)
    assert rows["a"]["saving_high"] == pytest.approx(0.5 + T_OF_TWO_TRIALS * 0.05, rel=1e-5)
    assert league.rows()[1]["saving_high"] == pytest.approx(0.5 + T_OF_TWO_TRIALS * 0.025, rel=1e-5)
    assert league.lead("mine", "aoi-rri", "b")[:2] == pytest.approx((0.5, 0))
    assert league.rows()[1]["lead_over_next"] == pytest.approx(0.75)
    with pytest.raises(SettingError, match="mine"):
        league.lead("min", "aoi-rri")


def test_the_prices_the_harm_and_the_conduct(league):
    row = league.rows()[1]
    assert (row["pdr"], row["bystander_aoi_change"], row["bystander_pdr_change"]) == pytest.approx((0.7, 0.1, 0))
    assert (row["is_standard"], row["departures"], league.rows()[2]["is_standard"]) == (False, "keep", True)
    assert tables.ranking_table(league).rows[0][:3] == ["", "stick", "knows more"]
    assert tables.unsettled_note(league).endswith("in runs of mine (2).")
    assert (len(league.to_frame("runs")), "mine" in league._repr_html_()) == (16, True)
