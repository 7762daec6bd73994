"""Whom to cite for the methods that were used."""

from jaxsel.report.results import ResultTables

_ELECTRODES = (
    "Datta, Rakshit, Konar and Nagar. Selecting the Optimal EEG Electrode Positions for a "
    "Cognitive Task using an Artificial Bee Colony with Adaptive Scale Factor Optimization "
    "Algorithm."
)
# By the name of the optimizer's class.
_OF_OPTIMIZER = {
    "LADE": "Bhattacharyya, Sengupta, Chakraborti, Konar and Tibarewala. Automatic Feature "
    "Selection of Motor Imagery EEG Signals using Differential Evolution and Learning Automata.",
    "BPSO": "Akilandeswari and Nasira. Multi-Layer Perceptron Neural Network Classifier with "
    "Binary Particle Swarm Optimization Based Feature Selection for Brain-Computer Interfaces.",
    "AdaptiveGA": "Yang, Ma and Li. Pattern Recognition for Brain-Computer Interfaces by Combining "
    "Support Vector Machine with Adaptive Genetic Algorithm.",
    "ABCASF": _ELECTRODES,
    "GWO": "Mirjalili, Mirjalili and Lewis (2014). Grey Wolf Optimizer.",
    "WOA": "Mirjalili and Lewis (2016). The Whale Optimization Algorithm.",
    "HHO": "Heidari, Mirjalili, Faris, Aljarah, Mafarja and Chen (2019). Harris Hawks "
    "Optimization: Algorithm and Applications.",
    "NSGA2": "Deb, Pratap, Agarwal and Meyarivan (2002). A Fast and Elitist Multiobjective Genetic "
    "Algorithm: NSGA-II.",
    "Evosax": "Lange (2022). evosax: JAX-Based Evolution Strategies.",
    "DE": "Adinehvand, Asadi Ghanbari and Heidari. Mouse control by Independent Component Analysis "
    "and Differential Evolutions.",
}
_RANKS = "Demšar (2006). Statistical Comparisons of Classifiers over Multiple Data Sets."
_ONE_SUBJECT = "Nadeau and Bengio (2003). Inference for the Generalization Error."
_STABILITY = (
    "Nogueira, Sechidis and Brown (2018). On the Stability of Feature Selection Algorithms."
)
_ALWAYS = "The authors of your recordings, and of jaxsel, JAX, MNE-Python, scikit-learn and SciPy."


def citations(results: ResultTables) -> list[str]:
    kinds = results.settings.get("optimizer_kinds", ())
    found = [text for kind, text in _OF_OPTIMIZER.items() if kind in kinds]
    if results.command == "electrodes":
        found.insert(0, _ELECTRODES)
    elif "results" in results.tables:
        if len(results.subjects) == 1:
            found.append(_ONE_SUBJECT)
        elif len(results.methods) > 2:
            found.append(_RANKS)
        if results.selecting_methods:
            found.append(_STABILITY)
    return [*dict.fromkeys(found), _ALWAYS]
