"""The built site in the system's Chromium, for the PDF and for the browser tests."""

import os
import shutil
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

import yaml
from playwright.sync_api import sync_playwright

NO_GPU = "--disable-gpu"  # with no screen, to imitate one only takes time
NO_CHROMIUM = "Chromium is not on PATH. Install it, or set CHROMIUM to the browser's path."


def chromium() -> str | None:
    names = [os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"]
    return next(filter(None, map(shutil.which, names)), None)


def pages() -> list[str]:
    """The site's pages, in reading order."""
    toc = yaml.safe_load((Path(__file__).parents[2] / "_toc.yml").read_text(encoding="utf-8"))
    names = [
        toc["root"],
        *(chapter["file"] for part in toc["parts"] for chapter in part["chapters"]),
    ]
    return [f"{name}.html" for name in names]


class _QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, format: str, *args: Any) -> None:
        pass


@contextmanager
def serve(site: Path, flags: Sequence[str] = ()) -> Iterator[tuple[Any, str]]:
    """A browser that is started with these flags, and the local address of the site."""
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(_QuietHandler, directory=str(site))
    ) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            with sync_playwright() as playwright:
                yield (
                    playwright.chromium.launch(executable_path=chromium(), args=[NO_GPU, *flags]),
                    f"http://127.0.0.1:{server.server_port}/",
                )
        finally:
            server.shutdown()


def visit(page: Any, url: str) -> None:
    """Load a page, wait for its mathematics, and unfold everything."""
    page.goto(url)
    # Text caught halfway through fading in would be printed, or judged, too faint.
    page.add_style_tag(content="* { transition: none !important; animation: none !important }")
    page.evaluate(
        "async () => { await window.MathJax?.startup?.promise; await document.fonts.ready }"
    )
    page.evaluate(
        """() => {
            document.querySelectorAll("article details").forEach(item => item.open = true);
            document.querySelectorAll("article .toggle-hidden").forEach(item => item.classList.remove("toggle-hidden"));
        }"""
    )


_NOTEBOOK = "window.jupyterapp?.shell.currentWidget"


def run_all(page: Any, minutes: float = 10) -> list[str]:
    """Run every cell of the notebook that JupyterLab has open, and return its errors."""
    ready = f"{_NOTEBOOK}?.sessionContext?.session?.kernel?.connectionStatus === 'connected'"
    page.wait_for_function(ready, timeout=minutes * 60_000)
    cells = page.evaluate(
        f"""async () => {{
            const late = new Promise((_, fail) => setTimeout(fail, {minutes * 60_000}, "too slow"));
            await jupyterapp.commands.execute("notebook:clear-all-cell-outputs");
            await Promise.race([jupyterapp.commands.execute("notebook:run-all-cells"), late]);
            return {_NOTEBOOK}.content.model.toJSON().cells.filter(cell => cell.cell_type === "code");
        }}"""
    )
    outputs = [output for cell in cells for output in cell["outputs"]]
    errors = [f"{each['ename']}: {each['evalue']}" for each in outputs if "ename" in each]
    return errors or ["A cell was not run." for cell in cells if not cell["execution_count"]]
