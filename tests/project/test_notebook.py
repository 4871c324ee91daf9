"""The shipped notebook, in a real kernel."""

import nbformat
from nbclient import NotebookClient
from traitlets.config import Config

from tests.support.cases import ROOT

CLICK = """
import time
from matplotlib.backend_bases import MouseEvent
explorer = figure.explorer
MouseEvent("button_press_event", figure.canvas, *explorer.chart.transData.transform((0.1, 0)), 1)._process()
for _ in range(1200):
    if explorer.picked is None:
        time.sleep(0.05)
        explorer.tick()
"""


def test_the_notebook_runs_and_its_explorer_answers(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.reads(
        (ROOT / "docs" / "tour.ipynb").read_text(encoding="utf-8").replace("points = 160", "points = 24"), 4
    )
    notebook.cells.append(nbformat.v4.new_code_cell(CLICK))
    NotebookClient(notebook, timeout=240, config=Config({"KernelManager": {"transport": "ipc"}})).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    printed, shown = (
        "".join(each.get("text", "") for each in outputs),
        [each.get("data", {}) for each in outputs],
    )
    assert ("['ordered' 'chaotic']" in printed, "q1=0.0, q2=0." in printed, "Warning" in printed) == (
        True,
        True,
        False,
    )
    assert sum("image/png" in each and not any("widget" in key for key in each) for each in shown) == 3
    assert any(
        "Figure" in each.get("text/plain", "") or "Canvas" in each.get("text/plain", "")
        for each in shown[-3:]
    )
