"""Calibrate a final model's probabilities, by the held-out decisions of the outer folds."""

from dataclasses import replace

from jaxsel.base.columns import Columns
from jaxsel.models.trained import TrainedModel
from jaxsel.transforms.probabilities import Calibrator, fit_calibrator

NOT_CALIBRATED = "Its probabilities are not calibrated, since no trials were held out."


def with_probabilities(
    model: TrainedModel, predictions: Columns, is_weighted: bool
) -> TrainedModel:
    """Return the model with its calibrators. All of these trials are among its training trials.

    A cohort's model has three: as it is, for a person who was only aligned, and for one who gave
    labels too.
    """
    if model.has_target:
        return model

    def fitted(column: str) -> Calibrator:
        if column not in predictions:
            return Calibrator()
        return fit_calibrator(predictions[column].T, predictions["true"], is_weighted)

    if model.prior is None:
        return replace(model, predictor=model.predictor._replace(calibrator=fitted("decisions")))
    prior = model.prior._replace(
        unlabelled_calibrator=fitted("uncalibrated"), labelled_calibrator=fitted("decisions")
    )
    predictor = model.predictor._replace(calibrator=fitted("unaligned"))
    return replace(model, predictor=predictor, prior=prior)
