"""The steps of the wolves, the whales and the hawks in plain NumPy, a member at a time.

Each returns what the state should hold, and how many candidates it scored.
"""

import math

import numpy as np

from jaxsel.optimizers.draws import normal, split
from tests.optimizers.reference_steps import draw


def gwo(settings, key, state, cost, progress):
    a = settings.reach * (1 - progress)
    r1, r2 = draw(key, 2, 3, *state.genes.shape)
    known, genes = list(zip(state.leader_costs, state.leaders, strict=True)), []
    for i, x in enumerate(state.genes):
        pulls = [
            leader - (2 * a * r1[k, i] - a) * abs(2 * r2[k, i] * leader - x)
            for k, leader in enumerate(state.leaders)
        ]
        genes.append(np.clip(sum(pulls) / 3, 0, 1))
        known.append((cost(genes[-1]), genes[-1]))
    leaders = [x for _, x in sorted(known, key=lambda pair: pair[0])[:3]]
    return {"genes": genes, "leaders": leaders}, len(genes)


def _with_best(state, genes, cost):
    best = min([state.best[0], *genes], key=cost)
    return {"genes": genes, "costs": cost(genes), "best": [best], "best_cost": cost(best)}


def woa(settings, key, state, cost, progress):
    a, best, genes = settings.reach * (1 - progress), state.best[0], []
    gene_key, whale_key = split(key)
    r1, r2 = draw(gene_key, 2, *state.genes.shape)
    for i, (p, u, pick) in enumerate(draw(whale_key, 3, len(state.genes)).T):
        x, other, turn = state.genes[i], state.genes[int(pick * len(state.genes))], 2 * u - 1
        new = abs(best - x) * np.exp(settings.spiral * turn) * np.cos(2 * np.pi * turn) + best
        for j in range(len(x) * int(p < 0.5)):
            A, C = 2 * a * r1[i, j] - a, 2 * r2[i, j]
            target = best[j] if abs(A) < 1 else other[j]
            new[j] = target - A * abs(C * target - x[j])
        genes.append(np.clip(new, 0, 1))
    return _with_best(state, genes, cost), len(genes)


def hho(settings, key, state, cost, progress):
    move_key, size_key, flight_key = split(key, 3)
    genes, rabbit, mean = state.genes.copy(), state.best[0], state.genes.mean(axis=0)
    if state.is_second:
        sigma = (math.gamma(2.5) * math.sin(0.75 * np.pi) / (math.gamma(1.25) * 1.5 * 2**0.25)) ** (
            2 / 3
        )
        u, v = np.float64(normal(flight_key, 2, *genes.shape))
        flights = draw(size_key, *genes.shape) * settings.flight * u * sigma / abs(v) ** (2 / 3)
        for i in np.flatnonzero(state.has_missed):
            if cost(z := np.clip(state.dives[i] + flights[i], 0, 1)) < state.costs[i]:
                genes[i] = z
        return _with_best(state, genes, cost), state.has_missed.sum()
    missed = np.zeros(len(genes), bool)
    for i, (start, r, r1, r2, r5, pick) in enumerate(draw(move_key, 6, len(genes)).T):
        x, E, J = state.genes[i], 2 * (2 * start - 1) * (1 - progress), 2 * (1 - r5)
        if abs(E) >= 1:
            other = state.genes[int(pick * len(genes))]
            new = other - r1 * abs(other - 2 * r2 * x) if r >= 0.5 else rabbit - mean - r1 * r2
        elif r >= 0.5 and abs(E) >= 0.5:
            new = (rabbit - x) - E * abs(J * rabbit - x)
        elif r >= 0.5:
            new = rabbit - E * abs(rabbit - x)
        else:
            new = rabbit - E * abs(J * rabbit - (x if abs(E) >= 0.5 else mean))
            missed[i] = cost(np.clip(new, 0, 1)) >= state.costs[i]
        genes[i] = x if missed[i] else np.clip(new, 0, 1)
    return _with_best(state, genes, cost) | {"has_missed": missed}, len(genes)
