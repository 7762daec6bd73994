"""How a vector of genes becomes feature weights and classifier settings.

A genome is [the encoding's genes | a scale per group, if scaled | hyperparameters]. Features go in
or out by group; without user-given groups, each feature is its own. Groups are numbered so that
the free ones come first, then the required ones. A higher number is never on.
"""

import dataclasses
import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsel.base.pytrees import static, traced
from jaxsel.optimizers.base import Genes
from jaxsel.optimizers.draws import Key, split, uniform
from jaxsel.optimizers.operators import as_bits
from jaxsel.search.combinations import count_subsets, grid_digits, nth_subsets
from jaxsel.search.encodings import Indices, Switches
from jaxsel.search.hyperparameters import Hyperparameter

# A feature that is on must have a weight above 0, or it would count as off.
_MIN_WEIGHT = 1e-6
_FEW = 8


@traced
class Genome:
    """The space of candidates that the constraints allow, and how to decode their genes."""

    group_of_feature: Int[ArrayLike, " features"]
    start: Bool[ArrayLike, " free"] | None
    encoding: Switches | Indices = static()
    n_required: int = static()
    is_scaled: bool = static()
    hyperparameters: tuple[Hyperparameter, ...] = static()
    n_on: Int[ArrayLike, ""] | None = None  # holds `Switches` to this many free groups

    @property
    def n_groups(self) -> int:
        return self.encoding.n_items + self.n_required

    @property
    def n_genes(self) -> int:
        """The length of a candidate. It is at least 1, even where there is nothing to choose."""
        return max(self._first_hyperparameter + len(self.hyperparameters), 1)

    @property
    def n_switches(self) -> int:
        return self.encoding.n_genes if isinstance(self.encoding, Switches) else 0

    @property
    def max_on(self) -> Int[ArrayLike, ""]:
        return self.encoding.max_size if self.n_on is None else self.n_on

    @property
    def size_range(self) -> range:
        smallest, largest = self.encoding.min_size, self.encoding.max_size
        return range(self.n_required + smallest, self.n_required + largest + 1)

    def most_features(self, n_bands: int = 1) -> int:
        """Return the most features that a candidate can have on in a band. It runs on the host, as
        do `is_settled` and `only_candidate`."""

        def in_band(groups: Int[np.ndarray, " features"]) -> int:
            counts = np.bincount(groups, minlength=self.n_groups)
            free, required = np.split(counts[: self.n_groups], [self.encoding.n_items])
            return int(required.sum() + np.sort(free)[::-1][: np.asarray(self.max_on)].sum())

        return max(map(in_band, np.split(np.asarray(self.group_of_feature), n_bands)))

    @property
    def is_settled(self) -> bool:
        """Whether the constraints leave only one candidate."""
        fewest = self.encoding.min_size if self.n_on is None else self.n_on
        has_one_subset = self.max_on == 0 or fewest == self.encoding.n_items
        return bool(has_one_subset) and not self.is_scaled and not self.hyperparameters

    def only_candidate(self) -> tuple[int, Float[np.ndarray, " features"]]:
        """Return the size and the weights of the one candidate of a settled genome."""
        groups = np.asarray(self.group_of_feature)
        first = self.encoding.n_items if self.max_on == 0 else 0
        return self.n_groups - first, 1.0 * ((first <= groups) & (groups < self.n_groups))

    @property
    def has_start(self) -> bool:
        return self.start is not None

    def starting_from(self, start: Bool[ArrayLike, " free"]) -> "Genome":
        return dataclasses.replace(self, start=start)

    @property
    def size_at_start(self) -> int:
        """Half of the free groups or all of a few, as far as the limits allow, and the required."""
        fewest = self.encoding.min_size if self.n_on is None else self.n_on
        n_free = np.clip(max(self.encoding.n_items // 2, _FEW), fewest, self.max_on)
        return self.n_required + int(n_free)

    @property
    def n_descended(self) -> int:
        """How many candidates `descended` returns."""
        return 1

    def descended(self) -> Genes:
        """Return the candidates that a descent has found, once they are this genome's start."""
        raise NotImplementedError

    def sizes(self, genes: Genes) -> Int[Array, " members"]:
        return self.n_required + jnp.sum(self._is_on(genes), axis=1, dtype=jnp.int32)

    def changes(self, genes: Genes) -> Int[Array, " members"]:
        """Count the groups that differ from `start`."""
        differs = self._is_on(genes) != jnp.asarray(self.start)[None, :]
        return jnp.sum(differs, axis=1, dtype=jnp.int32)

    def weights(self, genes: Genes) -> Float[Array, "members features"]:
        by_group = jnp.pad(
            as_bits(self._is_on(genes)), ((0, 0), (0, self.n_required)), constant_values=1
        )
        if self.is_scaled:
            scales = genes[:, self.encoding.n_genes : self._first_hyperparameter]
            by_group *= jnp.maximum(scales, _MIN_WEIGHT)
        return jnp.take(jnp.pad(by_group, ((0, 0), (0, 1))), self.group_of_feature, 1, mode="clip")

    def settings(self, genes: Genes) -> dict[str, Float[Array, " members"]]:
        columns = enumerate(self.hyperparameters, start=self._first_hyperparameter)
        return {each.name: each.decode(genes[:, column]) for column, each in columns}

    def repair(self, key: Key, genes: Genes) -> Genes:
        if self.n_on is not None and isinstance(self.encoding, Switches):
            choice = self.encoding.exactly(key, self._choice(genes), self.n_on)
            return self._with_choice(genes, choice)
        return self._with_choice(genes, self.encoding.repair(key, self._choice(genes)))

    def sample(self, key: Key, count: int) -> Genes:
        gene_key, repair_key = split(key)
        return self.repair(repair_key, uniform(gene_key, count, self.n_genes))

    def first_population(self, key: Key, count: int) -> Genes:
        gene_key, repair_key = split(key)
        genes = uniform(gene_key, count, self.n_genes)
        if self.n_on is None:
            genes = self._with_choice(genes, self.encoding.spread(repair_key, self._choice(genes)))
        else:
            genes = self.repair(repair_key, genes)
        if self.start is None:
            return genes
        start = self._unscaled(jnp.asarray(self.start)[None, :])
        # Not `.at[].set`: fused with the draws above, that takes XLA half a minute to compile.
        members, columns = np.indices(genes.shape, sparse=True)
        padded = jnp.pad(start, ((0, 0), (0, self.n_genes - self._first_hyperparameter)))
        return jnp.where((members == 0) & (columns < self._first_hyperparameter), padded, genes)

    def n_points(self, levels: int) -> int:
        n_subsets = count_subsets(
            self.encoding.n_items, self.encoding.min_size, self.encoding.max_size
        )
        return n_subsets * math.prod(each.n_values(levels) for each in self.hyperparameters)

    def points(self, ranks: Int[Array, " members"], levels: int) -> Genes:
        bases = [each.n_values(levels) for each in self.hyperparameters]
        subsets = nth_subsets(
            ranks // math.prod(bases),
            self.encoding.n_items,
            self.encoding.min_size,
            self.encoding.max_size,
        )
        grid = grid_digits(ranks, bases) / (np.array([bases], dtype=np.float32) - 1)
        genes = jnp.hstack([self._unscaled(subsets), grid])
        return jnp.pad(genes, ((0, 0), (0, self.n_genes - genes.shape[1])))

    @property
    def _n_scales(self) -> int:
        return self.n_groups if self.is_scaled else 0

    @property
    def _first_hyperparameter(self) -> int:
        return self.encoding.n_genes + self._n_scales

    def _choice(self, genes: Genes) -> Genes:
        return genes[:, : self.encoding.n_genes]

    def _with_choice(self, genes: Genes, choice: Genes) -> Genes:
        return jnp.hstack([choice, genes[:, self.encoding.n_genes :]])

    def _is_on(self, genes: Genes) -> Bool[Array, "members free"]:
        return self.encoding.decode(self._choice(genes))

    def _unscaled(self, is_on: Bool[Array, "members free"]) -> Genes:
        """Return the genes of these subsets, with every scale at 1 and no hyperparameters."""
        scales = jnp.ones((len(is_on), self._n_scales), jnp.float32)
        return jnp.hstack([self.encoding.encode(is_on), scales])
