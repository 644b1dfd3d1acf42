"""The main screen: the panels, and how they share the terminal."""

from collections.abc import Callable, Iterable
from typing import ClassVar

from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical
from textual.screen import Screen

from tui.screen import matrix, plan
from tui.screen.explanations import Explanations
from tui.screen.log import EventLog
from tui.screen.matrix import Matrix
from tui.screen.panel import INKS, Panel
from tui.screen.residuals import Residuals
from tui.screen.schematic import Schematic
from tui.screen.trends import Trends
from tui.screen.view import View

PANELS = (Schematic, Trends, Matrix, Residuals, Explanations, EventLog)  # in the order of their keys, from 1
ROOMY = (100, 32)  # from this size on, panels have whole frames and the explanations always show


class Dashboard(Screen[None]):
    COMPONENT_CLASSES: ClassVar[set[str]] = {f"ink-{ink}" for ink in INKS}
    ALLOW_IN_MAXIMIZED_VIEW = "Line"
    ESCAPE_TO_MINIMIZE = True

    def __init__(self, view: Callable[[], View], above: Iterable[Panel], below: Iterable[Panel]) -> None:
        super().__init__()
        self._view, self._above, self._below = view, list(above), list(below)
        self._panels = {kind: kind(view) for kind in PANELS}
        for panel in self._panels.values():
            panel.add_class("framed")

    def compose(self) -> ComposeResult:
        panels = self._panels
        yield Vertical(*self._above, id="above", classes="-textual-system")
        with Horizontal(id="body"):
            yield Vertical(panels[Schematic], panels[Matrix], panels[Explanations], id="left")
            yield Vertical(panels[Trends], panels[Residuals], id="right")
        yield panels[EventLog]
        yield Vertical(*self._below, id="below", classes="-textual-system")

    def on_mount(self) -> None:
        self.arrange_panels()

    def on_resize(self) -> None:
        self.arrange_panels()

    def redraw(self) -> None:
        for panel in (*self._above, *([self.maximized] if self.maximized else self._panels.values()), *self._below):
            if isinstance(panel, Panel):
                panel.redraw()

    def enlarge(self, number: int) -> None:
        """Give one panel the whole screen, or take it back."""
        panel = self._panels[PANELS[number - 1]]
        self._view().page = 0
        self.maximized = None if self.maximized is panel else panel

    def arrange_panels(self) -> None:
        """Size the left column for this rig's drawing and this method's matrix."""
        view, (width, height) = self._view(), self.app.size
        roomy = width >= ROOMY[0] and height >= ROOMY[1]
        self.set_class(roomy, "roomy")
        self.set_class(view.setup.rig is None, "no-rig")
        frame_width, frame_height = (4, 3) if roomy else (1, 1)
        matrix_width, matrix_height = matrix.natural_size(view.matrix)
        rig_width = plan.natural_size(view.setup.rig)[0] if view.setup.rig else 0
        wanted = [need + frame_width for need in (matrix_width, rig_width) if need + frame_width <= 0.6 * width]
        self.query_one("#left").styles.width = max([round(0.46 * width), *wanted])
        most = height * 0.3 if view.setup.rig else height * 0.5
        self._panels[Matrix].styles.height = int(min(matrix_height + frame_height, most))
