"""The compiled loop against the plain model, reception for reception."""

import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from oracle_radio import Radio
from oracle_runs import Car, Run, Scene, compare, compare_without_listening, has_close_call

from v2xmodels.apps import PeriodicBsm
from v2xstack import MacSettings, Stack

SLOTS = 650
ALWAYS = ((0, 9),)
vehicles = st.tuples(
    st.integers(0, 700),
    st.integers(0, 60),
    st.sampled_from([0, 30, -200]),
    st.sampled_from([0, 7]),
    st.sampled_from([ALWAYS, ALWAYS, ALWAYS, ((0.2, 9),), ((0, 0.3),), ((0, 0.2), (0.4, 9))]),
)
stacks = st.builds(
    Stack,
    rri=st.sampled_from(["fixed:2", "fixed:3", "fixed:7", "fixed:20", "fixed:100"]),
    selector=st.sampled_from(["random", "energy-sps"]),
    app=st.builds(
        PeriodicBsm,
        size_bytes=st.sampled_from([60, 190, 300, 500, 650]),  # 1 to 5 subchannels
        generation=st.sampled_from(["periodic", "just-in-time"]),
    ),
    mac=st.builds(
        MacSettings,
        aligned_starts=st.just(False) | st.none(),
        transmissions=st.sampled_from([1, 1, 2, 3]),
        scheduling=st.sampled_from(["semi-persistent", "dynamic"]),
        listen_ms=st.just(0),
        stagger_ms=st.just(10),
    ),
    power_dbm=st.sampled_from([5, 17, 23, 33]),
)


def skip_close_calls(oracle):
    assume(not has_close_call(oracle) and any(sums["gaps"] for sums in oracle.flows["bsm"].pair_sums.values()))


def check_against_oracle(scene, seed, data_db, sci_db, screen=skip_close_calls, **options):
    cars = [Car(vehicle, stack, Radio(stack.power_dbm)) for vehicle, stack in scene]
    run = Run(Scene(cars, seed, SLOTS, data_db, sci_db, **options))
    screen(oracle := run.oracle())
    compare(run, oracle)
    compare_without_listening(run)


scenes = st.lists(st.tuples(vehicles, stacks), min_size=2, max_size=10)
thresholds_db = st.sampled_from([-4.0, 0.0, 6.4, 15.0])


@pytest.mark.slow
@settings(max_examples=20, suppress_health_check=list(HealthCheck))
@given(scenes, st.integers(0, 99), thresholds_db, st.sampled_from([-6.0, 0.0, 3.0]))
def test_every_reception_and_metric_equals_the_oracle(scene, seed, data_db, sci_db):
    check_against_oracle(scene, seed, data_db, sci_db)


@settings(max_examples=6, suppress_health_check=list(HealthCheck))
@given(st.lists(st.tuples(vehicles, stacks), min_size=5, max_size=7), st.integers(0, 99))
def test_local_links_equal_the_oracle_too(scene, seed):
    """Every other vehicle is 20 km away, so no row of links is complete."""
    apart = [((vehicle[0] + 20_000 * (i % 2), *vehicle[1:]), stack) for i, (vehicle, stack) in enumerate(scene)]
    check_against_oracle(apart, seed, 6.4, 0.0, exact=False)


@pytest.mark.slow
@pytest.mark.parametrize("exact", [True, False])
def test_rows_of_several_blocks_equal_the_oracle(exact):
    """39 vehicles. Three are 20 km away, so local rows have blocks of consecutive UEs and blocks with gaps."""
    scene, spans = [], [ALWAYS] * 5 + [((0.2, 9),), ((0, 0.2), (0.4, 9))]
    for index in range(39):
        x_m = 17 * (index * 7 % 39) + 20_000 * (not exact and index in (18, 21, 37))
        mac = MacSettings(transmissions=1 + (index % 9 == 0), listen_ms=0)
        scene.append(
            ((x_m, index, 30 * (index % 2), 0, spans[index % 7]), Stack(f"fixed:{60 + index}", mac=mac, power_dbm=23))
        )

    def has_no_close_call(oracle):
        assert not has_close_call(oracle), "rounding could tip a reception in this scene; use another seed"

    check_against_oracle(scene, 2, 6.4, 0.0, has_no_close_call, exact=exact)
