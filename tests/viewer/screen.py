"""The viewer as its user meets it: words on the page, and marks on the canvases to point at."""

_SETTLED = "const viewer = await opened; await viewer.drawn;"
_CANVASES = {"map": "MapPane", "grid": "GridPane", "age": "AgePane", "candidates": "DecisionsPane"}


class Screen:
    def __init__(self, frame):
        """A page, or a frame in one."""
        self.frame, self.page = frame, getattr(frame, "page", frame)
        self.ids = self.ask("return viewer.run.ids")
        self.await_layout()

    def await_layout(self):
        self.ask("await new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")

    def ask(self, body, given=None):
        return self.frame.evaluate(f"async (given) => {{ {_SETTLED} {body} }}", given)

    def texts(self, selector):
        """Of the elements that can be seen."""
        shown = "[...document.querySelectorAll(given)].filter((each) => each.checkVisibility())"
        return self.ask(f"return {shown}.map((each) => each.textContent)", selector)

    def text(self, selector):
        return " ".join(self.texts(selector))

    @property
    def time_s(self):
        return float(self.text("#clock").split()[2])

    @property
    def link(self):
        """The receiver and the sender."""
        return tuple(self.ask("return ['receiver', 'sender'].map((id) => byId(id).selectedOptions[0].text)"))

    def marks(self, canvas):
        marks = f"viewer.panes.{_CANVASES[canvas]}.surface.marks"
        return self.ask(f"return JSON.parse(JSON.stringify({marks}.map((each) => ({{ ...each, tip: each.tip() }}))))")

    def vehicles(self):
        return {self.ids[mark["node"]]: mark for mark in self.marks("map")}

    def point_at(self, canvas, mark):
        box = self.frame.locator(f"#{canvas}").bounding_box()
        self.page.mouse.move(box["x"] + mark["x"], box["y"] + mark["y"])

    def click(self, canvas, mark):
        self.point_at(canvas, mark)
        self.page.mouse.down()
        self.page.mouse.up()

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)
            self.ask("")

    def tour(self, stops):
        """Goes to each address, given as a dict, and reads the panes there."""
        return self.ask(
            """
            const read = (selector) => [...document.querySelectorAll(selector)].map((each) => each.textContent);
            const [seen, panes] = [[], viewer.panes];
            for (const stop of given) {
              // The map and the grid are slow to draw, so they are drawn at every tenth stop only.
              const { MapPane, GridPane, ...others } = panes;
              viewer.panes = seen.length % 10 ? others : panes;
              history.replaceState(null, "", `#${new URLSearchParams(stop)}`);
              dispatchEvent(new Event("hashchange"));
              await viewer.drawn;
              seen.push({ why: read("#why p"), age: read("#age-now")[0], decisions: read("#decisions p") });
            }
            viewer.panes = panes;
            return seen;
            """,
            stops,
        )

    def go(self, **address):
        return self.tour([address])[0]
