"""The Help buttons."""

from napari_doublemodel.ui.actions.context import Context
from napari_doublemodel.ui.widgets.manual import Manual


class Help:
    """The manual's window is made when it is first asked for."""

    def __init__(self, context: Context) -> None:
        self._panel = panel = context.panel
        self.manual: Manual | None = None
        context.on(panel.help.clicked, lambda: self._open(panel.every_tab[panel.tabs.currentIndex()].help_page))
        context.on(panel.welcome.help.clicked, lambda: self._open("guide/first-slice.md"))

    def _open(self, page: str) -> None:
        self.manual = self.manual or Manual(self._panel)
        self.manual.open_page(page)
