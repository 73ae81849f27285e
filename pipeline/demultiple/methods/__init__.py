"""The methods by name. Other packages add theirs through the `demultiple.methods` entry point."""

from importlib.metadata import entry_points

from demultiple.errors import InputError, unknown
from demultiple.methods import conditioning, groundroll
from demultiple.methods.base.conditioner import Conditioner
from demultiple.methods.base.diagnostics import Diagnosed, Diagnostics, measured
from demultiple.methods.base.gather import Gather
from demultiple.methods.base.gather_step import GatherStep
from demultiple.methods.base.identity import ENTRY_POINT
from demultiple.methods.base.passes import Pass, Volume, Workspace
from demultiple.methods.base.profile import Profile
from demultiple.methods.base.step import DEFINED, Planned, Step
from demultiple.methods.base.survey import KeptChoices, Survey
from demultiple.methods.cauchy import Cauchy
from demultiple.methods.denoise import Denoise
from demultiple.methods.fk import Fk
from demultiple.methods.hampson import Hampson
from demultiple.methods.hybrid import Hybrid
from demultiple.methods.msve import Msve
from demultiple.methods.none import NoMethod
from demultiple.methods.pef import Pef
from demultiple.methods.sharp_decon import SharpDecon
from demultiple.methods.sparse import Sparse
from demultiple.methods.srme import Srme
from demultiple.methods.subtract import Subtract
from demultiple.methods.taup_decon import TauPDecon
from demultiple.methods.water_layer import WaterLayer
from demultiple.moved import forwarding

__getattr__ = forwarding(__name__)

__all__ = [
    "Conditioner",
    "Diagnosed",
    "Diagnostics",
    "Gather",
    "GatherStep",
    "Hampson",
    "Hybrid",
    "KeptChoices",
    "NoMethod",
    "Pass",
    "Planned",
    "Profile",
    "Step",
    "Survey",
    "Volume",
    "Workspace",
    "measured",
    "method_named",
    "method_names",
]

_METHODS: tuple[type[Step], ...] = (
    Hybrid,
    Hampson,
    Sparse,
    Srme,
    WaterLayer,
    Subtract,
    Cauchy,
    Fk,
    Pef,
    Msve,
    TauPDecon,
    SharpDecon,
    groundroll.GroundRollHarlan,
    groundroll.GroundRollTauP,
    groundroll.GroundRollLocal,
    groundroll.GroundRollFk,
    groundroll.GroundRollLowCut,
    Denoise,
    *conditioning.CONDITIONERS,
    NoMethod,
)
_BUILT_IN = {method.name: method for method in _METHODS}


def method_names() -> list[str]:
    """Return the names of the built-in methods, and then of those that other packages add."""
    return [*_BUILT_IN, *sorted(entry_points(group=ENTRY_POINT).names - set(_BUILT_IN))]


def method_named(name: str) -> type[Step]:
    """Return a method's class, or raise `InputError`.

    Parameters
    ----------
    name : str
        That of a built-in method, of an entry point, or of a step that this process has defined.
    """
    if name in _BUILT_IN:
        return _BUILT_IN[name]
    for entry in entry_points(group=ENTRY_POINT, name=name):
        method = entry.load()
        if not (isinstance(method, type) and issubclass(method, Step) and method.name == name):
            raise InputError(f"the entry point {entry.value} is not a Step named {name!r}")
        return method
    if name in DEFINED:
        return DEFINED[name]
    raise unknown("method", name, method_names())
