"""The profile that a run keeps in its folder, with all else that it chose from the whole survey.

Every CMP's result depends on these. If they were measured anew each time, one more file would
change them a little, and the whole survey would have to be computed again.
"""

from __future__ import annotations

import contextlib
import json
import logging
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from demultiple.arrays import Integers
from demultiple.errors import InputError
from demultiple.files import durable, storage
from demultiple.methods import KeptChoices
from demultiple.methods.base.profile import GEOMETRY_SAMPLE, Profile, evenly_spaced
from demultiple.runs.plan import profile_of
from demultiple.source_code import processing_code
from demultiple.store.survey import SurveyStore
from demultiple.version import __version__

log = logging.getLogger(__name__)

PROFILE, RENEW = "profile.json", "renew"
_MARK, _FORMAT = "demultiple_profile", 1
_BAND_DRIFT, _OFFSET_DRIFT, _FOLD_DRIFT = 1.3, 1.1, 1.3  # ratios


@dataclass
class KeptProfile:
    """files: the name and size of each file that the `profile` was measured on.
    gathers: the (line, position) and the digest of some CMPs, as the last run found them.
    choices: by name, each `value` with a digest of what it was chosen `for`.
    far_offset: the longest offset that the survey had when the `profile` was measured.
    """

    profile: Profile
    files: list[str]
    gathers: list[list[Any]] = field(default_factory=list)
    choices: dict[str, dict[str, Any]] = field(default_factory=dict)
    release: str = field(default_factory=lambda: _release())
    far_offset: float | None = None

    @staticmethod
    def read(location: str) -> KeptProfile:
        try:
            described = json.loads(storage.read_whole(location).tobytes())
            if described.pop(_MARK) != _FORMAT:
                raise ValueError
            kept = KeptProfile(**described | {"profile": Profile.from_dict(described["profile"])})
            kept._check_form()
        except (FileNotFoundError, IsADirectoryError):
            raise InputError(
                f"{storage.shown(location)}: no such file. --profile takes the {PROFILE} of a run, "
                f"or the word {RENEW}"
            ) from None
        except (ValueError, TypeError, KeyError, AttributeError):
            raise InputError(f"{storage.shown(location)} is not a run's {PROFILE}") from None
        return kept

    @staticmethod
    def for_run(
        survey: SurveyStore, folder: str, given: KeptProfile | None, renew: bool
    ) -> tuple[KeptProfile, list[str]]:
        """The `given` profile, or else the folder's own if that still holds, or else a new one.
        Returns warnings too. Nothing is written."""
        measured, warnings = profile_of(survey), []
        kept, location = given, storage.join(folder, PROFILE)
        if not (given or renew) and storage.exists(location):
            try:
                kept = KeptProfile.read(location)
            except InputError:
                warnings.append(f"{PROFILE} was damaged, so the profile is measured anew")
        if given and _sampling(given.profile) != _sampling(measured):
            raise InputError(
                f"--profile is of traces with {_sampling(given.profile)}, and this survey's have "
                f"{_sampling(measured)}"
            )
        if kept and not given and (reason := kept._outdated(survey, measured)):
            log.info("the profile is measured anew, since %s", reason)
            kept = None
        if kept is None:
            kept = KeptProfile(measured, _files_of(survey), far_offset=_far_offset(survey))
        else:
            warnings += kept._drift(survey, measured)
        if not kept._is_in_place(survey):  # What is kept by place would lie elsewhere.
            kept.choices.pop("velocity", None)
        rows = evenly_spaced(len(survey.axes.cmp), GEOMETRY_SAMPLE)
        places, digests = survey.axes.places[rows].tolist(), survey.read("digest")[rows].tolist()
        kept.gathers = [[*place, f"{n:016x}"] for place, n in zip(places, digests, strict=True)]
        kept.release = _release()
        return kept, warnings

    @staticmethod
    def is_at(location: str) -> bool:
        """Whether the file is ours, or what a power loss has left of ours."""
        head = storage.read_range(location, 0, 64)
        return _MARK.encode() in head or not head.strip(b"\0")

    def recall(self, name: str, *chosen_for: Any) -> Any:
        """The choice of this name, if it was made for the same things; else None."""
        return KeptChoices(self.choices).recall(name, *chosen_for)

    def keep(self, name: str, value: Any, *chosen_for: Any) -> Any:
        """Returns the `value` as a later run will recall it."""
        return KeptChoices(self.choices).keep(name, value, *chosen_for)

    def write(self, folder: str) -> None:
        described = {_MARK: _FORMAT} | vars(self) | {"profile": asdict(self.profile)}
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in described.items())
        text = "{" + ",\n ".join(lines) + "}\n"
        storage.retrying(durable.write, storage.join(folder, PROFILE), text.encode())

    def _check_form(self) -> None:
        self.gathers = [[int(line), int(at), f"{int(n, 16):016x}"] for line, at, n in self.gathers]
        self.files = list(map(str, self.files))
        self.far_offset = float(self.far_offset or max(self.profile.typical_offsets, default=0))
        self.choices = {n: {"for": c["for"], "value": c["value"]} for n, c in self.choices.items()}

    def _outdated(self, survey: SurveyStore, measured: Profile) -> str | None:
        """Why most of the survey has to be computed again anyway, if it has."""
        if self.release != _release():
            return f"it is from other code, of demultiple {self.release}"
        if _sampling(self.profile) != _sampling(measured):
            return "the time axis has changed"
        same = np.isin(self._digests, survey.read("digest"))
        return "most CMPs have changed" if 2 * same.sum() < len(same) else None

    @property
    def _digests(self) -> Integers:
        return np.array([int(gather[2], 16) for gather in self.gathers], np.uint64)

    def _is_in_place(self, survey: SurveyStore) -> bool:
        digests = survey.read("digest")
        rows = np.flatnonzero(np.isin(digests, self._digests))
        now = zip(survey.axes.places[rows].tolist(), digests[rows].tolist(), strict=True)
        found = {(*place, f"{number:016x}") for place, number in now}
        return 2 * len(found & set(map(tuple, self.gathers))) >= len(self.gathers)

    def _drift(self, survey: SurveyStore, measured: Profile) -> list[str]:
        own, found = self.profile, list[str]()
        bands = [("the survey", measured)]
        if len(added := self._added_rows(survey)):
            bands.append(("the files added since", profile_of(survey, added)))
        for what, other in bands:
            if not found and _apart(_band(own), _band(other), _BAND_DRIFT):
                was, band = ("{:.3g} to {:.3g} Hz".format(*_band(one)) for one in (own, other))
                found.append(f"its band is {was}, and that of {what} {band}")
        far, now = self.far_offset, max(_far_offset(survey), _far_offset(survey, added))
        if _apart([far], [now], _OFFSET_DRIFT):
            found.append(f"its offsets reach {far:.6g}, and those of the survey {now:.6g}")
        folds = [len(profile.typical_offsets) for profile in (own, measured)]
        if _apart(folds[:1], folds[1:], _FOLD_DRIFT):
            found.append("its fold is {}, and that of the survey {}".format(*folds))
        elif measured.patterns and not set(measured.patterns) & set(own.patterns):
            found.append("it lacks the offsets that many CMPs share, which makes them slower")
        return [
            f"the data have drifted from the profile that the settings come from: "
            f"{'; '.join(found)}. Give --profile {RENEW}, or remove {PROFILE}, to measure it anew "
            "and compute every CMP again"
        ] * bool(found)

    def _added_rows(self, survey: SurveyStore) -> Integers:
        """The CMPs that start or end with a trace of a file that it was not measured on."""
        is_new = ~np.isin(_files_of(survey), self.files)
        if is_new.all() or not is_new.any() or "first_trace" not in survey.nodes:
            return np.empty(0, np.int64)
        ends = np.cumsum([source["traces"] for source in survey.attrs["sources"]])
        first, last = (
            is_new[ends.searchsorted(survey.read(name), "right")]
            for name in ("first_trace", "last_trace")
        )
        usable = survey.axes.fold > survey.read("unusable")
        wholly = first & last & usable
        return np.flatnonzero(wholly if wholly.any() else (first | last) & usable)


@contextlib.contextmanager
def restored_if_refused(folder: str) -> Iterator[None]:
    """Puts the run's profile back as it was if an `InputError` ends the run."""
    location = storage.join(folder, PROFILE)
    before = storage.read_whole(location).tobytes() if storage.exists(location) else None
    try:
        yield
    except InputError:
        if before is None:
            storage.remove(location)
        else:
            durable.write(location, before)
        raise


def _release() -> str:
    return f"{__version__}+{processing_code()}"


def _files_of(survey: SurveyStore) -> list[str]:
    return [f"{source['name']} {source['size']}" for source in survey.attrs["sources"]]


def _sampling(profile: Profile) -> str:
    return f"{profile.samples:,} samples at {1e3 * profile.interval:.9g} ms"


def _band(profile: Profile) -> list[float]:
    return [profile.low_frequency, profile.high_frequency]


def _far_offset(survey: SurveyStore, among: Integers | None = None) -> float:
    """Of many gathers and not of the typical one, since the bins of a 3-D survey differ widely."""
    among = np.arange(len(survey.axes.cmp)) if among is None else among
    if not len(rows := among[evenly_spaced(len(among), GEOMETRY_SAMPLE)]):
        return 0.0
    slots = slice(int(survey.axes.fold[rows].max()))
    offsets, live = (survey.read(name, rows, slots) for name in ("trace_offset", "live"))
    return float(np.abs(offsets[live]).max(initial=0))


def _apart(some: list[Any], others: list[Any], ratio: float) -> bool:
    return any(max(pair) > ratio * min(pair) for pair in zip(some, others, strict=True))
