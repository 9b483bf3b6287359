"""The manual in a window of its own. It comes with the package, so it needs no network."""

from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt, QUrl
from qtpy.QtGui import QDesktopServices, QImage, QTextBlockFormat, QTextCursor, QTextDocument
from qtpy.QtWidgets import QDialog, QTextBrowser, QVBoxLayout, QWidget

from napari_doublemodel.ui.widgets.parts import button, row

_PICTURE_PX = 780


def manual_folder() -> Path:
    """A wheel has the pages inside the package. A clone has them in `docs`."""
    package = Path(__file__).parents[2]
    return package / "manual" if (package / "manual").is_dir() else package.parents[1] / "docs"


def _anchor(heading: str) -> str:
    return "-".join("".join(letter for letter in heading.lower() if letter.isalnum() or letter in " -").split())


class _Browser(QTextBrowser):
    """It fits the pictures to the window."""

    page = Path()

    def loadResource(self, kind: int, name: QUrl) -> Any:
        if kind != QTextDocument.ResourceType.ImageResource.value:
            return super().loadResource(kind, name)
        picture = QImage(str(self.page.parent / name.path()))
        ratio = self.devicePixelRatioF()
        if picture.width() > _PICTURE_PX:
            picture = picture.scaledToWidth(round(_PICTURE_PX * ratio), Qt.TransformationMode.SmoothTransformation)
            picture.setDevicePixelRatio(ratio)
        return picture


class Manual(QDialog):
    """Links between the pages stay in this window. Others go to the user's web browser."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("Double Model CT: manual")
        self.resize(_PICTURE_PX + 80, 640)
        self.browser = _Browser()
        self.browser.setOpenLinks(False)
        self.browser.setStyleSheet("QTextBrowser { background: white; color: black }")
        self.browser.anchorClicked.connect(self.follow)
        self._visited: list[Path] = []
        self.back = button("Back", "The page before.")
        self.back.clicked.connect(self._go_back)
        contents = button("Contents", "The list of all the pages.")
        contents.clicked.connect(lambda: self.open_page("index.md"))
        layout = QVBoxLayout(self)
        layout.addWidget(row(self.back, contents))
        layout.addWidget(self.browser)

    def open_page(self, name: str) -> None:
        """Show a page, by its path within the manual."""
        self._load(manual_folder() / name)
        self.show()
        self.raise_()

    def follow(self, link: QUrl) -> None:
        """Go where a link of the present page leads."""
        if link.scheme():
            QDesktopServices.openUrl(link)
        else:
            page = self.browser.page
            self._load((page.parent / link.path()).resolve() if link.path() else page, link.fragment())

    def _go_back(self) -> None:
        self._visited.pop()
        self._load(self._visited.pop())

    def _load(self, page: Path, anchor: str = "") -> None:
        self._visited.append(page)
        self.back.setEnabled(len(self._visited) > 1)
        self.browser.page = page
        self.browser.setMarkdown(page.read_text(encoding="utf-8"))
        document: Any = self.browser.document()
        document.setDocumentMargin(14)
        wanted = document.begin()
        block = document.begin()
        while block.isValid():
            # Qt knows no anchors in Markdown, and sets a heading close under the text before it.
            if block.blockFormat().headingLevel():
                spaced = QTextBlockFormat()
                spaced.setTopMargin(16)
                QTextCursor(block).mergeBlockFormat(spaced)
                if _anchor(block.text()) == anchor:
                    wanted = block
            block = block.next()
        bar: Any = self.browser.verticalScrollBar()
        bar.setValue(round(document.documentLayout().blockBoundingRect(wanted).top()) if anchor else 0)
