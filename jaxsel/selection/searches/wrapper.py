"""What the searches share that score candidates with the classifier: a stage for each size, with
its genome, its budget and its cost."""

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, TypeAlias

import numpy as np

from jaxsel.base.checks import InputError, number, whole_number
from jaxsel.base.pytrees import whole
from jaxsel.classifiers.base import Trainer
from jaxsel.classifiers.settings import positive
from jaxsel.gradients.descent import Descent
from jaxsel.optimizers import Gradient, Random
from jaxsel.representations.base import Descended, Start
from jaxsel.runtime.programs import Effort
from jaxsel.search.constraints import Constraints, make_genome
from jaxsel.search.criteria import SMOOTH
from jaxsel.search.genome import Genome
from jaxsel.search.hyperparameters import checked_hyperparameters
from jaxsel.search.kernel import Training, effort_for
from jaxsel.search.objective import COST_STEP, SubsetObjective
from jaxsel.search.ranked_genome import RankedGenome
from jaxsel.search.stopping import UNLIMITED, Budget, Limits, make_limits
from jaxsel.selection.plan import Plan, Stage, constraints_of
from jaxsel.selection.searches.base import Search, SearchProblem, sizes_of
from jaxsel.selection.settings import Settings
from jaxsel.selection.sizes import is_automatic
from jaxsel.selection.subsets import RunWeights, Subsets

# Makes the plan's genome, with these changes to the constraints.
GenomeMaker: TypeAlias = Callable[..., Genome]

DEFAULT_EVALUATIONS, _DEFAULT_PER_SIZE, _AFTER_DESCENT = 2000, 500, 300
_LEAST_ERROR_WEIGHT = 0.01


def gain_by_chance(plan: Plan, genome: Genome) -> np.float32:
    """Return the price of one change to a subset, in the units of the squared error's criterion.

    Among p useless features the best lowers the summed squared error by about 2 ln p (Foster and
    George 1994). An exchange, which is two changes, must gain more than that.
    """
    n_trials = plan.task.shape.n_effective
    return np.float32(math.log(max(genome.n_groups, 2)) / (plan.error_scale * n_trials))


def _price_after_descent(plan: Plan, genome: Genome) -> np.float32:
    """Return the price of one change to a descent's subset.

    An exchange alters about one prediction in seven, so by chance the best of a hundred gains about
    1 / sqrt(n) in the accuracy on n trials.
    """
    if plan.task.resolved.criterion in SMOOTH:
        return gain_by_chance(plan, genome)
    return np.float32(0.5 / math.sqrt(plan.task.shape.n_validated))


class Wrapper(Search):
    """A search that scores its candidates with the classifier, on the inner folds."""

    is_wrapper: ClassVar[bool] = True

    def n_scored_at_once(self, genome: Genome) -> int:
        """Return how many candidates the classifier scores in one call."""
        return 1

    def planned(self, plan: Plan) -> Plan:
        classes = plan.task.classes.tolist()
        tuned = checked_hyperparameters(plan.task.settings.tune, plan.classifier, classes)
        tops = {setting.name: setting.as_setting(setting.high) for setting in tuned}
        widest = plan.classifier.replace(**tops).trainer(classes) if tuned else plan.trainer
        plan = plan._replace(tuned=tuned + plan.representation.own_genes, widest_trainer=widest)
        plan, genomes = self._with_descent(*self._with_genomes(plan))
        stages = [self._stage(plan, genome, widest, len(genomes)) for genome in genomes]
        if plan.sizes is not None and (budget := _budget(plan).max_evaluations) is not None:
            stages = self.sharing(stages, budget)
        return plan._replace(stages=tuple(stages))

    def run(self, problem: SearchProblem, starts: Sequence[Start | None]) -> list[Subsets]:
        """Descend if the plan says so, and search from there."""
        plan, descended = problem.plan, None
        genomes = [stage.genome for stage in plan.stages]
        at_start = list(map(_features_of, genomes, starts))
        if plan.descent is not None:
            training = problem.training_set
            descended = plan.representation.descend(training, genomes, starts, plan.descent)
        found = self.searched(problem, starts if descended is None else descended.starts)
        for place, subsets in enumerate(found):
            stage = 0 if plan.has_front else place  # One search finds all points of a front.
            found[place] = subsets._replace(start=at_start[stage])
            if descended is not None and stage == 0:
                found[place] = _after(descended, plan.descent_evaluations, found[place])
        return found

    @abstractmethod
    def searched(self, problem: SearchProblem, starts: Sequence[Start | None]) -> list[Subsets]:
        """Do the rest of `run`, from the design's starts or from those of the descent."""

    def wanted_descent(self, plan: Plan) -> Gradient | None:
        """Return the settings of the descent with which it begins, if it does."""
        return None

    def affordable_steps(self, plan: Plan, genomes: Sequence[Genome], cost: int) -> int | None:
        """Return how many steps of this cost the user's limits leave for the descent."""
        return None

    def at_sizes(
        self, plan: Plan, sizes: list[int], genome: GenomeMaker
    ) -> tuple[Plan, list[Genome]]:
        """Return the plan with these sizes to compare, and a genome for each."""
        genomes = []
        for size in sizes:
            is_given_size = size == plan.allowed.start_size
            start = plan.task.settings.initial_features if is_given_size else None
            if plan.task.resolved.genome == "indices" or self.compiles_each_size:
                genomes.append(genome(min_features=size, max_features=size, initial_features=start))
            else:  # With the size traced, all of them share a compilation.
                wide = genome(min_features=sizes[0], max_features=sizes[-1], initial_features=start)
                genomes.append(dataclasses.replace(wide, n_on=np.int32(size - wide.n_required)))
        return plan._replace(sizes=sizes), genomes

    @property
    def compiles_each_size(self) -> bool:
        """Whether a genome's size must be known when it is compiled."""
        return False

    def alone(self, plan: Plan, genome: Genome) -> tuple[Plan, Genome]:
        """Return the plan and the genome of a search that is given no sizes to compare."""
        return plan, genome

    def limits(self, budget: Budget, genome: Genome, default: int) -> Limits:
        """Check the budget of one stage."""
        return make_limits(budget, Random(), genome, self.n_scored_at_once(genome), default)

    def sharing(self, stages: list[Stage], max_evaluations: int) -> list[Stage]:
        """Divide a budget among the sizes. One that leaves nothing to choose takes a single one."""
        whole_number("max_evaluations, with one for each size,", max_evaluations, len(stages))
        is_open = [not stage.genome.is_settled for stage in stages]
        total = np.asarray(stages[0].limits.evaluations).item()
        share, rest = divmod(total - is_open.count(False), max(sum(is_open), 1))
        budgets = np.int32(share + (np.cumsum(is_open) <= rest))
        return [
            stage._replace(limits=stage.limits._replace(evaluations=budget))
            for stage, budget in zip(stages, np.asarray(budgets), strict=True)
        ]

    def size_price(self, plan: Plan, genome: Genome) -> np.float32:
        """Return what each kept group adds to the cost."""
        penalty = number("size_penalty", plan.task.settings.size_penalty, at_least=0)
        return np.float32(penalty / len(plan.allowed.is_required))

    def needs_start(self, plan: Plan, genome: Genome) -> bool:
        """Whether the design is to find this genome a start."""
        return plan.task.resolved.takes_start and plan.has_start(genome) and not genome.is_settled

    def _with_genomes(self, plan: Plan) -> tuple[Plan, list[Genome]]:
        task, kind = plan.task, plan.task.resolved.genome
        if task.resolved.keeps_all and not plan.tuned:  # Nothing is left to search.
            n_features = task.shape.trial[0]
            return plan, [make_genome("mask", Constraints(n_features, n_features), n_features)]

        def genome(**changes: object) -> Genome:
            constraints = constraints_of(task)._replace(**changes)  # type: ignore[arg-type]
            n_features = task.shape.trial[0]
            plain = make_genome(kind, constraints, n_features, task.feature_names, plan.tuned)
            return plan.representation.genome(plain)

        has_own_size = kind in ("fixed", "indices") and is_automatic(task.settings.sizes)
        if task.settings.sizes is None or has_own_size:
            # Where all features are kept, the required ones are among them.
            only = genome(keep_features=None) if task.resolved.keeps_all else genome()
            plan, only = self.alone(plan, only)
            return plan, [only]
        if kind == "fixed":
            raise InputError("genome='fixed' keeps one subset, so it cannot try other sizes")
        return self.at_sizes(plan, sizes_of(plan) or [], genome)

    def _with_descent(self, plan: Plan, genomes: list[Genome]) -> tuple[Plan, list[Genome]]:
        wanted, representation = self.wanted_descent(plan), plan.representation
        if wanted is None or all(genome.is_settled for genome in genomes):
            return plan, genomes
        steps, rate = representation.usual_descent
        if wanted.steps is not None:
            steps = whole("steps", wanted.steps)
        if wanted.learning_rate is not None:
            rate = positive("learning_rate", wanted.learning_rate)
        ranked = list(map(representation.for_descent, genomes))
        cost = representation.count_descents(genomes) * (
            representation.step_cost(plan.classifier) or 0
        )
        if cost and (affordable := self.affordable_steps(plan, ranked, cost)) is not None:
            steps = min(steps, np.int32(min(affordable, UNLIMITED)))
        if not cost or steps < 1:
            return plan, genomes
        descent = Descent(steps, rate)
        return plan._replace(descent=descent, descent_evaluations=int(steps) * cost), ranked

    def _stage(self, plan: Plan, genome: Genome, trainer: Trainer, n_stages: int) -> Stage:
        shape, settings, representation = plan.task.shape, plan.task.settings, plan.representation
        room = shape.room_for(genome.most_features(shape.sizes.bands))
        trainer = representation.search_trainer(trainer, genome, room)
        default = DEFAULT_EVALUATIONS if n_stages == 1 else _DEFAULT_PER_SIZE
        if plan.descent is not None and not settings.tune:
            default = min(default, _AFTER_DESCENT)
        affordable = representation.affordable_evaluations(trainer, room.trials, shape.n_folds)
        if affordable is not None:
            default = min(default, affordable)
        limits = self.limits(_budget(plan), genome, default)
        n_at_once = self.n_scored_at_once(genome)
        training = Training.of(trainer, room, n_at_once, shape.n_folds, settings.memory_mb)
        # A default search with light fits stops early, and takes less time than compiling it.
        is_brief = representation.has_light_fits and plan.task.resolved.is_default_search
        objective = SubsetObjective(
            training,
            self.size_price(plan, genome),
            plan.criterion,
            error_weight=_error_weight(settings),
            effort=Effort.LOW if is_brief else effort_for(training.trainer),
        )
        stage = Stage(genome, objective, limits, n_at_once, self.needs_start(plan, genome))
        trades_size = bool(objective.cost_per_group) or plan.has_front
        is_trusted = representation.trusts_start or (plan.trusts_start and not trades_size)
        if isinstance(genome, RankedGenome):
            return stage.with_objective(cost_per_change=_price_after_descent(plan, genome))
        if stage.needs_start and is_trusted:
            return stage.with_objective(cost_per_change=gain_by_chance(plan, genome))
        return stage


def _features_of(genome: Genome, start: Start | None) -> RunWeights | None:
    """Return the features that a start has on."""
    if start is None:
        return None
    is_on = np.zeros((len(start), genome.n_groups + 1))
    is_on[:, : genome.n_groups] = 1
    is_on[:, : genome.encoding.n_items] = start[:, : genome.encoding.n_items] > 0
    return is_on[:, np.minimum(genome.group_of_feature, genome.n_groups)]


def _after(descended: Descended, n_evaluations: int, subsets: Subsets) -> Subsets:
    """Add what a descent has learned and spent to the search that followed it."""
    history = subsets.history | {"evaluations": subsets.history["evaluations"] + n_evaluations}
    return subsets._replace(
        n_evaluations=subsets.n_evaluations + n_evaluations,
        n_unconverged=subsets.n_unconverged + descended.n_diverged,
        history=history,
        gates=descended.gates,
    )


def _budget(plan: Plan) -> Budget:
    """Return what the user's limits leave after the descent."""
    settings, evaluations = plan.task.settings, plan.task.settings.max_evaluations
    target = settings.target_score
    return Budget(
        evaluations - plan.descent_evaluations if evaluations and plan.descent else evaluations,
        settings.max_generations,
        settings.patience,
        None if target is None else 1 - number("target_score", target) + COST_STEP,
        settings.max_seconds,
    )


def _error_weight(settings: Settings) -> np.float32 | None:
    weight = number("error_weight", settings.error_weight, at_least=_LEAST_ERROR_WEIGHT, at_most=1)
    if weight == 1:
        return None
    if not settings.size_penalty:
        raise InputError("error_weight weighs the error against a size_penalty, so set that too")
    return np.float32(weight)
