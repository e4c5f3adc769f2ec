"""Quick calls share the thread that draws the line of progress, and a slow one after them is still drawn."""

import threading

from hhspectral.core import progress


def test_a_line_is_drawn_and_cleared_by_a_shared_thread_or_a_new_one(monkeypatch):
    written, is_drawn = [], threading.Event()
    monkeypatch.setenv("HHSPECTRAL_PROGRESS", "1")
    monkeypatch.setattr(progress, "_SILENT_SECONDS", 0.0)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN", 0.1)
    monkeypatch.setattr(progress, "_write", lambda text: written.append(text) or ("slow" in text and is_drawn.set()))
    for _ in range(2):
        drawers = set()
        for _ in range(200):
            with progress.line("quick"):
                drawers.add(progress._drawer)
        assert len(drawers) < 20
        is_drawn.clear()
        with progress.line("slow"):
            assert is_drawn.wait(30)
        assert written[-1].isspace()
        progress._drawer.join(30)
        assert not progress._drawer.is_alive()
