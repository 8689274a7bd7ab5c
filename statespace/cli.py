"""The `statespace` command: a thin front over `load`, the reducers, `save` and the plots."""

from __future__ import annotations

import argparse
import inspect
import os
import re
import sys
import warnings
from collections.abc import Callable, Collection, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, NoReturn, TextIO

import scipy.sparse as sp

from statespace import reducers
from statespace.files import load, save
from statespace.files.paths import replacing, writable_path
from statespace.files.roles import ROLES
from statespace.files.saving import WRITERS
from statespace.solvers.errors import InputError, StateSpaceError, StateSpaceWarning
from statespace.solvers.runtime.options import configure
from statespace.systems.lti import LTISystem
from statespace.varying.ltv import LTVSystem

DEFAULT_METHOD = "automatic"

PICTURES = (".png", ".pdf", ".svg")
FAILED, MISUSED, INTERRUPTED, PIPE_CLOSED = 1, 2, 130, 141

_ASCII = {"→": "->", "≤": "<=", "≥": ">=", "×": "x", "∞": "inf", "ᵀ": "^T", "−": "-", "±": "+/-"}
_ASCII |= {"…": "...", "σ": "sigma", "ω": "omega", "≈": "~", "≠": "!=", "‖": "||", "₁": "1"}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, by default the process's; return its exit status."""
    try:
        arguments = _parser().parse_args(argv)
        quiet = {"progress": False} if "quiet" in arguments else {}
        with warnings.catch_warnings(), configure(**quiet):
            warnings.simplefilter("default", StateSpaceWarning)
            warnings.showwarning = lambda message, *_, **__: _complain("warning", message)
            arguments.run(arguments)
    except SystemExit as stop:  # from argparse, after --help or a mistake
        return int(stop.code or 0)
    except KeyboardInterrupt:
        _say("statespace: interrupted", sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        # Python would otherwise fail once more, when it flushes the stream on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except Exception as error:
        ours = isinstance(error, StateSpaceError)
        _complain("error", error if ours else f"{type(error).__name__}: {error}")
        return FAILED
    return 0


def methods() -> dict[str, Any]:
    """The reducers that need no setting but a size, by their names on the command line."""
    found = {}
    for name, kind in _reducer_classes().items():
        try:
            kind(order=2)
        except (TypeError, InputError):
            continue
        found[re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "-", name).lower()] = kind
    return dict(sorted(found.items()))


def _reducer_classes() -> dict[str, Any]:
    exported = {name: getattr(reducers, name) for name in reducers.__all__}
    return {
        name: kind
        for name, kind in exported.items()
        if isinstance(kind, type)
        and issubclass(kind, reducers.Reducer)
        and not inspect.isabstract(kind)
    }


def _info(arguments: argparse.Namespace) -> None:
    system = _load(arguments)
    facts = {
        "class": type(system).__name__,
        "states": f"{system.order:,}",
        "inputs": str(system.n_inputs),
        "outputs": str(system.n_outputs),
        "time": "continuous" if system.dt is None else f"discrete, dt = {system.dt:g}",
    }
    if isinstance(system, LTISystem):
        facts["A"] = _storage(system.A)
        facts["E"] = "identity" if system.E is None else _storage(system.E)
        facts["D"] = "non-zero" if system.D.any() else "zero"
    else:
        facts["steps"] = f"{len(system.A):,}"
    for name, fact in facts.items():
        _say(f"{name:<10}{fact}")
    # A large model takes long over these, so the sizes are out first.
    analyses = {"stable": "is_stable", "H2 norm": "h2_norm", "H∞ norm": "hinf_norm"}
    for name, member in analyses.items():
        if hasattr(system, member) and (arguments.norms or name == "stable"):
            _say(f"{name:<10}{_outcome(getattr(system, member))}")


def _storage(matrix: Any) -> str:
    return f"sparse, {matrix.nnz:,} non-zeros" if sp.issparse(matrix) else "dense"


def _outcome(analysis: Callable[[], object]) -> str:
    try:
        value = analysis()
    except StateSpaceError as error:
        return f"unknown: {error}"
    return f"{value:.8g}" if isinstance(value, float) else "yes" if value else "no"


def _reduce(arguments: argparse.Namespace) -> None:
    reducer = _reducer(arguments)
    output = _output(arguments.output, WRITERS, arguments.file)
    picture = _output(arguments.plot, PICTURES, arguments.file)
    reduction = reducer.reduce(_load(arguments))
    _say(str(reduction))
    if output:
        save(output, reduction.system)
        _say(f"Wrote {output}")
    if picture:
        _plot(reduction, picture)


def _demo(arguments: argparse.Namespace) -> None:
    from statespace import models

    picture = writable_path(arguments.plot, PICTURES)
    plate = models.heat_plate(144)
    _say(f"A heated plate with {plate.order:,} states and {plate.n_inputs} heaters")
    reduction = reducers.BalancedTruncation(order=20).reduce(plate)
    _say(str(reduction))
    _plot(reduction, picture)


def _load(arguments: argparse.Namespace) -> Any:
    names = ("struct", "decimal", "header")
    options = {name: getattr(arguments, name) for name in names if name in arguments}
    return load(arguments.file, **options, **dict(arguments.use))


def _reducer(arguments: argparse.Namespace) -> Any:
    known, method = methods(), arguments.method
    spellings = {name.replace("-", ""): kind for name, kind in known.items()}
    spelling = re.sub("[-_]", "", method.lower())
    kind = spellings.get(spelling)
    if kind is None:
        for name in _reducer_classes():
            if name.lower() == spelling:
                raise InputError(
                    f"The method {method} needs settings that only Python can give: use "
                    f"statespace.reducers.{name}. The methods here are {', '.join(known)}."
                )
        raise InputError(f"There is no method {method!r}; the methods are {', '.join(known)}.")
    settings = {"order": arguments.order} if arguments.tol is None else {"tol": arguments.tol}
    if arguments.keep_feedthrough:
        settings["keep_feedthrough"] = True
    signature = inspect.signature(kind)
    for name in settings.keys() - signature.parameters.keys():
        raise InputError(f"The method {method} does not take --{name.replace('_', '-')}.")
    try:
        signature.bind(**settings)
    except TypeError:  # its tol is a stopping rule, and chooses no order
        raise InputError(f"The method {method} takes --order, not --tol.") from None
    return kind(**settings)


def _output(name: str | None, suffixes: Collection[str], source: str) -> Path | None:
    if name is None:
        return None
    path, origin = writable_path(name, suffixes), os.path.expanduser(source)
    if path.exists() and os.path.exists(origin) and path.samefile(origin):
        raise InputError(f"{name} is the input file. Choose another name for the output.")
    return path


def _plot(reduction: Any, path: Path) -> None:
    import matplotlib

    matplotlib.use("Agg")  # whatever the user's settings, no display is needed
    from matplotlib import pyplot

    from statespace.plotting import sigma_plot, simulation_plot

    if isinstance(reduction.system, LTVSystem):
        # A frozen step depends on the state coordinates, and need not exist if the order changes.
        figure = simulation_plot(reduction, u=1.0, errors=True)
        figure.axes[-1].set_xlabel("Time (s), with every input held at 1")
    else:
        figure = sigma_plot(reduction, errors=True)
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)
    pyplot.close(figure)
    _say(f"Wrote {path}")


def _say(text: str, stream: TextIO | None = None) -> None:
    """Print, spelling out the symbols that the terminal's encoding lacks."""
    stream = stream or sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    for symbol, spelling in _ASCII.items():
        if not symbol.encode(encoding, "ignore"):
            text = text.replace(symbol, spelling)
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def _complain(severity: str, message: object) -> None:
    _say(f"statespace: {severity}: {' '.join(str(message).split())}", sys.stderr)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        _complain("error", f"{message} (see {self.prog} --help)")
        raise SystemExit(MISUSED)


def _assignment(text: str) -> tuple[str, str | float | None]:
    """ROLE=NAME as a keyword of `load`."""
    role, equals, value = text.partition("=")
    if not equals or role not in ROLES:
        raise argparse.ArgumentTypeError(f"{text!r} is not ROLE=NAME for any of {', '.join(ROLES)}")
    try:
        return role, float(value)
    except ValueError:
        return role, None if value.lower() == "none" else value.strip("'\"")


def _version() -> str:
    try:
        return metadata.version("statespace-mor")
    except metadata.PackageNotFoundError:
        return "(not installed)"


def _parser() -> _Parser:
    # With no default, --quiet counts both before and after the subcommand.
    common = _Parser(add_help=False, argument_default=argparse.SUPPRESS)
    common.add_argument("-q", "--quiet", action="store_true", help="show no progress bars")

    source = _Parser(add_help=False, parents=[common], argument_default=argparse.SUPPRESS)
    source.add_argument("file", metavar="FILE", help="a .mat or .npz file, or a folder of matrices")
    reading = source.add_argument_group("reading the file")
    reading.add_argument(
        "--use",
        type=_assignment,
        action="append",
        default=[],
        metavar="ROLE=NAME",
        help="which variable is which, as in A=stiffness, E=none or dt=0.01; may be repeated",
    )
    reading.add_argument("--struct", metavar="NAME", help="the struct that holds the model")
    reading.add_argument("--decimal", metavar="MARK", help="the decimal mark of text: . or ,")
    reading.add_argument(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="whether a first row of numbers in a text file only labels the columns",
    )

    parser = _Parser(prog="statespace", description="Reduce state-space models.", parents=[common])
    parser.add_argument("--version", action="version", version=f"statespace {_version()}")
    commands = parser.add_subparsers(required=True, metavar="{info,reduce,demo}")

    info = commands.add_parser("info", parents=[source], help="describe the model in a file")
    info.add_argument("--norms", action="store_true", help="compute the H2 and H-infinity norms")
    info.set_defaults(run=_info)

    reduce = commands.add_parser("reduce", parents=[source], help="reduce the model in a file")
    size = reduce.add_mutually_exclusive_group(required=True)
    size.add_argument("--order", type=int, metavar="N", help="the number of states to keep")
    size.add_argument("--tol", type=float, metavar="T", help="the relative error to allow")
    reduce.add_argument(
        "--method",
        default=DEFAULT_METHOD,
        metavar="NAME",
        help=f"one of {', '.join(methods())} (default: %(default)s)",
    )
    reduce.add_argument(
        "--keep-feedthrough", action="store_true", help="forbid the automatic method to change D"
    )
    reduce.add_argument("-o", "--output", metavar="OUT.mat", help="save the result, .mat or .npz")
    reduce.add_argument("--plot", metavar="OUT.png", help="plot both models: .png, .pdf or .svg")
    reduce.set_defaults(run=_reduce)

    demo = commands.add_parser("demo", parents=[common], help="reduce a model of 20,736 states")
    demo.add_argument("--plot", default="demo.png", metavar="PATH", help="default: %(default)s")
    demo.set_defaults(run=_demo)
    return parser
