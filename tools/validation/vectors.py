"""Test vectors: block sizes, path loss and sensing. Each function gives (theirs, ours) for every value."""

import json
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from tools.validation.reference import Check, read_rows
from v2xmodels.channels import Tr37885Highway, Tr37885Urban
from v2xmodels.selectors.exclusion import Window, candidate_set
from v2xstack import PhySettings
from v2xstack.medium.state import SCI
from v2xstack.radio import tbs
from v2xstack.radio.pool import Pool

Pairs = Iterator[tuple[Any, Any]]


def standard_tables(folder: Path) -> Pairs:
    yield from zip((int(row["tbs"]) for row in read_rows(folder / "tbs_table.csv")), tbs.SMALL_BLOCK_BITS, strict=True)
    theirs = [(int(row["qm"]), float(row["rate_x1024"]) / 1024) for row in read_rows(folder / "mcs_tables.csv")]
    yield from zip(theirs, tbs.MCS_TABLES[1] + tbs.MCS_TABLES[2], strict=True)


def srsran_block_sizes(folder: Path) -> Pairs:
    for row in read_rows(folder / "tbs_quantisation_srsran.csv"):
        rate = float(row["rate_x1024"]) / 1024
        yield int(row["tbs"]), tbs.block_bits(int(row["n_re"]) * rate * int(row["qm"]) * int(row["layers"]), rate)


def uwicore_block_sizes(folder: Path) -> Pairs:
    for row in read_rows(folder / "tbs_sidelink_uwicore.csv"):
        phy = PhySettings(
            bandwidth_mhz=20, mcs_table=row["mcs_table"], mcs=row["mcs"], dmrs_elements=12, sci2_beta=1.125
        )
        yield int(row["tbs"]), phy.transport_block(int(row["n_prb"]) // 10).bits


def ns3_path_loss(folder: Path) -> Pairs:
    """To the four decimals that are published."""
    for row in read_rows(folder / "pathloss_37885_ns3.csv"):
        kind = Tr37885Urban if row["scenario"] == "urban" else Tr37885Highway
        link = SimpleNamespace(
            distance_m=np.array([float(row["distance_m"])]), has_streets=True, same_street=row["state"] == "los"
        )
        loss_db = kind(carrier_ghz=row["fc_ghz"], blocker_height_m=0).path_loss_db(link)
        yield float(row["pathloss_db"]), round(float(loss_db[0]), 4)


def sensing_cases(folder: Path) -> Pairs:
    for case in json.loads((folder / "sensing_cases.json").read_text()):
        found = sense(case)
        for key, theirs in (case["expected"] | case["derived"]).items():
            if key.startswith("absent_"):
                yield theirs, [each for each in theirs if each not in found[key.removeprefix("absent_")]]
            else:
                yield theirs, found[key]


def sense(case: dict[str, Any]) -> dict[str, Any]:
    """The candidate set of a case in physical slots."""
    per_ms, now = 2 ** case["mu"], case["n"]
    pool = Pool("".join(str(int(slot in case["pool_offsets"])) for slot in range(case["pool_period_slots"])), per_ms)
    sensed = [
        slot
        for slot in range(now - case["t0_slots"], now - (2 if per_ms == 4 else 1))
        if pool.physical(pool.logical(slot)) == slot
    ]
    heard = [(slot, sci) for sci in case["scis"] for slot in sensed if sci["first_slot"] <= slot <= sci["last_slot"]]
    scis = np.zeros(len(heard), SCI)
    scis["slot"] = [pool.logical(slot) for slot, _ in heard]
    for ours, theirs in (("subchannel", "subchannel"), ("width", "length"), ("period_ms", "period_ms")):
        scis[ours] = [sci[theirs] for _, sci in heard]
    first, width = pool.logical(now + case["t1"]), case["l_subch"]
    window = Window(
        *(
            pool.logical(now),
            first,
            pool.logical(now + case["t2"] + 1) - first,
            case["subchannels"] - width + 1,
            1,
            width,
        ),
        *(pool.logical_period(case["own_period_ms"]), case["c_resel"], case["t2"] / per_ms, case["x"]),
    )
    found = candidate_set(
        window,
        scis,
        pool.logical_period(scis["period_ms"].astype(np.int64)),
        np.array([10 ** ((sci["rsrp_dbm"] - case["threshold_dbm"]) / 10) for _, sci in heard], float),
        np.array([pool.logical(slot) for slot in case["own_tx_slots"]], np.int64),
        np.array([(period, pool.logical_period(period)) for period in case["allowed_periods_ms"]], np.int64),
        0,
    )
    resources = [[pool.physical(first + row), start] for row, start in np.argwhere(found.allowed).tolist()]
    return {
        "resources": resources,
        "slots": sorted({slot for slot, _ in resources}),
        "start_subchannels": sorted({start for _, start in resources}),
        "count": len(resources),
        "m_total": found.allowed.size,
        "final_threshold_dbm": case["threshold_dbm"] + 3 * found.steps,
    }


SETS = (standard_tables, srsran_block_sizes, uwicore_block_sizes, ns3_path_loss, sensing_cases)


def checks(reference: Path, out: Path) -> Iterator[Check]:
    for vectors in SETS:
        equal = [theirs == ours for theirs, ours in vectors(reference / "vectors")]
        yield Check(
            vectors.__name__.replace("_", " "), f"{len(equal)} values", f"{sum(equal)} equal", equal.count(False), 0
        )
