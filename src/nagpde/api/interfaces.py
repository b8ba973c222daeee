"""Let the elements end where the data jumps or kinks along an algebraic curve."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from importlib import import_module
from types import ModuleType
from weakref import WeakKeyDictionary

from nagpde.api.methods import Scheme
from nagpde.api.shape import Decomposition
from nagpde.decomposition.piece import Piece, share_sites
from nagpde.errors import ComputationError, InputError
from nagpde.forms.form import Form
from nagpde.forms.interpolant import Interpolant
from nagpde.forms.method import Request
from nagpde.forms.switches import sided, switches_of
from nagpde.formulas.formula import Formula

LOWEST_ORDER = 2

Switches = Mapping[str, bool]

# For each shape, the switches last asked for and what came of them, as a study solves often with the same.
_last: WeakKeyDictionary[Decomposition, tuple[Switches, Decomposition | None]] = WeakKeyDictionary()


def _following() -> ModuleType:
    """It imports most of the decomposition, which smooth data does without."""
    return import_module("nagpde.decomposition.following")


def followed(
    scheme: Scheme, forms: Sequence[Form], request: Request, *others: Switches
) -> tuple[Scheme, Sequence[Form]]:
    """For hoisted forms. Where the algebra is out of reach, refinement has to find the features instead."""
    shape = scheme.shape
    if scheme.name != "elements":
        return scheme, forms
    wanted = _merged(*others, *(switches_of(form, shape.variables) for form in forms))
    if shape.dimension == 1:
        if any(wanted.values()):
            with suppress(ComputationError, InputError):
                cut = _following().intervals(shape, wanted)
                if _has_room(request, sum(len(own.samples) for own in cut) + sum(map(len, scheme.pins)), 1):
                    forms = [sided(f, shape.variables, own.piece, own, None) for f, own in zip(forms, cut)]
                    scheme = replace(scheme, breaks=[own.breaks for own in cut])
        return scheme, forms
    finer = _finer(shape, forms, wanted)
    if finer is None:
        return scheme, forms
    cells = [_following().partitions(piece) for piece in finer.pieces]
    if not _has_room(request, sum(len(inside.samples) for inside, _ in cells), 2):
        return scheme, forms
    forms = [sided(f, shape.variables, piece, *own) for f, piece, own in zip(forms, finer.pieces, cells)]
    return replace(scheme, shape=finer), list(map(rebased, forms, finer.pieces))


def _has_room(request: Request, elements: int, dimension: int) -> bool:
    return not request.points or request.points >= elements * (request.order or LOWEST_ORDER) ** dimension


def rebased(form: Form, piece: Piece) -> Form:
    """Earlier results are read by their coordinates where the piece's patches are not theirs."""

    def moved(formula: Formula) -> Formula:
        if isinstance(formula, Interpolant) and (piece.switches or formula.level.piece.switches):
            formula = copy(formula)
            formula.foreign = not (formula.is_of_shape and share_sites(formula.level.piece, piece))
        return formula

    data = {symbol: moved(formula) for symbol, formula in form.data.items()}
    return replace(form, data=data, exact={k: moved(formula) for k, formula in form.exact.items()})


def _merged(*several: Switches) -> dict[str, bool]:
    return {text: any(own.get(text) for own in several) for some in several for text in some}


def _finer(shape: Decomposition, forms: Sequence[Form], wanted: Switches) -> Decomposition | None:
    """An earlier result has kinks along its own switches, so those are followed again."""
    given = [[own for own in form.data.values() if isinstance(own, Interpolant)] for form in forms]
    earlier = [[own.level.piece for own in some if own.is_of_shape] for some in given]
    candidates = [pieces for pieces in (*zip(*earlier), shape.pieces) if pieces[0].switches]
    wanted = _merged(wanted, *(pieces[0].switches for pieces in candidates))
    if not wanted:
        return None
    for pieces in candidates:
        if pieces[0].switches == wanted:
            return replace(shape, pieces=pieces, thin=False)
    if shape not in _last or _last[shape][0] != wanted:
        finer = None
        with suppress(ComputationError, InputError):
            finer = _following().following(shape, wanted)
        _last[shape] = wanted, finer
    return _last[shape][1]
