"""How a sampled loop treats a model that has a `cover`, so that the listed models can be treated alike.

Dynamic uncertainty acts on the samples. So the weight must cover the error between two sampled models, which
aliasing can make far larger than the error between the continuous ones.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from robustkit.errors import ModelError
from robustkit.model.formula import tree as f
from robustkit.model.formula.delays import delayed_terms
from robustkit.model.formula.rewriting import rewritten, substituted, walk
from robustkit.model.formula.tree import SCALAR, Delay, Formula, Leaf, Product, Sum
from robustkit.model.time.sampling import SUBSTITUTIONS, changes_between_samples, discretised
from robustkit.model.time.timebase import Timebase


@dataclass(frozen=True, eq=False)
class Placement:
    """`sampled` takes the nominal model, or a listed one, to the model whose error the weight must cover."""

    sampled: Callable[[Formula], Formula] | None = None  # None: the error is that of the continuous models
    words: str = ""  # for the note
    declared: Formula | None = None  # the model to fit to, where pinned values have moved the loop's own


def placement(method: str, timebase: Timebase) -> Placement:
    """For a model that is sampled on its own."""
    words = ", as held by the loop," if method == "zoh" else ", as emulated by the loop,"
    return Placement(partial(_sampled, timebase=timebase, method=method), words=words)


def placement_within(part: Formula, leaf: Formula, kind: str, method: str, timebase: Timebase) -> Placement | None:
    """For a model at `leaf` of a part of the loop. None where its block cannot be taken out of the sampling.

    An emulation that substitutes for s acts on each factor and term alone. A hold is linear, so it acts alone on
    a term. It does not act alone on a factor: a relative error of that is one of the whole sampled product.
    """
    alone = placement(method, timebase)
    if method == "zoh" and _varies_at_its_input(part, leaf):
        return None
    if method in SUBSTITUTIONS or (method == "zoh" and _is_term(part, leaf, timebase)):
        return alone
    if not (kind.endswith("multiplicative") and _is_factor(part, leaf, side=int("input" in kind))):
        return None

    def whole(model: Formula) -> Formula:
        return _sampled(substituted(rewritten(part, {leaf: model}.get), {}), timebase, method)

    return Placement(whole, words=f"{alone.words[:-1]} together with the other factors at their nominal values,")


def _sampled(model: Formula, timebase: Timebase, method: str) -> Formula:
    """Only a hold takes any delay. An emulation takes whole samples."""
    terms = delayed_terms(model)
    if method == "zoh" or terms is None or not any(terms):
        return discretised(model, timebase, method)
    pieces = []
    for duration, term in terms.items():
        samples = duration / timebase.period
        if samples.q != 1:
            raise ModelError(f"'{method}' cannot emulate a delay of a fraction of a sample. Write this model in z.")
        pieces.append((0, 0, f.multiply(discretised(term, timebase, method), f.power(f.Z, -int(samples)))))
    return f.placed(model.shape, pieces)


def _holding(node: Formula, leaf: Formula) -> list[Formula]:
    return [child for child in node.children if leaf in walk(child)]


def _varies_at_its_input(part: Formula, leaf: Formula) -> bool:
    """Then it is not driven by a held signal, and may differ from a listed model in ways that no sample shows."""
    products = (node.children for node in walk(part) if isinstance(node, Product))
    return any(changes_between_samples(right) and leaf in walk(left) for left, right in products)


def _is_term(node: Formula, leaf: Formula, timebase: Timebase) -> bool:
    """Whether only gains, and delays of whole samples, multiply `leaf`."""

    def passes_a_hold(other: Formula) -> bool:
        if isinstance(other, Leaf) and isinstance(other.unknown, Delay):
            duration = f.number_of(other.unknown.duration)
            return duration is not None and (duration / timebase.period).q == 1
        return other.variable is None or (isinstance(other, Product) and all(map(passes_a_hold, other.children)))

    inner = _holding(node, leaf)
    if isinstance(node, Product):
        linear = len(inner) == 1 and all(passes_a_hold(child) for child in node.children if child not in inner)
    else:
        linear = node is leaf or isinstance(node, Sum)
    return linear and all(_is_term(child, leaf, timebase) for child in inner)


def _is_factor(node: Formula, leaf: Formula, side: int) -> bool:
    """Whether `leaf` is one factor of a product of scalars, or the first (`side` 0) or last (1) one of matrices."""
    inner = _holding(node, leaf)
    if not isinstance(node, Product) or len(inner) != 1:
        return node is leaf
    others_are_scalar = all(child.shape == SCALAR for child in node.children if child is not inner[0])
    outermost = inner[0] is node.children[side] and leaf.shape != SCALAR
    return (others_are_scalar or outermost) and _is_factor(inner[0], leaf, side)
