"""The `models` folder of an output folder: each subject's final model."""

from pathlib import Path

from jaxsel.base.checks import InputError, listed, located, look_up
from jaxsel.models.trained import TrainedModel, load_model
from jaxsel.results.folder import MODELS, saved_models


def describe_model(path: Path) -> list[str]:
    """Return the lines that `jaxsel info` prints for a model file."""
    model = load_model(path)
    kept = model.kept_names
    what = f"the classes {listed(model.classes, 30)}"
    if model.has_target:
        what = f"the continuous target {model.origin.get('target', '')}".rstrip()
    lines = [
        f"{path}: a model of {what}",
        f"It keeps {len(kept)} of {len(model.weights)} features: {listed(kept)}",
    ]
    if model.prior is not None:
        if own := model.origin.get("calibration"):
            state = f"calibrated on {own['trials']} trials, {own['labelled']} with a label"
        else:
            state = "not yet calibrated"
        lines.append(f"It is a cohort's, {state}")
    for key in (
        "subject",
        "optimizer",
        "classifier",
        "held_out",
        "balanced_accuracy",
        "correlation",
        "rmse",
    ):
        if (value := model.origin.get(key)) is not None:
            lines.append(f"{key}: {value}")
    return lines + [f"Warning: {caveat}" for caveat in model.origin.get("caveats", ())]


def find_model(path: Path, subject: str | None) -> TrainedModel:
    """Load a model file, or a subject's model from an output folder."""
    if not path.is_dir():
        return load_model(path)
    models = [
        load_model(each) for each in saved_models(path.parent if path.name == MODELS else path)
    ]
    by_subject = {str(model.origin.get("subject")): model for model in models}
    with located(path):
        if not models:
            raise InputError("this folder holds no model; `jaxsel select` writes them")
        if len(by_subject) < len(models):
            raise InputError(f"a subject has several models here; give a file in {MODELS}/")
        if subject is None and len(models) > 1:
            raise InputError(f"choose a model with --subject: {listed(by_subject)}")
        is_only = subject is None or (len(models) == 1 and models[0].prior is not None)
        return models[0] if is_only else look_up("subject", subject, by_subject)
