"""scikit-learn's estimator checks on the default search, which compiles for each of their shapes."""

from sklearn.utils.estimator_checks import check_estimator

import jaxsel

if __name__ == "__main__":
    # Some of their data sets have too few trials of a class for five folds.
    results = check_estimator(jaxsel.Selector(population=6, max_evaluations=12, cv=2))
    print(f"{sum(each['status'] == 'passed' for each in results)} of {len(results)} passed")
