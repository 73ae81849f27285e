"""The commands' arguments. Each is stored under the name of the Python keyword that it sets."""

from __future__ import annotations

from argparse import SUPPRESS, Action, ArgumentParser
from collections.abc import Callable
from typing import NoReturn

from demultiple.cli.arguments import group, numbers, pair
from demultiple.cli.export_options import add_export_options
from demultiple.cli.picks_options import add_picker_options, add_picks_options
from demultiple.cli.read_options import add_read_options
from demultiple.files.redaction import redacted
from demultiple.version import __version__

_EPILOG = "The exit status is 0 on success, 1 if the run or some CMPs failed, and 2 for bad input."
_SURVEY = "SEG-Y or SU files, or an ingested survey"


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {redacted(message)} (see {self.prog} --help)\n")


def build_parser() -> ArgumentParser:
    parser = _Parser(
        "demultiple",
        description="Removes multiples and ground roll from prestack seismic surveys.",
        epilog=_EPILOG,
    )
    parser.add_argument("--version", action="version", version=f"demultiple {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for add_arguments in (
        _run,
        _ingest,
        _export,
        _info,
        _velocity,
        _probe,
        _report,
        _view,
        _reprocess,
        _methods,
        _synth,
        _demo,
    ):
        command = commands.add_parser(
            add_arguments.__name__.removeprefix("_"),
            help=add_arguments.__doc__,
            description=add_arguments.__doc__,
            epilog=_EPILOG,
            argument_default=SUPPRESS,  # the functions' own defaults apply
            allow_abbrev=False,  # With abbreviations, a new option could break a script.
        )
        add_arguments(command)
        add = command.add_argument
        add("-q", "--quiet", action="store_true", default=False, help="show only warnings")
        add("--debug", action="store_true", default=False, help="show where an error arose")
    return parser


def _run(parser: ArgumentParser) -> None:
    """Process a survey: demultipled gathers, stacks and P/M metrics"""
    _inputs_and_output(parser, _SURVEY, "OUT", "folder to write")
    _processing_options(parser)
    _part_options(parser, "process")
    add = group(parser, "P/M metrics (estimated, unless one of these is given)")
    add("--truth", metavar="FILE", help="the true primaries, with a trace for each input trace")
    add("--primary-times", type=numbers, metavar="S,S,...", help="zero-offset times of primaries")
    add("--multiple-times", type=numbers, metavar="S,S,...", help="zero-offset times of multiples")
    group(parser, "a survey that grows")(
        "--profile",
        metavar="renew|FILE",
        help="measure the survey's band, offsets and automatic picks anew, or take them from "
        "another run's profile.json; default: keep those in OUT",
    )
    _execution_options(parser)
    add_read_options(parser)


def _ingest(parser: ArgumentParser) -> None:
    """Sort SEG-Y or SU files into a survey store"""
    _inputs_and_output(parser, "SEG-Y or SU files of one survey", "SURVEY.zarr", "store to write")
    _execution_options(parser)
    add_read_options(parser)


def _export(parser: ArgumentParser) -> None:
    """Write a run's gathers, stack or velocities as SEG-Y or SU"""
    add = parser.add_argument
    add("result", metavar="OUT", help="folder of a run")
    _seismic_output(add)
    add_export_options(add)
    _moved_survey(add)
    add("--workers", type=int, metavar="N", help="number of threads; default: one for each core")
    _part_options(parser, "write")


def _info(parser: ArgumentParser) -> None:
    """Describe a seismic file, velocity picks or a store"""
    add = parser.add_argument
    add("path", nargs="+", metavar="FILE", help="the files of one survey, picks, or a store")
    add("--json", action="store_true", dest="as_json", help="print JSON")
    add("--as-picks", action="store_true", help="read a SEG-Y file as a velocity cube")
    add_picks_options(add)
    add_read_options(parser)


def _velocity(parser: ArgumentParser) -> None:
    """Pick NMO velocities automatically"""
    inputs = f"{_SURVEY}; or the folder of a run, to pick again on its primaries"
    _inputs_and_output(parser, inputs, "PICKS", "a .par or .csv file; a .png goes beside it")
    add_picker_options(parser.add_argument)
    parser.add_argument("--overwrite", action="store_true", help="replace picks that exist")
    _worker_options(group(parser, "execution"))
    add_read_options(parser)


def _probe(parser: ArgumentParser) -> None:
    """Try flows on a sample of your survey, and rank them by the verdict of a run"""
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help=_SURVEY)
    parser.add_argument(
        "-o", "--output", default="probe", metavar="FOLDER", help="folder to write; default: probe"
    )
    add = group(parser, "what to try")
    _nmo_options(add)
    add(
        "--method",
        action="append",
        dest="methods",
        metavar="NAME",
        help="a method to try, or a chain like groundroll-fk+hybrid; may be repeated",
    )
    add(
        "--flow",
        action="append",
        dest="flows",
        metavar="FLOW",
        help="a YAML file or ready flow to try, such as land; may be repeated",
    )
    add(
        "--set",
        action="append",
        dest="choices",
        type=pair,
        metavar="STEP.KEY=A,B,...",
        help="values to try, such as hybrid.reject_ms=40,60,90",
    )
    add("--cmps", type=int, metavar="N", help="number of gathers to add events to; default 4")
    _worker_options(group(parser, "execution"))
    add_read_options(parser)


def _report(parser: ArgumentParser) -> None:
    """Write a run's report.html again"""
    parser.add_argument("result", metavar="OUT", help="folder of a run")
    _moved_survey(parser.add_argument)


def _view(parser: ArgumentParser) -> None:
    """Browse a run's gathers in a browser, correct its picks and try settings"""
    add = parser.add_argument
    add("result", metavar="OUT", help="folder of a run")
    add("--port", type=int, metavar="N", help="port on 127.0.0.1; default: any that is free")
    add("--no-browser", action="store_false", dest="browser", help="only print the address")
    _moved_survey(add)


def _reprocess(parser: ArgumentParser) -> None:
    """Bring every survey of a catalog up to date"""
    add = parser.add_argument
    add("catalog", metavar="CATALOG.yaml", help="a list of surveys, and how to process each")
    add("--cron", metavar="EXPRESSION", help="keep running on this schedule, such as '0 2 * * *'")
    add("--check", action="store_true", help="only check the catalog, and list its surveys")
    _worker_options(add)


def _methods(parser: ArgumentParser) -> None:
    """List the methods and ready flows, or the settings of one method"""
    parser.add_argument(
        "name", nargs="?", default=None, metavar="METHOD", help="the method whose settings to list"
    )


def _synth(parser: ArgumentParser) -> None:
    """Write a synthetic model, with its picks and true primaries beside it"""
    add = parser.add_argument
    add(
        "model",
        metavar="MODEL",
        help="by the wave equation: shallow, shelf, hard or deep (one CMP), or shots, salt or "
        "platform (2-D lines); along rays: marine (a line), land, or the thesis's 5a, 5b, 5c or 5d",
    )
    _seismic_output(add)
    add("--cmps", type=int, metavar="N", help="number of CMPs in the marine line; default 120")
    add("--seed", type=int, metavar="N", help="seed of the random earth; default 1")
    add(
        "--irregular", action="store_true", help="give every CMP of the marine line its own offsets"
    )
    add("--swell", action="store_true", help="add swell noise and spikes, as raw shots have")
    add("--overwrite", action="store_true", help="replace files that exist")


def _demo(parser: ArgumentParser) -> None:
    """Process a synthetic line with the default flow and marine-best, and save a picture"""
    parser.add_argument(
        "-o", "--output", default="demo", metavar="FOLDER", help="folder to write; default: demo"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def _inputs_and_output(parser: ArgumentParser, inputs: str, name: str, output: str) -> None:
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help=inputs)
    parser.add_argument("-o", "--output", required=True, metavar=name, help=output)


def _seismic_output(add: Callable[..., Action]) -> None:
    meaning = "file to write, ending in .sgy, .segy or .su"
    add("-o", "--output", required=True, metavar="FILE", help=meaning)


def _processing_options(parser: ArgumentParser) -> None:
    add = group(parser, "processing (options override the flow)")
    _nmo_options(add)
    add(
        "--water-bottom",
        metavar="auto|headers|FILE",
        help="find its horizon in the data (the default), take it from the water depths in the "
        "headers, or read a table of times or depths that is keyed as picks are",
    )
    add(
        "--outer-mute",
        metavar="OFFSET:S,...",
        help="fit and stack nothing above this line of times after NMO, such as 0:0,3000:2.1; "
        "the gathers keep those samples as recorded",
    )
    add(
        "--inner-mute",
        metavar="OFFSET:S,...",
        help="the same for what is below this line, out to its last offset",
    )
    add(
        "--method",
        action="append",
        dest="methods",
        metavar="NAME",
        help="see `demultiple methods`; several run in order; default hybrid",
    )
    add("--flow", metavar="FLOW", help="a YAML file, or a ready flow such as marine-best")
    add(
        "--set",
        action="append",
        dest="settings",
        type=pair,
        metavar="STEP.KEY=VALUE",
        help="a setting, such as hybrid.reject_ms=80",
    )


def _nmo_options(add: Callable[..., Action]) -> None:
    add("--velocity", metavar="PICKS", help="a file of NMO velocities, or auto to pick them")
    add("--nmo-applied", action="store_true", help="the gathers are NMO-corrected already")
    add_picks_options(add)
    add(
        "--max-stretch",
        type=float,
        metavar="S",
        help="mute each trace's top until its NMO stretch falls to this factor; default 1.5",
    )


def _part_options(parser: ArgumentParser, verb: str) -> None:
    add, span = group(parser, "part of the survey (LAST is included)"), "FIRST:LAST[:STEP]"
    add("--cmps", metavar=span, help=f"{verb} only the CMPs with these numbers")
    add("--inlines", metavar=span, help=f"in 3-D, {verb} only these inlines")
    add("--crosslines", metavar=span, help=f"in 3-D, {verb} only these crosslines")


def _moved_survey(add: Callable[..., Action]) -> None:
    add("--survey", metavar="SURVEY.zarr", help="where the run's survey is, if it has moved")


def _execution_options(parser: ArgumentParser) -> None:
    add = group(parser, "execution")
    _worker_options(add)
    add(
        "--chunk-cmps",
        type=int,
        metavar="N",
        help="CMPs in each chunk; default: as many as fit in a task's memory, up to 32",
    )
    add("--task-memory-mb", type=float, metavar="MB", help="memory for a task; default 256")
    add(
        "--overwrite",
        action="store_true",
        help="compute everything again, even if the output is from another survey",
    )


def _worker_options(add: Callable[..., Action]) -> None:
    add(
        "--workers",
        type=int,
        metavar="N",
        help="number of local threads; default: one for each core",
    )
    add(
        "--scheduler",
        metavar="ADDRESS",
        help="the address of a Dask scheduler, or its scheduler file",
    )
    add(
        "--worker-timeout",
        type=float,
        metavar="S",
        help="seconds to wait while a cluster has no worker that can work; default 60",
    )
