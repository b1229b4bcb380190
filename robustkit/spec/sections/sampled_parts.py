"""The parts of a sampled loop: the plant is held, the others are emulated, and uncertainty acts on the samples."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from robustkit.model.formula.kinds import Dynamics
from robustkit.model.formula.rewriting import walk
from robustkit.model.formula.tree import Formula, Leaf, widened
from robustkit.model.time.sampling import Sampled
from robustkit.spec.expressions.weights import Lookup, stand_in, weight_in_loop
from robustkit.spec.sections.placement import Placement, placement, placement_within
from robustkit.spec.sections.top_level import LOOP_PARTS
from robustkit.spec.sections.uncertainty import Uncertainty
from robustkit.spec.yaml.node import Node

if TYPE_CHECKING:
    from robustkit.spec.sections.scope import Scope


@dataclass(frozen=True, eq=False)
class SampledParts:
    scope: "Scope"
    plant: Formula | None = None  # in place of the continuous plant
    _left_inside: dict[str, list[Uncertainty]] = field(default_factory=dict)  # by part: covers that fit only in s

    def part(self, part: str, size: int) -> Formula:
        """The model held or emulated, and then wrapped in the uncertainty of each of its names."""
        scope, names = self.scope, self.scope.aliases(part)

        def sampled(model: Formula) -> Formula:
            with scope.nodes[part].locating():
                return scope.sampled(model, self._method(part), declared)

        def in_weight(name: str, user: Node) -> Formula:
            if name not in names:
                return self._in_weight(name, user, part, in_weight)
            if name not in known:  # the model that is being wrapped
                return unwrapped if unwrapped.shape == shape else sampled(bare)
            return known[name]

        bare = self._bare(names[0])
        has_blocks = any(isinstance(unknown, Dynamics) for unknown in bare.unknowns)
        declared = scope.unpinned.bare(names[0], scope.nodes[part]) if has_blocks else None
        shape, wrapped_as_scalar = bare.shape, any(map(scope.uncertainty_of, names[:-1]))
        replaced = self.plant if part == "plant" else None
        value = sampled(replaced or (bare if wrapped_as_scalar else widened(bare, size)))
        self._require_inside(part, value)
        known: dict[str, Formula] = {}
        for name in names:
            unwrapped = value
            value = scope.wrapped(name, widened(value, size) if name == part else value, in_weight)
            if value.shape == shape:
                known[name] = value
        return value

    def placement(self, entry: Uncertainty) -> Placement:
        """How the loop samples the model that an entry applies to. A pinned value refits no weight."""
        own, declared = self._placement(entry), self.scope.unpinned
        if declared is self.scope:
            return own
        unpinned = SampledParts(declared)._placement(entry)
        moved = own.sampled and not unpinned.sampled  # a pin has freed the block to act on the samples
        return replace(own if moved else unpinned, declared=declared.bare(entry.target, entry.node))

    def _in_weight(self, name: str, user: Node, part: str, in_weight: Lookup) -> Formula:
        """In a weight on a part, the systems that it is built from are sampled as it is, also behind another name."""
        scope, own = self.scope, self.scope.built_from(part)
        value = scope.lookup(name, user)
        if name not in scope.systems or value.variable != "s":
            return value
        if name in own:
            with user.locating():
                return scope.sampled(value, self._method(part))
        written = scope.written(name)
        if isinstance(written.value, str) and own & scope.built_from(name) and not scope.uncertainty_of(name):
            return weight_in_loop(written, scope, in_weight)
        return value

    def _placement(self, entry: Uncertainty) -> Placement:
        scope = self.scope
        if not scope.timebase.discrete:
            return Placement()
        users = scope.parts_using(entry.target)
        if users == ["plant", "prefilter"] and scope.standard_loop and entry.target in scope.systems:
            found = self._placement_in(entry, ["plant"])  # one weight cannot serve both
            return replace(found, words=f" in the plant (not in the prefilter){found.words}")
        return self._placement_in(entry, users)

    def _bare(self, name: str) -> Formula:
        return self.scope.bare(name, self.scope.nodes[name])

    def _method(self, part: str) -> str:
        return "zoh" if part == "plant" else self.scope.method

    def _placement_in(self, entry: Uncertainty, users: list[str]) -> Placement:
        name, bare, timebase = entry.target, self._bare(entry.target), self.scope.timebase
        if name in LOOP_PARTS or bare.variable == "z" or bare.measurements:
            return placement(self._method(name if name in LOOP_PARTS else [*users, "plant"][0]), timebase)
        methods = {self._method(part) for part in users}
        if len(methods) == 1 and all(name in self.scope.aliases(part) for part in users):
            return placement(methods.pop(), timebase)
        if len(users) == 1 or methods == {"tustin"}:
            leaf = stand_in(name, bare.shape)
            part = self.scope.bare_with(users[0], name, leaf)
            if found := placement_within(part, leaf, entry.kind, methods.pop(), timebase):
                return found
        for user in users:
            self._left_inside.setdefault(user, []).append(entry)
        return Placement(words=", before sampling,")

    def _require_inside(self, part: str, sampled: Formula) -> None:
        """A weight that was fitted to continuous models covers nothing once its block acts on the samples."""
        inside = {node for hold in walk(sampled) if isinstance(hold, Sampled) for node in walk(hold)}
        outside = [node.unknown for node in walk(sampled) if isinstance(node, Leaf) and node not in inside]
        for entry in self._left_inside.get(part, ()):
            if any(isinstance(block, Dynamics) and block.declared == entry.name for block in outside):
                raise entry.fields["cover"].key_error(
                    f"'{entry.target}' is not sampled once and on its own, so no weight on it holds the listed "
                    f"models as the loop samples them. Apply '{entry.name}' to '{part}', and list whole models."
                )
