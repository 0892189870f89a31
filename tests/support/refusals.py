"""What some of `samples.FAMILIES` cannot give, in the words with which they refuse it."""

import pytest

import statsmodels_ma as sma

NO_UNITS = "needs independent units, and crossed groups leave none"
NO_DISTRIBUTION = "needs the response's distribution, of which a quantile regression gives one"


def refused(words):
    return pytest.raises(sma.ModelAveragingError, match=words)
