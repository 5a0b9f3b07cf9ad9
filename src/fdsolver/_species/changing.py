"""The species' own terms that depend on time, stacked in groups that can be sampled, fitted or computed apart."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import islice

from .._arrays import Array
from .._discretise.terms import Term
from .._formulas.recipe import Recipe
from .._semidiscrete.algebra import with_data
from .._semidiscrete.grid_system import GridSystem
from .stacking import Stacking, kind_of

Group = Mapping[int, tuple[int, list[Term]]]  # for some species, one of its own groups, and the terms that this fills


class ChangingTerms:
    """Groups of different species go together if their terms have the same matrices. `times` has any one time."""

    def __init__(self, parts: Sequence[GridSystem], stacking: Stacking, times: Array) -> None:
        self._parts, self._stacking, self._times = parts, stacking, times
        self._own = [part.varying_groups() if part.varying_accounts else [] for part in parts]
        alike: dict[object, dict[int, tuple[int, list[Term]]]] = {}
        for species, (part, groups) in enumerate(zip(parts, self._own, strict=True)):
            varying, kinds = iter(part.varying_terms(times) if groups else []), []
            for index, group in enumerate(groups):
                terms = list(islice(varying, len(group(times))))
                kinds.append(tuple(kind_of(term, part.dimensions) for term in terms))
                if terms:
                    alike.setdefault((kinds[-1], kinds.count(kinds[-1])), {})[species] = index, terms
        self._groups: list[Group] = list(alike.values())

    def makers(self) -> list[Callable[[Array], list[Term]]]:
        return [partial(self._stacked, group) for group in self._groups]

    def recipes(self) -> dict[int, Callable[[Array], Recipe]]:
        """For those of the `makers` that give one array. It is a velocity, which is the same for all species."""
        own, found = [part.varying_recipes() for part in self._parts], dict[int, Callable[[Array], Recipe]]()
        for index, group in enumerate(self._groups):
            makers = [own[species][k] for species, (k, _) in group.items() if k in own[species]]
            if len(makers) == len(group) and len(self._stacked(group, self._times)) == 1:
                found[index] = partial(self._recipe, makers[0], group)
        return found

    def _stacked(self, group: Group, times: Array) -> list[Term]:
        terms = {species: with_data(own, self._own[species][k](times)) for species, (k, own) in group.items()}
        return self._stacking.terms([terms.get(species, []) for species in range(len(self._parts))])

    def _recipe(self, make: Callable[[Array], Recipe], group: Group, times: Array) -> Recipe:
        return self._stacking.recipe(make(times), group)
