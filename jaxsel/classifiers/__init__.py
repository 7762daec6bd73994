"""Models that train under `vmap`, a whole population and all folds at once."""

from jaxsel.classifiers.bank_ridge import BankPlanes, BankRidge
from jaxsel.classifiers.bank_vectors import Reference, View
from jaxsel.classifiers.base import Classifier
from jaxsel.classifiers.csp_lda import CSPLDA, FilterBank
from jaxsel.classifiers.flicker import CCA, TRCA
from jaxsel.classifiers.flicker_fit import FlickerScores, Lights
from jaxsel.classifiers.flicker_scores import Templates
from jaxsel.classifiers.kernel_svm import KernelSVM, SupportVectors
from jaxsel.classifiers.kernels import Kernel
from jaxsel.classifiers.knn import KNN, NearestMean, Neighbours
from jaxsel.classifiers.lda import LDA, Discriminants
from jaxsel.classifiers.linear_svm import Hyperplanes, LinearSVM, VotingHyperplanes
from jaxsel.classifiers.mlp import MLP
from jaxsel.classifiers.network import Layers, Network, Units
from jaxsel.classifiers.pnn import PNN, Parzen
from jaxsel.classifiers.ridge import Ridge
from jaxsel.classifiers.subset import Subset
from jaxsel.classifiers.tangent_ridge import TangentPlanes, TangentRidge

__all__ = [
    "CCA",
    "CSPLDA",
    "KNN",
    "LDA",
    "MLP",
    "PNN",
    "TRCA",
    "BankRidge",
    "KernelSVM",
    "LinearSVM",
    "Ridge",
    "TangentRidge",
]

BY_NAME: dict[str, Classifier] = {
    "linear-svm": LinearSVM(),
    "poly-svm": KernelSVM("poly"),
    "rbf-svm": KernelSVM("rbf"),
    "mlp": MLP(),
    "mlp-lm": MLP(solver="lm"),
    "pnn": PNN(),
    "lda": LDA(),
    "knn": KNN(),
    "csp-lda": CSPLDA(),
    "ridge": Ridge(),
    "tangent-ridge": TangentRidge(),
    "bank-ridge": BankRidge(),
    "cca": CCA(),
    "trca": TRCA(),
}
# What a saved model may be built of. Their names and fields are part of the model file's format.
MODEL_PARTS = (
    BankPlanes,
    Discriminants,
    FilterBank,
    FlickerScores,
    Hyperplanes,
    Kernel,
    Layers,
    Lights,
    NearestMean,
    Neighbours,
    Network,
    Parzen,
    Reference,
    Subset,
    SupportVectors,
    TangentPlanes,
    Templates,
    Units,
    View,
    VotingHyperplanes,
)
