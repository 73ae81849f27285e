"""Fills the kernel cache while the image is built, by taking small lines through every method.
Each new container would otherwise compile the kernels again."""

import logging
import tempfile
from pathlib import Path

import demultiple
from demultiple.jobs.synth import synth
from demultiple.methods import method_names
from demultiple.synthetic import MarineLine, ShotLine


def main(folder):
    def run(files, name, **options):
        options = {"velocity": files.picks, "workers": 1} | options
        output = Path(files.gathers).with_suffix("") / name
        if demultiple.run(files.gathers, output, **options).cmps_failed:
            raise SystemExit(f"{name} failed on {files.gathers}")
        return output

    small = {"cmps": 12, "fold": 24, "spacing": 80, "samples": 500, "water_time": 0.45}
    regular = synth(MarineLine(**small), folder / "regular.sgy")
    irregular = synth(MarineLine(**small, irregular=True), folder / "irregular.sgy")
    shots = synth(ShotLine(shots=30, channels=24, samples=450, period=96), folder / "shots.sgy")

    default = run(regular, "default", velocity="auto", truth=regular.primaries)
    demultiple.export(default, "primaries", folder / "primaries.sgy")
    run(regular, "land", flow="land")
    for files in (regular, shots):
        run(files, "marine-best", flow="marine-best")
    for name in method_names():
        settings = {"subtract.model": irregular.primaries} if name == "subtract" else {}
        run(irregular, name, methods=name, settings=settings, cmps="1:2")


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # most methods do not suit these lines, and say so
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
