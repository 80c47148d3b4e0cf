"""Each figure as SVG, PNG and CSV. One is drawn again only if what it shows has changed."""

import hashlib
import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import polars as pl

from ingest.progress import now_and_then
from reports import exports, fonts
from reports.content.elements import Figure
from reports.figures.style import as_svg
from reports.render.layout import printable
from reports.render.output import Output

_PIXELS_AN_INCH = 170
_KINDS = ("png", "svg")  # The SVG has the key, so it is written last.
# Typst turns the SVG into pixels three times as fast as Matplotlib draws the figure again.
_AS_A_PAGE = b"#set page(width: auto, height: auto, margin: 0pt)\n#image(bytes(sys.inputs.svg))"


@cache
def _code() -> bytes:
    """Returns a hash of the code that draws, so that an upgrade draws everything again."""
    root = Path(__file__).parents[1]
    files = [*root.glob("*.py"), *root.glob("figures/*.py"), Path(__file__)]
    source = b"".join(path.read_bytes() for path in sorted(files))
    return hashlib.sha256(source + version("matplotlib").encode()).digest()


def _as_bytes(value: Any) -> Iterator[bytes]:
    if isinstance(value, pl.DataFrame):
        yield f"{value.schema}{value.height}".encode()
        # No picture shows an eighth digit, and a refit of the same records may change the last.
        yield value.cast({pl.Float64: pl.Float32}).hash_rows().to_numpy().tobytes()
    elif isinstance(value, Mapping):
        yield from _as_bytes(list(value.items()))
    elif isinstance(value, list | tuple):
        yield f"[{len(value)}".encode()
        for item in value:
            yield from _as_bytes(item)
    else:
        yield f"{value!r},".encode()


def _key(figure: Figure) -> bytes:
    """Returns the line that ends a figure's SVG: a hash of all that its picture rests on."""
    draw, hasher = figure.drawing, hashlib.sha256(_code())
    for piece in _as_bytes([draw.func.__module__, draw.func.__name__, draw.args]):
        hasher.update(piece)
    return f"<!-- Otolith {hasher.hexdigest()[:32]} -->\n".encode()


def _is_drawn(stem: Path, key: bytes) -> bool:
    """Returns whether both pictures are there, and are of the figure with this key."""
    paths = [stem.with_name(f"{stem.name}.{kind}") for kind in _KINDS]
    if not all(path.is_file() and not path.is_symlink() for path in paths):
        return False
    with paths[-1].open("rb") as svg:
        svg.seek(max(svg.seek(0, io.SEEK_END) - len(key), 0))
        return svg.read() == key


def svg_of(figure: Figure) -> bytes:
    """Returns a figure as SVG."""
    return printable(as_svg(figure.drawing()).decode()).encode()


def png_of(svg: bytes) -> bytes:
    """Returns an SVG as PNG."""
    import typst

    png = typst.compile(
        _AS_A_PAGE,
        format="png",
        ppi=_PIXELS_AN_INCH,
        font_paths=fonts.for_typst(),
        sys_inputs={"svg": svg.decode()},
    )
    assert isinstance(png, bytes)
    return png


def _finish(output: Output, stem: str, svg: bytes) -> None:
    output.write(f"{stem}.png", png_of(svg))
    output.write(f"{stem}.svg", svg)


def write_figures(
    output: Output,
    figures: Mapping[str, Figure],
    say: Callable[[str], None],
    elsewhere: Sequence[Path] = (),
) -> None:
    """Writes the files of the figures, each of which is given by its path with no suffix.

    One that a folder in `elsewhere` has already is copied from there.
    """
    waiting = {}
    for stem, figure in figures.items():
        output.write(f"{stem}.csv", exports.frame_as_csv(figure.data))
        key, (_, svg) = _key(figure), [output.path(f"{stem}.{kind}") for kind in _KINDS]
        if _is_drawn(output.root / stem, key):
            continue
        svg.unlink(missing_ok=True)  # Lest its key vouch for the PNG, if this is cut short.
        if source := next((root for root in elsewhere if _is_drawn(root / stem, key)), None):
            for kind in _KINDS:
                output.write(f"{stem}.{kind}", (source / f"{stem}.{kind}").read_bytes())
        else:
            waiting[stem] = key
    output.save()
    progress, jobs = now_and_then(say), []
    with ThreadPoolExecutor(1) as second_core:
        for count, (stem, key) in enumerate(waiting.items(), 1):
            progress(f"Drawing figure {count} of {len(waiting)}")
            drawn = svg_of(figures[stem]) + key
            jobs.append(second_core.submit(_finish, output, stem, drawn))
    for job in jobs:
        job.result()
