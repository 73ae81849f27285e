"""Scales named constants by 0.7 and by 1.3, and prints what that does to a flow's results.

    python benchmarks/constants.py methods.hampson transforms.radon.grid._BEYOND_ALIAS
    python benchmarks/constants.py --flow groundroll-fk --earths land -- methods.groundroll.band

A module stands for all of its numerical constants. A tuple is scaled as a whole, or one item of it
as `module.NAME[1]`. docs/constants.md explains the figures.

Each trial imports the package anew in a forked process, with the constant scaled where it is
defined. So default arguments, field defaults, copies in other modules and derived constants all
follow it. Kernels that hold it are compiled again, and stay out of the cache on disk.
"""

import argparse
import ast
import importlib
import inspect
import pickle
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from importlib.machinery import PathFinder, SourceFileLoader
from multiprocessing import get_context
from numbers import Integral, Number, Real

import numpy as np
import yaml
from numba.core.caching import NullCache
from numba.core.dispatcher import Dispatcher

from demultiple import synthetic
from demultiple.synthetic import troubles
from scoring import Case, Scored, flow_named

FACTORS = (0.7, 1.3)
MARINE_EARTHS = (*synthetic.LAYERED_EARTHS, "marine")
USUAL_TROUBLES = ("none", "swell", "statics", "gained", "no_multiples")


def constants_in(name):
    """The full names of the constants that `name` stands for, without the package's."""
    name = name.removeprefix("demultiple.")
    if name.rpartition(".")[2].isupper():
        return [name]
    module = importlib.import_module(f"demultiple.{name}")
    assigned = [own for node in ast.parse(inspect.getsource(module)).body for own in _targets(node)]
    return [
        f"{name}.{own}" for own in assigned if own.isupper() and _is_numerical(vars(module)[own])
    ]


def _targets(statement):
    if not isinstance(statement, ast.Assign | ast.AnnAssign):
        return []
    names = (node for node in ast.walk(statement) if isinstance(node, ast.Name))
    return [node.id for node in names if isinstance(node.ctx, ast.Store)]


def _is_numerical(value):
    if isinstance(value, tuple):
        return any(map(_is_numerical, value))
    return isinstance(value, Real | np.ndarray) and not isinstance(value, bool)


def scaled(value, factor, item=None):
    """A whole number stays one, and moves by at least 1 unless it is 0."""
    if isinstance(value, tuple):
        return tuple(
            scaled(one, factor) if item in (None, at) else one for at, one in enumerate(value)
        )
    if isinstance(value, Integral):
        step = max(round(abs(value * (factor - 1))), 1) if value else 0
        return value + step * int(np.sign(value * (factor - 1)))
    return value * factor if _is_numerical(value) else value


class _Importer:
    """Imports the package with one constant scaled. `before` has the modules as they were."""

    def __init__(self, constant, factor, before):
        module, self.name, item = re.fullmatch(r"(.+)\.(\w+)(?:\[(\d+)\])?", constant).groups()
        self.module, self.item = f"demultiple.{module}", item and int(item)
        self.factor, self.before = factor, before

    def find_spec(self, name, path, target=None):
        spec = PathFinder.find_spec(name, path) if name.startswith("demultiple.") else None
        if spec:
            spec.loader = self
        return spec

    def create_module(self, spec):
        return None

    def exec_module(self, module):
        source = SourceFileLoader(module.__name__, module.__file__)
        if module.__name__ == self.module:
            self._execute_scaled(ast.parse(source.get_source(module.__name__)), module)
        else:
            source.exec_module(module)
        for name, kernel in list(vars(module).items()):
            if isinstance(kernel, Dispatcher) and kernel.py_func.__module__ == module.__name__:
                known = getattr(self.before.get(module.__name__), name, None)
                if known is not None and _frozen_in(known) == _frozen_in(kernel):
                    setattr(module, name, known)
                else:
                    kernel._cache = NullCache()

    def _execute_scaled(self, tree, module):
        places = [at for at, node in enumerate(tree.body) if self.name in _targets(node)]
        if not places:
            raise LookupError(f"{self.module} does not define {self.name}")
        tree.body[places[-1] + 1 : places[-1] + 1] = ast.parse(
            f"{self.name} = __scaled__({self.name})"
        ).body
        module.__scaled__ = self._scaled
        exec(compile(tree, module.__file__, "exec", dont_inherit=True), vars(module))

    def _scaled(self, value):
        changed = scaled(value, self.factor, self.item)
        if pickle.dumps(changed) == pickle.dumps(value):
            raise ValueError(f"{self.name} = {value!r} cannot be scaled")
        return changed


def _frozen_in(kernel):
    """The values that numba compiles into a kernel and into those that it calls."""
    function = kernel.py_func
    names, codes = [], [function.__code__]
    for code in codes:
        names += code.co_names
        codes += filter(inspect.iscode, code.co_consts)
    modules = filter(inspect.ismodule, map(function.__globals__.get, names))
    spaces = [function.__globals__, *map(vars, modules)]
    values = [function.__defaults__, *(space.get(name) for space in spaces for name in names)]
    return [
        _frozen_in(value) if isinstance(value, Dispatcher) else pickle.dumps(value)
        for value in values
        if isinstance(value, Dispatcher | Number | tuple | np.ndarray) and value is not kernel
    ]


def varied(constant, factor, function, *arguments):
    """`function(*arguments)` in a process where `constant` is scaled by `factor`. The function must
    import what it uses of the package in its own body: a name bound earlier has the old value."""
    with ProcessPoolExecutor(1, get_context("fork")) as pool:
        return pool.submit(_in_child, constant, factor, function, pickle.dumps(arguments)).result()


def _in_child(constant, factor, function, arguments):
    # jit registers its types with numba, which can be done only once.
    ours = [name for name in sys.modules if re.match(r"scoring$|demultiple($|\.(?!jit))", name)]
    importer = _Importer(constant, factor, {name: sys.modules.pop(name) for name in ours})
    sys.meta_path.insert(0, importer)
    sys.dont_write_bytecode = False  # Every trial would otherwise compile all modules again.
    if not hasattr(importlib.import_module(importer.module), "__scaled__"):
        raise LookupError(f"{importer.module} cannot be imported anew")
    return function(*pickle.loads(arguments))


def _primaries(flow, settings, cases):
    scoring = importlib.import_module("scoring")
    flow = scoring.flow_named(flow).overridden(settings=settings)
    return [case.scored(flow).done.primaries for case in cases]


def cases_of(earths=MARINE_EARTHS, names=USUAL_TROUBLES, seeds=(1,)):
    """Cases by their labels: each earth with each of the functions of `troubles` that are named."""
    cases = {}
    for earth in earths:
        for seed in seeds:
            clean = _case(earth, seed)
            # A line is run from a file of its earth, which has no troubles.
            for name in ("none",) if earth == "shots" else names:
                model = clean.model if name == "none" else getattr(troubles, name)(clean.model)
                label = earth + f":{seed}" * (len(seeds) > 1) + f"+{name}" * (name != "none")
                cases[label] = Case(clean.earth, model, clean.is_part)
    return cases


def _case(earth, seed):
    if earth == "land":
        return Case(None, synthetic.land_model(seed))
    if earth in synthetic.THESIS_MODELS:
        return Case(None, synthetic.thesis_model(earth))
    if earth == "shots":
        return Case.of(synthetic.ShotLine(seed=seed))
    if earth == "marine":
        return Case.of(synthetic.MarineLine(cmps=1, seed=seed))
    return Case.of(synthetic.LayeredEarth.preset(earth, seed=seed))


def _decibels(label, case, primaries):
    """The gather's and the stack's. The yardstick is the package as it is, whatever was scaled."""
    model = case.model
    scored = Scored.of_output(flow_named("none"), model, primaries)
    if case.earth is None:
        return scored.gather_db, scored.stack_db
    counted = True
    if label.endswith("+swell"):  # Swell is to stay, so only the clean traces count.
        counted = (model.gathers.amplitude == _clean(case.earth)).all(-1)
    return scored.below_first_multiple(model.velocity, counted)


@cache
def _clean(earth):
    return Case.of(earth).model.gathers.amplitude


def report(names, flow, cases, settings=None, factors=FACTORS):
    """Print a line for each constant and factor: the least, the mean and the largest change in dB
    over the `cases`, which are by their labels, and the case that lost most."""
    arguments = flow, settings or {}, list(cases.values())
    usual = _primaries(*arguments)

    def figures(outputs):
        return np.array(list(map(_decibels, cases, cases.values(), outputs)))

    before = figures(usual)
    print(f"{flow} on {len(cases)} cases: {before[:, 0].mean():.2f} / {before[:, 1].mean():.2f} dB")
    print(f"{'Change in dB: worst, mean, best':56}{'gather':21}{'stack':21}worst case")
    for constant in (constant for name in names for constant in constants_in(name)):
        for factor in factors:
            print(f"{constant:50}{factor:<5}", end="", flush=True)
            try:
                outputs = varied(constant, factor, _primaries, *arguments)
            except Exception as error:
                print(f" FAILED: {error!r:.100}")
                continue
            if all(map(np.array_equal, outputs, usual)):
                print(" the same bits")
                continue
            change = figures(outputs) - before
            columns = (f"{c.min():+6.2f}{c.mean():+6.2f}{c.max():+6.2f}   " for c in change.T)
            print("".join(columns), list(cases)[change.min(1).argmin()])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="+", metavar="MODULE[.CONSTANT]")
    parser.add_argument("--flow", default="hybrid", help="a ready flow or a method")
    parser.add_argument("--set", action="append", default=[], metavar="STEP.KEY=VALUE")
    earths = (*MARINE_EARTHS, "shots", "land", *synthetic.THESIS_MODELS)
    parser.add_argument("--earths", nargs="+", default=MARINE_EARTHS, choices=earths)
    parser.add_argument(
        "--troubles", nargs="+", default=USUAL_TROUBLES, help="none, or from synthetic/troubles.py"
    )
    parser.add_argument("--seeds", nargs="+", type=int, default=(1,))
    parser.add_argument("--factors", nargs="+", type=float, default=FACTORS)
    given = parser.parse_args()
    pairs = (setting.split("=", 1) for setting in given.set)
    settings = {key: yaml.safe_load(value) for key, value in pairs}
    cases = cases_of(given.earths, given.troubles, given.seeds)
    report(given.names, given.flow, cases, settings, given.factors)


if __name__ == "__main__":
    main()
