"""The transpose of a model, with each entry left as it is."""

from dataclasses import replace

from robustkit.reference.algebra import tree as t
from robustkit.reference.algebra.copies import Named
from robustkit.reference.algebra.pencil import Pencil
from robustkit.reference.algebra.tree import Model


def transposed(model: Model) -> Model:
    if model.shape == t.SCALAR:
        return model
    if isinstance(model, t.Gain):
        return t.gain(model.value.T)
    turned = replace(model, shape=model.shape[::-1], children=tuple(map(transposed, model.children)))
    if isinstance(turned, t.System):
        return replace(turned, A=turned.A.T, B=turned.C.T, C=turned.B.T, D=turned.D.T)
    if isinstance(turned, Pencil):
        return replace(turned, E=turned.E.T.tocsc(), A=turned.A.T.tocsc(), B=turned.C.T, C=turned.B.T, D=turned.D.T)
    if isinstance(turned, t.Sum):
        return replace(turned, places=tuple((columns, rows) for rows, columns in turned.places))
    if isinstance(turned, Named):
        return replace(turned, name=turned.name[:-1] if turned.name.endswith("'") else f"{turned.name}'")
    if isinstance(turned, t.Product) and not any(map(_is_scalar_times_identity, model.children)):
        return replace(turned, children=turned.children[::-1])
    return turned


def _is_scalar_times_identity(model: Model) -> bool:
    """Such a factor keeps its side, which matters if it varies in time."""
    if not isinstance(model, t.Sum) or len(set(model.children)) > 1 or model.shape[0] != model.shape[1]:
        return False
    return list(model.places) == [(span, span) for span in t.spans([1] * model.shape[0])]
