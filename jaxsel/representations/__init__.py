"""The forms that trials can have: a table of features, covariances, or a bank."""

from jaxsel.representations.bank import BankRepresentation
from jaxsel.representations.bank_trials import BankTrials
from jaxsel.representations.base import Representation, representation_named
from jaxsel.representations.covariances import CovarianceRepresentation
from jaxsel.representations.flicker import FlickerRepresentation
from jaxsel.representations.table import TABLE, TableRepresentation

__all__ = [
    "TABLE",
    "BankRepresentation",
    "BankTrials",
    "CovarianceRepresentation",
    "FlickerRepresentation",
    "Representation",
    "TableRepresentation",
    "representation_named",
]
