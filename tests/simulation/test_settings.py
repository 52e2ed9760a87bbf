"""Settings from Python, TOML and the command line."""

import gzip
import pickle

import attrs
import pytest

from v2xmodels.mobility import Highway
from v2xmodels.rri import AoiRri
from v2xstack import InputFileError, PhySettings, Result, Scenario, SettingError, V2xWarning

QUICK = "--duration 0.6 --set mobility.length_m=200"
TOML = """duration_s = 0.6
rri = "aoi-rri:beta=1.2,hold_s=0"

[mac]
threshold_dbm = -93

[mobility]
length_m = 200
"""


def test_python_toml_and_set_agree(cli, tmp_path):
    (tmp_path / "s.toml").write_text(TOML)
    python = Scenario({"duration_s": 0.6, "rri": AoiRri(beta=1.2, hold_s=0), "mac": {"threshold_dbm": -93}})
    expected = python.with_settings({"mobility": Highway(length_m=200)}).run().to_dict()
    assert cli("run s.toml --json").json == expected
    assert (
        cli("run --json --rri aoi-rri:hold_s=0 --set rri.beta=1.2 --set mac.threshold_dbm=-93", QUICK).json == expected
    )


def test_the_stored_scenario_repeats_the_run(cli, tmp_path):
    first = cli("run --json --rri ch-rri --seed 7 --out a", QUICK).json
    assert cli("run a/scenario.toml --json").json == first == Result.load(tmp_path / "a").to_dict()
    assert {"v2xstack", "numpy", "numba", "python"} == set(first["versions"])
    assert (first["seed"], first["warmup_s"], first["settings"]["mac"]["threshold_dbm"]) == (7, 0.4, -90)
    assert "other settings" in cli("run --out a", QUICK).err
    assert cli("run --out a --overwrite", QUICK).code == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--set mac.treshold_dbm=-90", "did you mean 'mac.threshold_dbm'"),
        ("--set shadowing_db=0", "did you mean 'channel.shadowing_db'"),
        ("--set mobility.lenght_m=5", "did you mean 'mobility.length_m'"),
        ("--rri aoi_rri", "did you mean 'aoi-rri'"),
        ("--rri aoi-rri:betta=2", "did you mean 'beta'"),
        ("--rri aoi-rri:beta=2,beta=3", "twice"),
        ("--rri fixed:20,30", "takes 1 parameter"),
        ("--rri :", "expected NAME"),
        ("--rri mine.py", "name the class"),
        ("--rri mine.py:Policy", "cannot read"),
        ("--preset papr", "did you mean 'paper'"),
        ("--rri fixed:150", "in hundreds"),
        ("--rri fixed:0", "from 1 to 99"),
        ("--rri fixed:20.5", "whole number"),
        ("--rri ch-rri:min_rri_ms=90,max_rri_ms=30", "is above"),
        ("--set app.size_bytes=5000", "fits no allocation"),
        ("--set app.generation=late", "'periodic', 'just-in-time'"),
        ("--warmup 25", "before the end"),
        ("--duration 0", "at least 0.001"),
        ("--density nan", "finite"),
        ("--density -3", "above 0"),
        ("--density 1e9", "1,000,000"),
        ("--set mac.threshold_dbm=inf", "mac.threshold_dbm"),
        ("--set phy.in_band_emission=2", "true or false"),
        ("--set phy.mcs=29", "from 0 to 28"),
        ("--set phy.subchannels=6", "do not fit"),
        ("--set phy.packet_subchannels=6", "the pool has 5"),
        ("--set phy.pool_bitmap=000", "with a 1"),
        ("--set phy.spacing_khz=20", "one of 15, 30, 60"),
        ("--set metrics.bin_m=1", "500 bins"),
        ("--set mobility=fixed-positions", "must be given"),
        ("--set mobility=fixed-positions:[1,2],y_m=[1,2,3]", "y_m has 3 values"),
        ("--set phy.busy_threshold_dbm=-105", "above the noise"),
        ("--set seed", "KEY=VALUE"),
        ("--rri fixed:50 --rri aoi-rri", "twice"),
        ("--rri aoi-rri:beta=1.2 --set rri.beta=1.5", "twice"),
        ("--set density=20", "did you mean 'mobility.density_per_km'"),
        ("--set rri.beta=1.2", "for fixed, unknown setting"),
        ("--set mobility.rri=ch-rri", "above the first"),
        ("--seed 2 --set seed=3", "twice"),
        ("--set seed=2 --set seed=3", "twice"),
        ("missing.toml", "No such file"),
    ],
)
def test_a_mistake_is_one_clear_line(cli, arguments, message):
    outcome = cli("run", arguments)
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert message in outcome.err


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.encode("utf-16-le"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_a_scenario_file_is_read_however_it_was_saved(tmp_path, encode):
    (tmp_path / "s.toml").write_bytes(encode(TOML))
    assert Scenario.load(tmp_path / "s.toml").to_dict()["mac"]["threshold_dbm"] == -93


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TOML.replace("-93", "nan").encode(), "line 5: mac.threshold_dbm = nan"),
        (TOML.replace("length_m", "length").encode(), "line 8: .*unknown setting 'mobility.length'"),
        (TOML.replace("-93", "-93,5").encode(), "line 5"),
        (b"format_version = 99\nseed = 1", "upgrade v2xstack"),
        (b"format_version = 'one'", "no format version"),
        (b"", "sets nothing"),
        ("# Straße\n".encode() + "# Maß\nseed = 1".encode("cp1252"), "line 2.*save it as UTF-8"),
        (gzip.compress(TOML.encode(), mtime=0)[:-12], "cut off"),
    ],
)
def test_a_bad_scenario_file_is_named_with_the_cause(tmp_path, content, message):
    (tmp_path / "s.toml").write_bytes(content)
    with pytest.raises((SettingError, InputFileError), match=f"s.toml.*{message}"):
        Scenario.load(tmp_path / "s.toml")


def test_settings_are_frozen_and_checked_in_python_too():
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        PhySettings().mcs = 3
    with pytest.raises(SettingError, match="whole number"):
        PhySettings(mcs=True)
    scenario = Scenario({"rri": "aoi-rri:beta=1.3"})
    assert scenario.with_settings({"rri": "aoi-rri:sigma=0.1"}).to_dict()["rri"]["beta"] == 1.3
    assert scenario.with_settings({"rri": "fixed:20"}).to_dict()["rri"] == {"model": "fixed", "rri_ms": 20}
    assert pickle.loads(pickle.dumps(scenario)).to_dict() == scenario.to_dict()


@pytest.mark.parametrize(
    "settings",
    [
        {"mac.scheduling": "dynamic", "mac.keep_probability": 0.4},
        {"mac.late_packets": "drop"},
        {"mac.resources_per_sci": 2},
        {"selector": "random", "mac.threshold_dbm": -80},
    ],
)
def test_a_setting_without_effect_is_warned_of(settings):
    with pytest.warns(V2xWarning, match="no effect"):
        Scenario(settings)


def test_another_model_keeps_what_both_have_and_names_the_rest():
    scenario = Scenario({"channel.shadowing_db": 8, "mobility.density_per_km": 10, "mobility.length_m": 1000})
    varied = scenario.with_settings({"channel": "log-distance", "mobility": "jam"}).to_dict()
    assert (varied["channel"]["shadowing_db"], varied["mobility"]["length_m"]) == (8, 1000)
    with pytest.warns(V2xWarning, match="does not take over length_m"):
        assert scenario.with_settings({"mobility": "urban-grid"}).to_dict()["mobility"]["density_per_km"] == 10


@pytest.mark.parametrize("changes", [{"selector": "nr-mode2"}, {"duration_s": 50}, {"channel": "tr37885-highway"}])
def test_a_saved_scenario_leaves_open_what_was_open(tmp_path, changes):
    given = {"mac.transmissions": 2, "mobility.density_per_km": 10}
    Scenario(given).save(tmp_path / "s.toml")
    assert Scenario.load(tmp_path / "s.toml", changes).to_dict() == Scenario(given | changes).to_dict()
    assert Scenario.load(tmp_path / "s.toml", preset="fresh").to_dict() == Scenario(given, preset="fresh").to_dict()


@pytest.mark.parametrize(
    "preset", ["paper", "paper-fitted", "fresh", "wilab", "mode4-veins", "ns3", "morev2x", "collision-channel"]
)
def test_every_preset_is_saved_whole(tmp_path, preset):
    Scenario({"seed": 2}, preset=preset).save(tmp_path / "s.toml")
    assert Scenario.load(tmp_path / "s.toml").to_dict() == Scenario({"seed": 2}, preset=preset).to_dict()


def test_a_result_is_stored_even_if_stdout_is_closed(cli, tmp_path, monkeypatch):
    def closed(_result):
        raise OSError("stdout is closed")

    monkeypatch.setattr("v2xstack.cli.run.print_result", closed)
    cli("run --out a", QUICK)
    assert Result.load(tmp_path / "a").duration_s == 0.6


def test_the_table_shows_undefined_as_a_dash(cli):
    outcome = cli("run --duration 1 --set mobility=fixed-positions:[0,5000]")
    assert outcome.out.splitlines()[3].split() == ["Age", "of", "information", "ms", "-"]
    assert "no pair was in range after the warm-up" in outcome.out


@pytest.mark.parametrize("is_settled", [True, False, None])
def test_an_age_that_has_not_settled_is_pointed_out(cli, monkeypatch, is_settled):
    result = Scenario({"duration_s": 0.6, "mobility.length_m": 200}).run()
    result = attrs.evolve(result, aoi_is_settled=is_settled, silent_share=0.125)
    monkeypatch.setattr(Scenario, "run", lambda *_, **__: result)
    table, as_json = cli("run").out, cli("run --json")
    assert [line.split()[-1] for line in table.splitlines() if line.startswith("Silent")] == ["12.5"]
    assert ("has not settled" in table) == ("note: the age has not settled" in as_json.err) == (is_settled is False)
    assert as_json.json["aoi_is_settled"] is is_settled


@pytest.mark.parametrize("mac", ["aloha", "aloha:probability=0.2", "semi-persistent"])
def test_a_mac_and_a_receiver_are_models_of_a_scenario(mac, tmp_path):
    scenario = Scenario({"mac": mac, "mac.listen_ms": 7, "receiver": "sic"})
    scenario.save(tmp_path / "s.toml")
    values = Scenario.load(tmp_path / "s.toml").to_dict()
    assert values == scenario.to_dict()
    assert values["mac"].get("model", "semi-persistent") == mac.partition(":")[0]
    assert (values["mac"]["listen_ms"], values["receiver"]["model"]) == (7, "sic")
    assert type(scenario.build().nodes[0].mac) is type(scenario.model("mac"))


def test_a_macs_parameters_share_the_table_of_its_settings():
    assert Scenario({"mac": {"model": "aloha", "probability": 0.5}}).model("mac").probability == 0.5
    with pytest.raises(SettingError, match=r"mac\.listen_ms"):
        Scenario({"mac": "aloha", "mac.listen": 7})
