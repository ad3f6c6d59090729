"""The gallery shows every example, and the pictures that no other test draws can be drawn."""

import importlib
import re
import sys

import pytest
from PIL import Image

from examples import paper_tables, pictures, redraw

GALLERY = (redraw.PICTURES.parent / "gallery.md").read_text("utf-8")
SHARED = {"__init__", "pictures", "redraw", "random_graphs", "miqp"}


def test_every_example_has_its_command_and_its_picture():
    assert len(redraw.names()) == sum(path.stem not in SHARED for path in redraw.EXAMPLES.rglob("*.py"))
    shown = re.findall(r"`python -m examples\.([\w.]+)`\s+!\[.+\]\(pictures/(.+)\)", GALLERY)
    assert sorted(shown) == [(name, redraw.picture_of(name).name) for name in redraw.names()]
    assert {file for _, file in shown} == {path.name for path in redraw.PICTURES.glob("*.png")}
    assert max(path.stat().st_size for path in redraw.PICTURES.glob("*.png")) < 60_000


def test_a_picture_is_redrawn_by_name(monkeypatch, tmp_path):
    monkeypatch.setattr(redraw, "PICTURES", tmp_path)
    monkeypatch.setattr(sys, "argv", ["redraw", "partitioning"])
    redraw.main()
    with Image.open(tmp_path / "partitioning.png") as picture:
        assert len(picture.getcolors()) > 10


@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("boolean_least_squares", {"samples": 2}),
        ("secondary_user_beamforming", {}),
        ("multicast_beamforming", {"work_limit": 0.05}),
        ("pooling", {}),
        ("optimal_power_flow", {"work_limit": 0.1}),
        ("embedded.random_qp", {"n": 12, "m": 2}),
    ],
)
def test_results_are_drawn(name, size):
    example, figure = importlib.import_module(f"examples.{name}"), pictures.blank()
    example.draw(figure, example.main(**size))
    assert all(axes.has_data() for axes in figure.axes) and figure.axes


def test_the_papers_tables_are_drawn():
    table, figure = paper_tables.table_1(samples=1), pictures.blank()
    paper_tables.draw(figure, {"first": table, "second": table})
    assert list(figure.axes[0].lines[0].get_xdata()) == [
        table["Random", row].best for row in paper_tables.IMPROVE_1
    ]
