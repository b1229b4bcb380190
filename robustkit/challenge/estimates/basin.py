"""A region of attraction: V is followed outwards along rays, up to the first point at which it does not decrease."""

import math

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from robustkit.challenge.estimates.question import Estimate, Question, between
from robustkit.reference.algebra import tree as t
from robustkit.reference.algebra.tree import Array, Gain
from robustkit.reference.equations import COMPLEX_STEP, Equations, jacobian
from robustkit.reference.errors import NoOpinion
from robustkit.reference.expressions import syntax
from robustkit.reference.member import Member, nominal

_RAYS, _MORE_RAYS = 60, 600
_RADII = np.geomspace(1e-3, 1, 60)  # as shares of that at which V reaches the level in question
_WIDEST = np.geomspace(1e-9, 1e9, 120)  # where that radius is looked for
_CLEAR = 1e-9  # of the terms of the change of V: a smaller rise may be rounding


class _Flow:
    """The plant's equations, closed by a static controller, in the deviations from the operating point."""

    def __init__(self, member: Member) -> None:
        spec = member.spec
        node = spec.models[spec.aliases("plant")[0]]
        if node.label not in spec.derived:
            raise NoOpinion("the operating point is not recorded")
        self.equations = equations = Equations(node, member, spec.derived[node.label]["operating_point"])
        self.order = n = len(equations.states)
        self._gain = np.zeros((len(equations.variables) - n, len(equations.outputs(equations.point[:, None]))))
        if "controller" in member:
            sign = 1 if "feedback" in spec.sections and spec.sections["feedback"].text().lower() == "positive" else -1
            sensor = member.bare("sensor") if "sensor" in member else t.gain(1)
            back = t.chain(t.gain(sign), member.bare("controller"), sensor, t.gain(np.eye(self._gain.shape[1])))
            if not isinstance(back, Gain) or jacobian(equations.outputs, equations.point)[:, n:].any():
                raise NoOpinion(
                    "V also measures the states of the controller, in coordinates that the spec does not fix"
                )
            self._gain = back.value

    def points(self, deviations: Array) -> Array:
        rest = np.zeros((len(self._gain), deviations.shape[1]))
        return np.array(self.equations.point[:, None] + np.vstack([deviations, rest]))

    def rates(self, deviations: Array) -> Array:
        equations, points = self.equations, self.points(deviations)
        points[self.order :] += self._gain @ (equations.outputs(points) - equations.outputs(equations.point[:, None]))
        return equations.rates(points)


def region_of_attraction(question: Question) -> Estimate:
    flow, keys = _Flow(question.subject.member), question.stated.keys
    n, level = flow.order, max(question.row["lower"], question.stated.min or 0)
    if "lyapunov" not in keys:
        P = solve_continuous_lyapunov(jacobian(_Flow(nominal(question.subject.spec)).rates, np.zeros(n)).T, -np.eye(n))

    def V(deviations: Array) -> Array:
        if "lyapunov" in keys:
            return np.array(flow.equations.values([syntax(keys["lyapunov"])], flow.points(deviations))[0])
        return np.array((deviations * (P @ deviations)).sum(axis=0))

    rays = np.random.default_rng(0).normal(size=(n, _MORE_RAYS if question.sharp else _RAYS, 1))
    rays = np.hstack([rays, np.eye(n)[..., None], -np.eye(n)[..., None]])
    beyond = ~(V((rays * _WIDEST).reshape(n, -1)).reshape(-1, len(_WIDEST)) < level)
    reach = np.where(beyond.any(axis=1), _WIDEST[beyond.argmax(axis=1)], _WIDEST[-1])
    points = (rays * reach[:, None] * np.r_[_RADII[:-15], np.linspace(_RADII[-15], 1, 60)]).reshape(n, -1)
    rates = flow.rates(points)
    terms = np.array(
        [V(points + 1j * COMPLEX_STEP * np.eye(n)[:, [k]]).imag / COMPLEX_STEP * rates[k] for k in range(n)]
    )
    rises = (terms.sum(axis=0) > _CLEAR * np.abs(terms).sum(axis=0)).reshape(len(reach), -1)
    highest = np.maximum.accumulate(V(points).reshape(len(reach), -1), axis=1)
    return between(0, np.nanmin(highest[rises], initial=math.inf) * (1 + 1e-3))
