"""Who trains and who is held out: one subject, a cohort, or subjects who share a subset."""

from collections.abc import Mapping
from typing import Any

from jaxsel.selection.designs.base import Design
from jaxsel.selection.designs.cohort.design import CohortDesign
from jaxsel.selection.designs.shared import SharedDesign
from jaxsel.selection.designs.subject import SubjectDesign

DESIGNS: Mapping[str, type[Design[Any]]] = {
    "subject": SubjectDesign,
    "shared": SharedDesign,
    "cohort": CohortDesign,
}
