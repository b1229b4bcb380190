"""Continuous models as discrete ones: which parts of an uncertain model are sampled, and which act on the samples."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

from robustkit.errors import ModelError
from robustkit.model.exact import matrices as exact
from robustkit.model.formula import rewriting
from robustkit.model.formula import tree as f
from robustkit.model.formula.kinds import Parameter
from robustkit.model.formula.products import Chain, TooManyProducts, multiplied_out
from robustkit.model.formula.tree import Delay, Formula, Leaf, Named, Opaque, Realisation, Sum, Variable
from robustkit.model.lft.realise import realise
from robustkit.model.time.copies import TOO_MANY, NoReading, blocks_of, factors_of, only_delays, unread
from robustkit.model.time.hold import MAX_DELAY_SAMPLES, held, matched
from robustkit.model.time.timebase import Timebase

_LEADS = {"euler_forward": "0", "euler_backward": "1"}
SUBSTITUTIONS = ("tustin", *_LEADS)  # these put a function of z for s, and so act on each factor and term alone
METHODS = (*SUBSTITUTIONS, "zoh", "matched")


@dataclass(frozen=True, eq=False, kw_only=True)
class Sampled(Opaque):
    """An uncertain model that is yet to be discretised. That is not rational in its parameters."""

    timebase: Timebase
    method: str

    def __post_init__(self) -> None:
        assert not blocks_of(self), "blocks act on the samples, so none is sampled with a model"

    @cached_property
    def variable(self) -> Variable | None:
        return "z"

    def with_child(self, child: Formula) -> Formula:
        return discretised(child, self.timebase, self.method)

    @property
    def obstacle(self) -> str:
        if any(isinstance(each, Delay) and each.duration.unknowns for each in self.unknowns):
            return (
                "sampling is not rational in an uncertain delay. Fix the delay in scenarios, "
                "or ask for the worst-case delay_margin at its shortest length"
            )
        if not self.varies:
            return "sampling is not rational in the uncertainty of the sampled model"
        names = ", ".join(
            sorted(f"'{unknown.name}'" for unknown in self.unknowns if not unknown.commutes_with_dynamics)
        )
        return (
            f"the time-varying {names} may change between samples, inside a model that is sampled as a whole. "
            "If it changes only at the samples, write that model in z, or move the gain to the controller's output"
        )


def discretised(model: Formula, timebase: Timebase, method: str) -> Formula:
    """The model in z, by one of METHODS. A model in z is returned as it is.

    Gains commute with sampling. Dynamic blocks act on the samples, with the factors beside them: see `on_the_samples`.
    What is left, if it is still uncertain, waits in a `Sampled` node until its values are known.
    """
    if model.variable != "s":
        return model
    if model.measurements:
        raise ModelError("a measured response cannot be sampled along with a model in s. Write that model in z.")
    if method == "tustin":
        return timebase.in_loop(model)
    if method in _LEADS:
        return _by_eulers_rule(model, timebase, method)
    if not model.uncertainties:
        step = timebase.period
        return held(model, step, timebase.has_copies) if method == "zoh" else matched(model, step)
    written = factors_of(model)
    factors = [_whole_samples(factor, timebase) if method == "zoh" else factor for factor in written]
    after, core, before = _around_the_core(factors, method == "zoh")
    if len(core) < len(factors):
        inner = reduce(f.multiply, [written[k] for k in core], f.scalar(1))
        parts = [on_the_samples(factors[k], timebase, method) for k in (*after, *before)]
        parts.insert(len(after), discretised(inner, timebase, method))
        return reduce(f.multiply, parts)
    if isinstance(model, Sum) and any(map(rewriting.vanishes, model.children)):
        terms = [(*corner, child) for corner, child in zip(model.corners, model.children, strict=True)]
        rest = f.placed(model.shape, [(r, c, t) for r, c, t in terms if not rewriting.vanishes(t)])
        weighted = [(r, c, on_the_samples(t, timebase, method)) for r, c, t in terms if rewriting.vanishes(t)]
        return f.placed(model.shape, [(0, 0, discretised(rest, timebase, method)), *weighted])
    if blocks_of(model):
        return _with_blocks_brought_out(model, timebase, method)
    return Sampled(model.shape, (model,), timebase=timebase, method=method)


def _with_blocks_brought_out(model: Formula, timebase: Timebase, method: str) -> Formula:
    """The model without its blocks, sampled as one, plus each product with a block that it multiplies out to.

    So G (1 + W Δ) + F is the sampled G + F, plus the sampled G times W Δ. If a block cannot be brought out of some
    product, the blocks have no value but zero.
    """
    shared = replace(timebase, has_copies=True)
    try:
        chains = multiplied_out(model, lambda each: bool(blocks_of(each)) and not rewriting.vanishes(each))
        terms = [_term(chain, shared, method) for chain in chains if any(map(blocks_of, chain))]
    except TooManyProducts:
        terms = _unread_terms(model, TOO_MANY)
    except NoReading as fault:
        terms = _unread_terms(model, str(fault))
    nominal = discretised(_without_blocks(model), shared, method)
    return f.placed(model.shape, [(0, 0, each) for each in (nominal, *terms)])


def _term(chain: Chain, timebase: Timebase, method: str) -> Formula:
    """One product in z. Its factors from the nominal model are sampled as one, and the others act on the samples."""
    weighted = [factor for factor in chain if blocks_of(factor)]
    names = ", ".join(sorted({f"'{block.declared}'" for factor in weighted for block in blocks_of(factor)}))

    def fault(cause: str) -> NoReading:
        return NoReading(
            f"{names} must act on the samples, but {cause}. Apply the uncertainty to the whole plant or controller, "
            "or write that model in z"
        )

    if not all(map(rewriting.vanishes, weighted)):
        raise fault("is in a divisor or a state-space matrix of a model that is sampled as one")
    written = _gathered([each for factor in chain for each in ([factor] if factor in weighted else factors_of(factor))])
    factors = [_whole_samples(factor, timebase) if method == "zoh" else factor for factor in written]
    after, core, before = _around_the_core(factors, method == "zoh")
    inner = reduce(f.multiply, [written[k] for k in core], f.scalar(1))
    if blocks_of(inner):
        raise fault("cannot be moved from between factors that are sampled as one")
    if core and any(isinstance(node, Named) for factor in weighted for node in rewriting.walk(factor)):
        raise fault("it is not clear whether the system in its weight is sampled with the factors outside its sum")
    if core and (only_delays(inner) or not realise(rewriting.substituted(inner, {})).proper):
        raise fault("multiplies an improper factor or a bare delay, which cannot be sampled on its own")
    parts = [on_the_samples(factors[k], timebase, method) for k in (*after, *before)]
    parts.insert(len(after), discretised(inner, timebase, method))
    return reduce(f.multiply, parts)


def _gathered(chain: Chain) -> Chain:
    """With its scalar systems next to its first matrix of systems, unless anything varies in time."""
    systems = [k for k, factor in enumerate(chain) if not _is_gain(factor)]
    if not systems or any(factor.varies for factor in chain):
        return chain
    anchor = next((k for k in systems if chain[k].shape != f.SCALAR), systems[0])
    places = [anchor if k in systems and factor.shape == f.SCALAR else k for k, factor in enumerate(chain)]
    return [chain[k] for k in sorted(range(len(chain)), key=places.__getitem__)]


def _unread_terms(model: Formula, cause: str) -> list[Formula]:
    """One of the model's size for each block. Only their blocks have a meaning."""

    def ones(rows: int, columns: int) -> Formula:
        return f.fixed(exact.zeros(rows, columns) + exact.ONE)

    return [
        reduce(
            f.multiply, [ones(model.shape[0], block.rows), unread(block, cause), ones(block.columns, model.shape[1])]
        )
        for block in sorted(blocks_of(model), key=lambda block: block.position)
    ]


def _by_eulers_rule(model: Formula, timebase: Timebase, method: str) -> Formula:
    """A substitution acts on each factor and term alone, so those that multiply a block can keep Tustin's rule."""

    def rule(node: Formula) -> Formula | None:
        if not blocks_of(node) or isinstance(node, Realisation):
            return timebase.emulation(exact.number(_LEADS[method])).of_formula(node)
        return on_the_samples(node, timebase, method) if rewriting.vanishes(node) else None

    return rewriting.rewritten(model, rule)


def on_the_samples(weight: Formula, timebase: Timebase, method: str) -> Formula:
    """A weight, or a term with a block, in z: each `Named` copy by `method`, and all else by Tustin's rule.

    In G + 0.3 G Δ the second G is sampled as the first is. Tustin's rule would put its gain at the Nyquist frequency
    to that at infinity, and so shrink the set. An improper copy has no hold, and is emulated too.
    """

    def rule(node: Formula) -> Formula | None:
        if not isinstance(node, Named):
            has_copies = any(isinstance(each, Named) for each in rewriting.walk(node))
            return None if has_copies else timebase.in_loop(node)
        copy = node.children[1]
        can_be_sampled = method in SUBSTITUTIONS or realise(rewriting.substituted(copy, {})).proper
        return discretised(copy, timebase, method if can_be_sampled else "tustin")

    return rewriting.rewritten(weight, rule)


def _without_blocks(model: Formula) -> Formula:
    kept = {unknown: f.leaf(unknown) for unknown in model.unknowns if not unknown.is_nominally_zero}
    return model if len(kept) == len(model.unknowns) else rewriting.substituted(model, kept)


def _is_gain(factor: Formula) -> bool:
    """Whether it has no dynamics but those of weights."""
    return _without_blocks(factor).variable is None


def _around_the_core(factors: list[Formula], behind_a_hold: bool) -> tuple[list[int], list[int], list[int]]:
    """The factors that act on the output samples, those that are sampled as one, and those on the input samples.

    The core runs from the first factor with dynamics to the last. Behind a hold it also takes in the time-varying
    parameters at its input, which may change while the input is held. A scalar gain, block or delay of whole samples
    leaves the core on a side that it can reach without passing anything that varies in time.
    """
    dynamic = [k for k, factor in enumerate(factors) if factor.variable != "z" and not _is_gain(factor)]
    if not dynamic:
        return list(range(len(factors))), [], []
    changing = [k for k, factor in enumerate(factors) if behind_a_hold and changes_between_samples(factor)]
    start, end = dynamic[0], max(dynamic + changing) + 1
    varying = [k for k in range(start, end) if factors[k].varies]
    loose = [k for k in range(start, end) if k not in dynamic and factors[k].shape == f.SCALAR]
    before = [k for k in loose if k > max(varying, default=-1)]
    after = [k for k in loose if k < min(varying, default=-1)]
    core = [k for k in range(start, end) if k not in before + after]
    return [*range(start), *after], core, [*before, *range(end, len(factors))]


def changes_between_samples(factor: Formula) -> bool:
    return any(unknown.is_memoryless and not unknown.commutes_with_dynamics for unknown in factor.unknowns)


def varying_parameters(formula: Formula) -> list[Parameter]:
    """In the order of declaration."""
    varying = (
        unknown for unknown in formula.unknowns if isinstance(unknown, Parameter) and not unknown.is_constant_gain
    )
    return sorted(varying, key=lambda parameter: parameter.position)


def _whole_samples(factor: Formula, timebase: Timebase) -> Formula:
    """A known delay of d samples as z^-d; anything else unchanged."""
    if isinstance(factor, Leaf) and isinstance(factor.unknown, Delay) and not factor.uncertainties:
        duration = f.known_number(factor.unknown.duration)
        samples = duration / timebase.period
        if samples.q == 1 and samples <= MAX_DELAY_SAMPLES:
            return f.power(f.Z, -int(samples))
    return factor
