"""The multilayer perceptron."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxsel.base.checks import InputError, one_of
from jaxsel.base.pytrees import static, traced, whole
from jaxsel.classifiers.base import (
    Classifier,
    Features,
    Fit,
    Memory,
    OneHot,
    Rows,
    Sizes,
    Trainer,
    Weights,
)
from jaxsel.classifiers.network import (
    ACTIVATIONS,
    OF_A_TARGET,
    OUTPUT_ACTIVATIONS,
    SLOPES,
    Examples,
    Layers,
    Network,
    Units,
    first_layers,
    with_bias,
)
from jaxsel.classifiers.settings import ClassWeight, ClassWeights, positive, within
from jaxsel.classifiers.solvers import backprop, levenberg_marquardt
from jaxsel.classifiers.subset import Subset, first_true

_DEFAULT_EPOCHS = {"backprop": 200, "lm": 20}


@dataclass(frozen=True)
class MLP(Classifier):
    """A perceptron with one hidden layer, trained on all its trials at once to

        minimize  mean_i c_i * |outputs(x_i) - one_hot(y_i)|^2 / 2 + weight_decay * |weights|^2 / 2

    The default network is Akilandeswari and Nasira's. That of Adinehvand et al. is
    `MLP(5, "tanh", single_output=True)`. A subset's first weights depend only on `random_state` and
    its size. A fit that ends with a higher loss than it began with is counted and reported.

    Args:
        hidden: The number of hidden units.
        activation: Theirs: `"logistic"`, `"tanh"` or `"relu"`.
        solver: `"backprop"`, or `"lm"` for Levenberg-Marquardt with adaptive damping.
        output_activation: `"logistic"`, `"identity"`, or `"softmax"`, which is trained by
            back-propagation on the cross-entropy.
        single_output: Give two classes one output, not one each.
        epochs: Steps to take: 200, or 20 with `"lm"`.
        learning_rate: Of back-propagation. By default 1, and less with steeper activations.
        momentum: Of back-propagation.
        optimizer: An optax optimizer, in place of those two.
        weight_decay: The penalty on all weights and biases.
        class_weight: `None`, `"balanced"` or a mapping from label to weight.
        random_state: Seeds the first weights.

    Examples:
        >>> from jaxsel.classifiers import MLP
        >>> import jaxsel
        >>> classifier = MLP(10, "tanh", epochs=100)
        >>> selector = jaxsel.Selector(classifier=classifier, max_features=10)
        >>> classifier.tunable  # what `tune` may search
        ('learning_rate', 'momentum', 'weight_decay')
    """

    hidden: int = 30
    activation: str = "logistic"
    _: KW_ONLY
    solver: str = "backprop"
    output_activation: str = "logistic"
    single_output: bool = False
    epochs: int | None = None
    learning_rate: float | None = None
    momentum: float = 0.9
    optimizer: Any = None
    weight_decay: float = 1e-4
    class_weight: ClassWeight = None
    random_state: int = 0

    @property
    def tunable(self) -> tuple[str, ...]:
        has_momentum = self.solver == "backprop" and self.optimizer is None
        return ("learning_rate", "momentum", "weight_decay") if has_momentum else ("weight_decay",)

    def regressor(self) -> Classifier:
        plain = MLPRegressor(**vars(self.without_class_weight()))
        return plain.replace(output_activation="identity", single_output=True)

    def trainer(self, classes: Sequence[Any]) -> Trainer:
        solver = one_of("solver", self.solver, *_DEFAULT_EPOCHS)
        if solver == "lm" and (self.optimizer is not None or self.output_activation == "softmax"):
            raise InputError("solver='lm' takes neither an optimizer nor softmax outputs")
        if self.optimizer is not None and not hasattr(self.optimizer, "update"):
            raise InputError(
                f"optimizer must be one of optax, such as optax.adam(0.01), got {self.optimizer!r}"
            )
        if self.single_output not in (True, False):
            raise InputError(f"single_output must be True or False, got {self.single_output!r}")
        units = Units(
            one_of("activation", self.activation, *ACTIVATIONS),
            one_of("output_activation", self.output_activation, *OUTPUT_ACTIVATIONS),
        )
        rate = _default_rate(units) if self.learning_rate is None else self.learning_rate
        return MLPTrainer(
            epochs=whole("epochs", _DEFAULT_EPOCHS[solver] if self.epochs is None else self.epochs),
            learning_rate=positive("learning_rate", rate),
            momentum=within("momentum", self.momentum, 0, 1),
            weight_decay=within("weight_decay", self.weight_decay, 0),
            class_weights=ClassWeights.checked(self.class_weight, classes),
            units=units,
            n_hidden=int(whole("hidden", self.hidden)),
            n_outputs=1 if self.single_output and len(classes) == 2 else len(classes),
            solver=solver,
            optimizer=self.optimizer,
            seed=int(whole("random_state", self.random_state, at_least=0)),
        )


@dataclass(frozen=True)
class MLPRegressor(MLP):
    """An `MLP` with one linear output, which it trains on a target's standard score."""

    def trainer(self, classes: Sequence[Any]) -> Trainer:
        return super().trainer(classes).replace(units=Units(self.activation, OF_A_TARGET))


def _default_rate(units: Units) -> float:
    by_output = {"logistic": 1, "softmax": 0.25, "identity": 0.1}[units.output_activation]
    return by_output * SLOPES["logistic"] / SLOPES[units.activation]


@traced
class MLPTrainer(Trainer):
    """Trains an `MLP`."""

    epochs: Int[ArrayLike, ""]
    learning_rate: Float[ArrayLike, ""]
    momentum: Float[ArrayLike, ""]
    weight_decay: Float[ArrayLike, ""]
    class_weights: ClassWeights
    units: Units
    n_hidden: int = static()
    n_outputs: int = static()
    solver: str = static()
    optimizer: Any = static()
    seed: int = static()
    n_kept: int = static(default=0)
    n_train: int = static(default=0)

    merges_candidates: ClassVar[bool] = False

    def sized(self, sizes: Sizes) -> Self:
        return self.replace(n_kept=sizes.kept, n_train=sizes.train)

    def fit(self, X: Features, one_hot: OneHot, weights: Weights, rows: Rows) -> Fit:
        subset = Subset.gather(weights, self.n_kept)
        train, is_real = first_true(rows > 0, self.n_train)
        shares = jnp.where(is_real, (rows * self.class_weights.of_trials(one_hot, rows))[train], 0)
        examples = Examples(
            inputs=with_bias(subset.of(X[train])),
            targets=self.units.targets(one_hot[train], self.n_outputs),
            shares=shares / jnp.sum(shares),
            units=self.units,
        )
        start = first_layers(
            self.seed, (self.n_outputs, self.n_hidden), self.units.activation, subset
        )
        decay = jnp.asarray(self.weight_decay)
        layers = self._train(start, examples, decay)
        has_learned = examples.loss(layers, decay) <= examples.loss(start, decay)
        return Fit(Network(subset, layers, self.units), has_learned)

    def memory(self, sizes: Sizes) -> Memory:
        n_parameters = self.n_hidden * (sizes.kept + 1 + self.n_outputs)
        rows = sizes.train + sizes.validation
        common = rows * (3 * sizes.kept + 6 * self.n_hidden) + 6 * n_parameters
        if self.solver == "backprop":
            gram = sizes.train**2 if self._is_wide(sizes.train, sizes.kept) else 0
            return Memory(common + gram)
        n_residuals = sizes.train * self.n_outputs
        side = min(n_residuals, n_parameters) + 32
        by_layers = 3 * self.n_hidden * (1 + self.n_outputs)
        return Memory(common + n_residuals * (3 * side + by_layers) + side**2)

    def _is_wide(self, n_train: int, n_kept: int) -> bool:
        """Whether one product with the trials' Gram matrix is cheaper than two with the inputs."""
        return self.optimizer is None and n_train < 2 * n_kept

    def _train(self, start: Layers, examples: Examples, decay: Float[Array, ""]) -> Layers:
        if self.solver == "lm":
            return levenberg_marquardt.train(start, examples, decay, self.epochs)
        import optax

        optimizer = self.optimizer or optax.sgd(self.learning_rate, self.momentum)
        is_wide = self._is_wide(self.n_train, self.n_kept)
        train = backprop.train_among_trials if is_wide else backprop.train
        return train(start, examples, decay, optimizer, self.epochs)
