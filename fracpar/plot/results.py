"""Write the pictures of an output folder. This module can be imported without Matplotlib."""

from pathlib import Path
from typing import TYPE_CHECKING

from fracpar.errors import StorageError
from fracpar.files.writing import create
from fracpar.validation.extras import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_results(folder: Path) -> list[Path]:
    """Write the pictures that apply, such as solution.png and mesh.png, in `folder`.

    Runs on the calling rank alone. With a history but no field it warns, and plots the history.
    """
    require("matplotlib.figure", "plot")
    from matplotlib import rc_context

    from fracpar.plot.figures import figures_of

    with rc_context({"text.usetex": False}):  # LaTeX would run the commands in stored names
        saved = [_save(Path(folder) / f"{n}.png", figure) for n, figure in figures_of(Path(folder))]
    return [path for path in saved if path is not None]


def _save(path: Path, figure: "Figure | None") -> Path | None:
    from fracpar.plot.axes import DPI

    try:
        if figure is None:
            path.unlink(missing_ok=True)  # it would show an earlier run
            return None
        with create(path) as file:
            figure.savefig(file, format="png", dpi=DPI, bbox_inches="tight", pad_inches=0.15)
    except OSError as error:
        raise StorageError(f"{path} could not be written: {error.strerror}.") from error
    return path
