"""One self-contained HTML page, and the same tables as CSV."""

import base64
import io
import warnings
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.text import Text

from dss_hw._storage import write_atomically
from dss_hw._text import PathLike
from dss_hw.protocols._protocol import file_names
from dss_hw.reporting._chip import PARTS
from dss_hw.reporting._contents import contents_of
from dss_hw.reporting._style import Draw
from dss_hw.reporting._tables import Table

_STYLE: Any = {"axes.spines.top": False, "axes.spines.right": False, "font.size": 9}


def write_report(
    folder: PathLike, path: PathLike | None = None, *, csv: PathLike | None = None
) -> Path:
    """Write an HTML report on a run, a protocol's folder or a nightly store, and return its path.

    Args:
        path: By default `report.html` in the folder.
        csv: A folder that also gets every table, as CSV.
    """
    contents = contents_of(Path(folder))
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("dss_hw.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"image": _image, "table_of": Table.of}
    path = Path(folder) / "report.html" if path is None else Path(path)
    page = environment.get_template("report.html").render(page=contents, parts=PARTS)
    write_atomically(path, page)
    if csv is not None:
        for number, section in enumerate(contents.sections, 1):
            tables, title = section.tables | section.exports, section.title
            stems = file_names([n if n == title.lower() else f"{title}-{n}" for n in tables])
            for stem, table in zip(stems, tables.values(), strict=True):
                write_csv(table, Path(csv) / f"{number}-{stem}.csv")
    return path


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Write a table. Text that a spreadsheet would run as a formula gets an apostrophe in front."""

    def inert(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell

    texts = table.select_dtypes(exclude=["number", "bool"]).map(inert)
    write_atomically(path, table.assign(**texts).rename(columns=inert).to_csv(index=False))


def figure_of(draw: Draw, size: tuple[float, float] = (6.4, 4.2)) -> Figure:
    figure = Figure(size, layout="constrained")
    with matplotlib.rc_context(_STYLE):
        draw(ax=figure.add_subplot())
    return figure


def _image(draw: Draw) -> str:
    figure = figure_of(draw)
    # Matplotlib's font lacks many scripts. Their letters are left as text for the browser to draw.
    letters = {ord(c) for text in figure.findobj(Text) for c in text.get_text() if c != "\n"}
    has_all = letters <= get_font(findfont(FontProperties())).get_charmap().keys()
    style = matplotlib.rc_context({"svg.fonttype": "path" if has_all else "none"})
    with style, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
        figure.savefig(buffer := io.BytesIO(), format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
