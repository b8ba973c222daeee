"""The entries of Bertini's CONFIG section that a user may set."""

import difflib
import math
import re
from collections.abc import Mapping

from ...errors import InputError, warn

_WHOLE = """
    ampmaxprec ampsafetydigits1 ampsafetydigits2 endgamenum junkremovaltest maxcyclenum maxldtdepth
    maxnewtonits maxnumbadloopsinmon maxnumbadmonoloops maxnumbersteps maxnummonlinears maxnummonoloops
    maxnumptsfortrace maxstepsbeforenewton mincycletrackback mptype numsamplepoints odepredictor
    outputlevel precision printpathmodulus printpathprogress randomseed regenhigherdimtest regenremoveinf
    screenout securitylevel sharpendigits stepsforincrease usediagonal useregeneration witnessgentype
""".split()  # noqa: SIM905
_REAL = """
    coeffbound condnumthreshold cycletimecutoff degreebound endgamebdry endpointfinitethreshold finaltol
    functiontolerance imagthreshold intrinsicmultiplier maxnorm maxstepsize minstepsizebeforeeg
    minstepsizeduringeg nbhdradius pathtruncationthreshold ratiotimecutoff ratiotolerance samplefactor
    securitymaxnorm singvalzerotol slicefinaltol slicetolbeforeeg slicetolduringeg stepfailfactor
    stepsuccessfactor targettolmultiplier tracktolbeforeeg tracktolduringeg
""".split()  # noqa: SIM905
# These choose what Bertini computes, or would make it leave components out.
_OURS = """
    constructwitnessset deletetempfiles maxcodimension multoneonly needtodiff parameterhomotopy reducedonly
    regenstartlevel sharpenonly specificcodimension targettime tracktype userhomotopy witnesssupersetonly
""".split()  # noqa: SIM905
_LARGEST_WHOLE = 2**31 - 1


def validated(settings: Mapping[str, object]) -> dict[str, str]:
    """Lower-case keys and plain numbers. Bertini itself ignores a misspelt key in silence."""
    if not isinstance(settings, Mapping):
        raise InputError("Bertini settings must be a mapping, such as {'finaltol': 1e-12}")
    entries = ((str(key).strip().lower(), str(value).strip()) for key, value in settings.items())
    return {key: _checked(key, value) for key, value in entries if (key, value) != ("tracktype", "1")}


def usable(settings: Mapping[str, str]) -> dict[str, str]:
    """What can be honoured of a classic file's CONFIG, with a warning for each entry that cannot."""
    kept: dict[str, str] = {}
    for key, value in settings.items():
        try:
            kept |= {} if key == "tracktype" else validated({key: value})
        except InputError as error:
            warn(f"a setting in the input file is left out: {error}")
    return kept


def _checked(key: str, value: str) -> str:
    if key in _OURS:
        raise InputError(f"the Bertini setting '{key}' is chosen by nagpde")
    if key in _WHOLE:
        if not re.fullmatch(r"-?[0-9]{1,10}", value) or abs(int(value)) > _LARGEST_WHOLE:
            raise InputError(f"the Bertini setting '{key}' must be a whole number, not {value!r}")
    elif key in _REAL:
        if not re.fullmatch(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?", value) or math.isinf(
            float(value)
        ):
            raise InputError(f"the Bertini setting '{key}' must be a number such as 1e-8, not {value!r}")
    else:
        close = difflib.get_close_matches(key, _WHOLE + _REAL, n=1)
        raise InputError(
            f"Bertini has no setting {key!r}" + (f": did you mean '{close[0]}'?" if close else "")
        )
    return value
