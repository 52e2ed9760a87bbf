"""An excerpt as one page that needs no other file."""

import base64
import collections
import hashlib
import html
import importlib.resources
import math
import string
from collections.abc import Iterator

import attrs

from v2xstack.core.errors import SettingError
from v2xstack.figures.seal import BLANK_SEAL, sealed
from v2xstack.viewer import tables
from v2xstack.viewer.excerpt import Excerpt
from v2xstack.viewer.facts import facts, notes
from v2xstack.viewer.packing import pack_json, pack_table
from v2xstack.viewer.silences import WorstSilences

_FRAME_HEIGHT_PX = 760
_IN_OTHER_CHUNKS = ("node_moved", "node_joined", "node_left")


@attrs.frozen
class TracePage:
    """The page of `trace view`. As the last value of a notebook's cell, it shows itself."""

    html: str = attrs.field(repr=False)
    from_s: float
    to_s: float
    notes: list[str]  # each way in which it shows less than the whole run

    def _repr_html_(self) -> str:
        """The sandbox keeps the page and the notebook out of each other's reach."""
        return (
            f'<iframe title="v2xstack trace viewer" sandbox="allow-scripts" width="100%" height="{_FRAME_HEIGHT_PX}" '
            f'style="border: 0" srcdoc="{html.escape(self.html)}"></iframe>'
        )


def page_of(excerpt: Excerpt, max_mb: float) -> TracePage:
    """Of as much of its time as fits."""
    while len(content := _content(excerpt)) > max_mb * 1e6:
        share = 0.95 * max_mb * 1e6 / len(content)
        slot = math.floor((excerpt.from_s + share * (excerpt.to_s - excerpt.from_s)) * 1e6 / excerpt.slot_us)
        if (to_s := slot * excerpt.slot_us / 1e6) <= excerpt.from_s:
            raise SettingError(f"max_mb = {max_mb:g} is too little: its first slots take {len(content) / 1e6:.2f} MB")
        excerpt = excerpt.until(to_s)
    return TracePage(content.decode(), excerpt.from_s, excerpt.to_s, notes(excerpt))


def _content(excerpt: Excerpt) -> bytes:
    web = importlib.resources.files(__package__) / "web"
    # The other scripts only declare things, so their order is free.
    names = sorted(file.name for file in web.iterdir() if file.name.endswith(".js") and file.name != "main.js")
    template, style = (web / "page.html").read_text("utf-8"), (web / "style.css").read_text("utf-8")
    script = "\n".join(['"use strict";', *((web / name).read_text("utf-8") for name in (*names, "main.js"))])
    chunks = (f'<script type="text/plain" id="chunk-{name}">{text}</script>' for name, text in _chunks(excerpt))
    page = string.Template(template).substitute(
        seal=BLANK_SEAL,
        style=style,
        style_hash=_permission(style),
        script=script,
        script_hash=_permission(script),
        chunks="\n".join(chunks),
    )
    return sealed(page.encode())


def _permission(source: str) -> str:
    """For the content security policy, which lets nothing else run or load."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


def _chunks(excerpt: Excerpt) -> Iterator[tuple[str, str]]:
    yield "packets", pack_table(tables.packet_table(excerpt))
    yield "moves", pack_table(tables.move_table(excerpt))
    yield "rris", pack_table(tables.rri_table(excerpt))
    by_node, worst = collections.defaultdict(list), WorstSilences(excerpt)
    for event in excerpt.events:
        if event["event"] not in _IN_OTHER_CHUNKS:
            by_node[event["node"]].append(event)
    for node, events in by_node.items():
        yield f"events-{node}", pack_json(events)
    has_silences = {"link", "range_entered", "range_left"} <= set(excerpt.header["recorded_events"])
    for node, links in tables.links_by_receiver(excerpt):
        if has_silences:
            worst.add(node, links)
        if links["key"].size:
            yield f"links-{node}", pack_table(tables.link_table(excerpt, links))
    yield "facts", pack_json(facts(excerpt) | {"worst": worst.listed()})
