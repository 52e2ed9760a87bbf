"""Release 17's inter-UE coordination in the league, each scheme against the same stack without it."""

from tools.sections import print_markdown
from v2xstack import run_league

PLAIN = {"selector": "nr-mode2"}
# Each with its control. That of scheme 2 has the same pool and MCS, so that only the warnings differ.
SCHEMES = {
    "scheme1": ({"preset": "scheme1"}, PLAIN),
    "scheme2": ({"preset": "scheme2"}, PLAIN | {"phy.psfch_period": 4, "phy.mcs": 8}),
}
CASES = (("scheme1", "fixed:100"), ("scheme2", "fixed:100"), ("scheme2", "aoi-rri"))


def coordination() -> None:
    """docs/feedback.md: what scheme 1 and scheme 2 do to the age."""
    cases = {f"{scheme} with {rri}": (SCHEMES[scheme], rri) for scheme, rri in CASES}
    entries = {
        name + suffix: {**settings, "rri": rri}
        for name, (pair, rri) in cases.items()
        for suffix, settings in zip(("", ", control"), pair, strict=True)
    }
    league = run_league(entries, out="out/coordination")
    rows = {row["entry"]: row for row in league.rows()}
    print_markdown(
        ["Entry", "Age saved %", "Its control", "Lead over that", "PDR", "The control's"],
        [
            [
                name,
                *(f"{100 * rows[each]['saving']:.1f}" for each in (name, f"{name}, control")),
                league.lead(name, f"{name}, control").text(1, 100),
                *(f"{rows[each]['pdr']:.3f}" for each in (name, f"{name}, control")),
            ]
            for name in cases
        ],
    )
