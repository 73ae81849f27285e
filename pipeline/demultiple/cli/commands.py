"""Each command calls the function of its name, and prints what that returns."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Sequence
from typing import Any

import demultiple
from demultiple.cli import tables
from demultiple.files.redaction import redacted


def run(**arguments: Any) -> int:
    summary = demultiple.run(**_keywords(arguments))
    print(summary)
    return int(summary.cmps_failed > 0)


def ingest(**arguments: Any) -> None:
    store = demultiple.info(demultiple.ingest(**_keywords(arguments)))
    print(f"{store['name']}: {store['traces']:,} traces in {store['cmps']:,} CMPs")


def export(**arguments: Any) -> None:
    demultiple.export(**arguments)
    print(f"Wrote {redacted(arguments['output'])}")


def info(as_json: bool = False, **arguments: Any) -> None:
    described = demultiple.info(**_keywords(arguments))
    print(json.dumps(described, indent=2) if as_json else tables.description(described))


def velocity(**arguments: Any) -> None:
    count = len(demultiple.pick_velocities(**_keywords(arguments)).functions)
    print(f"Wrote {count:,} function{'s' * (count != 1)} to {redacted(arguments['output'])}")


def probe(choices: Sequence[tuple[str, str]] = (), **arguments: Any) -> None:
    from demultiple.files.textfiles import parse_yaml
    from demultiple.jobs.probe import PAGE, WINNER
    from demultiple.reporting import probe_page

    settings = {key: parse_yaml(f"[{values}]", f"--set {key}") for key, values in choices}
    probed = demultiple.probe(**_keywords(arguments), settings=settings)
    notes = probe_page.notes(probed.scores)
    for title, (header, rows) in probe_page.tables(probed.scores).items():
        print(title, tables.columns([header, *rows]), sep="\n", end="\n\n")
        if title in notes:
            print(tables.paragraphs(notes[title]), end="\n\n")
    folder = redacted(arguments["output"])
    print(f"Pictures: {folder}/{PAGE}")
    if probed.winner:
        print(f"Best: {probed.winner}. Run it with --flow {folder}/{WINNER}")


def report(**arguments: Any) -> None:
    from demultiple.files.storage import shown

    print(f"Wrote {shown(demultiple.report(**arguments))}")


def view(**arguments: Any) -> None:
    demultiple.view(**arguments)


def reprocess(catalog: str, cron: str | None = None, check: bool = False, **execution: Any) -> int:
    if check:
        from demultiple.jobs.reprocess import check_catalog

        print(*check_catalog(catalog), sep="\n")
        return 0
    if cron is None:
        outcomes = demultiple.reprocess(catalog, **execution)
        print(*outcomes, sep="\n")
        return int(any(outcome.failed for outcome in outcomes))
    # A service ends normally by Ctrl-C or by SIGTERM, which raises the same exception.
    with contextlib.suppress(KeyboardInterrupt):
        from demultiple.jobs.reprocess import reprocess_on_schedule

        for outcomes in reprocess_on_schedule(catalog, cron, **execution):
            print(*outcomes, sep="\n", flush=True)
    return 0


def methods(name: str | None, progress: bool) -> None:
    from demultiple.flows import ready_flows
    from demultiple.methods import method_named, method_names

    if name:
        print(tables.settings_of(method_named(name.lower())))
    else:
        print(tables.method_list([method_named(known) for known in method_names()]))
        print(
            "\nReady flows, for --flow NAME:",
            tables.aligned({"": ", ".join(ready_flows())}),
            sep="\n",
        )


def synth(
    model: str,
    output: str,
    progress: bool,
    swell: bool = False,
    overwrite: bool = False,
    **line: Any,
) -> None:
    from demultiple.files.storage import shown
    from demultiple.jobs.synth import model_named, synth

    files = synth(model_named(model, **line), output, swell=swell, overwrite=overwrite)
    print(tables.aligned({name: shown(location) for name, location in vars(files).items()}))


def demo(**arguments: Any) -> int:
    from demultiple.files.storage import shown
    from demultiple.jobs.demo import BEST, demonstrate

    done = demonstrate(**arguments)
    print(f"The default flow\n{done.default}\n\n--flow {BEST}\n{done.best}\n")
    print(f"Picture: {shown(done.picture)}")
    return int(done.default.cmps_failed + done.best.cmps_failed > 0)


def _keywords(arguments: dict[str, Any]) -> dict[str, Any]:
    """Gather the options for reading files, and parse the values of --set."""
    from demultiple.files.textfiles import parse_yaml

    reading = {
        key: arguments.pop(key) for key in demultiple.ReadOptions.model_fields if key in arguments
    }
    reading["headers"] = dict(reading.get("headers", ()))
    if pairs := arguments.get("settings"):
        arguments["settings"] = {key: parse_yaml(value, f"--set {key}") for key, value in pairs}
    return arguments | {"read_options": demultiple.ReadOptions(**reading)}
