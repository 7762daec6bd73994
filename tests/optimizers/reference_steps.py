"""Each optimizer's step in plain NumPy, a member and a gene at a time.

They take the same random numbers as the compiled steps, and share no other code with them.
"""

import numpy as np

from jaxsel.optimizers.draws import coarse_pair, normal, split, uniform


def draw(key, *shape):
    return np.asarray(uniform(key, *shape), dtype=float)


def inside(value, origin):
    return value if 0 <= value <= 1 else (origin + (value > 1)) / 2


def spin_wheel(spin, shares):
    shares = np.asarray(shares, dtype=float) if np.any(shares) else np.ones(len(shares))
    return next(i for i in range(len(shares)) if spin * shares.sum() < shares[: i + 1].sum())


def sigmoid(value):
    return 1 / (1 + np.exp(-value))


def de(settings, key, state, cost, n_switches):
    size, n_genes = state.genes.shape
    genes, costs = state.genes.copy(), state.costs.copy()
    F, best = settings.scale, state.genes[np.argmin(state.costs)]
    for i, row in enumerate(draw(key, size, 4 + n_genes)):
        x, others = state.genes[i], [k for k in range(size) if k != i]
        a, b, c = (state.genes[others.pop(int(u * len(others)))] for u in row[:3])
        donor = a + F * (b - c) if settings.strategy == "rand/1" else x + F * (best - x + a - b)
        trial = x.copy()
        for j in range(n_genes):
            if row[4 + j] < settings.crossover or j == int(row[3] * n_genes):
                trial[j] = inside(donor[j], x[j])
        if cost(trial) <= costs[i]:
            genes[i], costs[i] = trial, cost(trial)
    return {"genes": genes, "costs": costs}


def _fly(state, columns, key, w=0.73, c1=2, c2=1, limit=0.5):
    positions, velocities = state.positions.copy(), state.velocities.copy()
    best = state.genes[np.argmin(state.costs)]
    r1, r2 = map(np.float64, coarse_pair(key, len(positions), len(columns)))
    for i in range(len(positions)):
        for k, j in enumerate(columns):
            x = positions[i, j]
            v = w * velocities[i, j] + c1 * r1[i, k] * (state.genes[i, j] - x)
            v += c2 * r2[i, k] * (best[j] - x)
            positions[i, j] = inside(x + np.clip(v, -limit, limit), x)
            velocities[i, j] = positions[i, j] - x
    return positions, velocities


def _remember(state, positions, velocities, cost):
    genes, costs = state.genes.copy(), state.costs.copy()
    for i, position in enumerate(positions):
        if cost(position) < costs[i]:
            genes[i], costs[i] = position, cost(position)
    return {"genes": genes, "costs": costs, "positions": positions, "velocities": velocities}


def pso(settings, key, state, cost, n_switches):
    constants = settings.inertia, settings.cognitive, settings.social, settings.max_velocity
    return _remember(state, *_fly(state, range(state.genes.shape[1]), key, *constants), cost)


def bpso(settings, key, state, cost, n_switches):
    """Khanesar's rule is written with both of its velocities."""
    bit_key, rest_key = split(key)
    positions, velocities = _fly(state, range(n_switches, state.genes.shape[1]), rest_key)
    best = state.genes[np.argmin(state.costs)]
    limit = settings.max_velocity or np.log(n_switches / 2)
    r1, r2, spins = draw(bit_key, 3, len(positions), n_switches)
    for i, j in np.ndindex(spins.shape):
        x, p, g = (int(gene > 0.5) for gene in (positions[i, j], state.genes[i, j], best[j]))
        d1, d2 = settings.cognitive * r1[i, j], settings.social * r2[i, j]
        kept = (settings.inertia or {"khanesar": 0.7, "kennedy": 1}[settings.rule]) * velocities[
            i, j
        ]
        if settings.rule == "khanesar":
            v = np.clip(kept + (d1 if p else -d1) + (d2 if g else -d2), -limit, limit)
            v0 = np.clip(-kept + (-d1 if p else d1) + (-d2 if g else d2), -limit, limit)
            bit = 1 - x if spins[i, j] < sigmoid(v0 if x else v) else x
        else:
            v = np.clip(kept + d1 * (p - x) + d2 * (g - x), -limit, limit)
            bit = spins[i, j] < sigmoid(v)
        positions[i, j], velocities[i, j] = bit * (0.6 + 0.4 * sigmoid(v)), v
    return _remember(state, positions, velocities, cost)


def _with_elite(state, children, cost):
    children = np.array(children)
    costs = np.array([cost(child) for child in children])
    worst, best = np.argmax(costs), np.argmin(state.costs)
    children[worst], costs[worst] = state.genes[best], state.costs[best]
    return {"genes": children, "costs": costs}


def ga(settings, key, state, cost, n_switches):
    size, n_genes = state.genes.shape
    parent_key, gene_key, noise_key = split(key, 3)
    mixing, mutating = draw(gene_key, 2, size, n_genes)
    noise = np.asarray(normal(noise_key, size, n_genes - n_switches))
    children = []
    for i, (crossing, *picks) in enumerate(draw(parent_key, size, 1 + 2 * settings.tournament)):
        first, second = (
            state.genes[min((int(u * size) for u in rivals), key=lambda k: state.costs[k])]
            for rivals in np.reshape(picks, (2, -1))
        )
        child = (
            np.where(mixing[i] < 0.5, second, first) if crossing < settings.crossover else +first
        )
        for j in range(n_genes):
            mutates = mutating[i, j] < settings.mutations / n_genes
            if j < n_switches:
                child[j] = (child[j] > 0.5) != mutates
            elif mutates:
                child[j] = inside(child[j] + settings.sigma * noise[i, j - n_switches], child[j])
        children.append(child)
    return _with_elite(state, children, cost)


def adaptive_ga(settings, key, state, cost, n_switches):
    size, n_genes = state.genes.shape
    member_key, gene_key, bit_key, noise_key = split(key, 4)
    spins, crossing, cutting, mutating = draw(member_key, 4, size + size % 2)
    redrawing, fresh, shaking = draw(gene_key, 3, size, n_genes - n_switches)
    noise = np.asarray(normal(noise_key, *fresh.shape))
    flipping = draw(bit_key, size, n_switches)
    f = 1 - state.costs
    shares = np.maximum(f, 0) if settings.fitness == "score" else f - f.min()

    def adapted(constant, fitness):
        if fitness < f.mean() or f.max() == f.min():
            return constant
        return constant * (f.max() - fitness) / (f.max() - f.mean())

    children, parents = [], [spin_wheel(spin, shares) for spin in spins]
    for k in range(0, size, 2):
        a, b = state.genes[parents[k]].copy(), state.genes[parents[k + 1]].copy()
        if crossing[k] < adapted(settings.crossover, max(f[parents[k]], f[parents[k + 1]])):
            cut = 1 + int(cutting[k] * (n_genes - 1))
            a, b = np.r_[a[:cut], b[cut:]], np.r_[b[:cut], a[cut:]]
        children += [a, b]
    for i, child in enumerate(children[:size]):
        child[:n_switches] = child[:n_switches] > 0.5
        if mutating[i] >= adapted(settings.mutation, f[parents[i]]):
            continue
        new_bit = 1.0
        for j in np.argsort(flipping[i]):
            if flipping[i, j] < settings.gene_rate:
                child[j], new_bit = (0, new_bit) if child[j] else (new_bit, 0.75)
        for k, j in enumerate(range(n_switches, n_genes)):
            if redrawing[i, k] < settings.gene_rate:
                child[j] = fresh[i, k]
            if shaking[i, k] < settings.gene_rate:
                child[j] = inside(child[j] + settings.sigma * noise[i, k], child[j])
    return _with_elite(state, children[:size], cost)


def _bees(settings, key, state, cost, n_switches, choose):
    """One phase. `choose(key, sources)` gives each bee's F, and the further genes it moves."""
    size, n_genes = state.genes.shape
    scout_key, bee_key, move_key = split(key, 3)
    genes, costs, failures = state.genes.copy(), state.costs.copy(), state.failures.copy()
    spins, partner_draws, gene_draws = draw(bee_key, 3, size)
    if state.phase % 2 == 0:
        sources, tired = list(range(size)), np.argmax(failures)
        if failures[tired] > settings.limit:
            genes[tired] = draw(scout_key, 1, n_genes)[0]
            costs[tired], failures[tired] = cost(genes[tired]), 0
    else:
        fitness = [1 / (1 + c) if c >= 0 else 1 + abs(c) for c in costs]
        sources = [spin_wheel(spin, fitness) for spin in spins]

    before, winners = genes.copy(), {}
    for bee, (source, (F, further)) in enumerate(
        zip(sources, choose(move_key, sources), strict=True)
    ):
        x = before[source]
        other = np.delete(before, source, axis=0)[int(partner_draws[bee] * (size - 1))]
        differs = [j for j in range(n_switches) if (x[j] > 0.5) != (other[j] > 0.5)]
        agrees = [j for j in range(n_switches) if j not in differs]
        eligible = (differs if F < 0 else agrees) + list(range(n_switches, n_genes))
        moving = {eligible[int(gene_draws[bee] * len(eligible))]}
        moving |= {j for j in further if j >= n_switches or (F < 0 and j in differs)}
        trial = np.r_[x[:n_switches] > 0.5, x[n_switches:]]
        for j in moving:
            trial[j] = (
                1 - trial[j] if j < n_switches else inside(x[j] + F * (x[j] - other[j]), x[j])
            )
        failures[source] += 1
        if cost(trial) < costs[source]:
            genes[source], costs[source], winners[source] = trial, cost(trial), bee
    failures[list(winners)] = 0
    return {"genes": genes, "costs": costs, "failures": failures}, winners


def abc(settings, key, state, cost, n_switches):
    def choose(key, sources):
        return [(2 * u - 1, []) for u in draw(key, len(sources), 1)[:, 0]]

    return _bees(settings, key, state, cost, n_switches, choose)[0]


def saabc(settings, key, state, cost, n_switches):
    tried = []

    def choose(key, sources):
        for source, row in zip(
            sources, draw(key, len(sources), 5 + state.genes.shape[1]), strict=True
        ):
            scale = 0.1 + 0.9 * row[2] if row[0] < settings.renewal else state.memory[source, 0]
            rate = row[3] if row[1] < settings.renewal else state.memory[source, 1]
            tried.append((scale, rate))
            yield scale * (2 * row[4] - 1), np.flatnonzero(row[5:] < rate)

    result, winners = _bees(settings, key, state, cost, n_switches, choose)
    memory = state.memory.copy()
    for source, bee in winners.items():
        memory[source] = tried[bee]
    return result | {"memory": memory}


class AbcAsf:
    """Keeps its own record of every phase, so that the ring of counts is checked too."""

    def __init__(self):
        self.phases, self.p = [], np.full(10, 0.1)

    def __call__(self, settings, key, state, cost, n_switches):
        pool, levels = [F / 5 for F in range(-5, 6) if F], []
        np.testing.assert_allclose(state.memory.probabilities, self.p, atol=1e-6)

        def choose(key, sources):
            offset, *order = draw(key, 1 + len(sources))
            evenly = [spin_wheel((offset + k) / len(sources), self.p) for k in range(len(sources))]
            levels.extend(evenly[k] for k in np.argsort(order))
            return [(pool[level], []) for level in levels]

        result, winners = _bees(settings, key, state, cost, n_switches, choose)
        self.phases.append([(level, bee in winners.values()) for bee, level in enumerate(levels)])
        if len(self.phases) % 2 == 0 and len(self.phases) >= 2 * settings.learning_period:
            recent = [
                move for phase in self.phases[-2 * settings.learning_period :] for move in phase
            ]
            rates = [
                np.mean([won for used, won in recent if used == level] or 0) for level in range(10)
            ]
            self.p = (np.array(rates) + 0.01) / (sum(rates) + 0.1)
        return result
