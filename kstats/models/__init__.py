"""Models and results in the style of statsmodels."""
