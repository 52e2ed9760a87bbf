"""The viewer's page: its size, and how it opens and plays in Chromium."""

import tempfile
import time
from pathlib import Path

from tests.browser import MISSING, find_chromium, launch
from v2xstack import Scenario, Trace
from v2xstack.cli.display import print_table

_PLAY_S = 4
_COUNT_FRAMES = """(seconds) => new Promise((done) => {
  let frames = 0;
  const count = () => { frames++; requestAnimationFrame(count); };
  requestAnimationFrame(count);
  setTimeout(() => done(frames), 1000 * seconds);
})"""


def viewer() -> None:
    """The page of every link of 240 vehicles for 10 s, at an RRI of 20 ms."""
    if not find_chromium():
        raise SystemExit(MISSING)
    with tempfile.TemporaryDirectory() as folder:
        trace, page = Path(folder, "run.parquet"), Path(folder, "run.html")
        sim = Scenario({"rri": "fixed:20", "mobility.density_per_km": 120}).build()
        with sim.trace(trace, level="links"):
            sim.advance(10)
        start_s = time.process_time()
        shown_s = Trace(trace).view(page).to_s
        rows = {
            "Simulated time in the page (s)": shown_s,
            "Size (MB)": page.stat().st_size / 1e6,
            "Writing it (CPU s)": time.process_time() - start_s,
        }
        rows |= in_browser(page)
    print_table("The viewer", ("", "Value"), [(name, f"{value:.1f}") for name, value in rows.items()])


def in_browser(page: Path) -> dict[str, float]:
    """CPU times are those of the page's process. Without a GPU, that includes the drawing."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright, launch(playwright) as browser:
        tab = browser.new_page(viewport={"width": 1366, "height": 768})
        tools = tab.context.new_cdp_session(tab)
        tools.send("Performance.enable")

        def cpu_s() -> float:
            metrics = tools.send("Performance.getMetrics")["metrics"]
            return next(each["value"] for each in metrics if each["name"] == "ProcessTime")

        tab.goto(page.as_uri())
        open_s = tab.evaluate("async () => { await (await opened).drawn; return performance.now() / 1000; }")
        rows = {"Opening, until all panes are drawn (s)": open_s, "Opening (CPU s)": cpu_s()}
        tab.keyboard.press("Home")
        tab.keyboard.press("Space")
        start_s, frames = cpu_s(), tab.evaluate(_COUNT_FRAMES, _PLAY_S)
        return rows | {"Frames per second": frames / _PLAY_S, "A frame (CPU ms)": 1000 * (cpu_s() - start_s) / frames}
