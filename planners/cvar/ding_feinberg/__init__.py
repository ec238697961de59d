"""The Ding-Feinberg decomposition: Algorithm CVaR of "Sequential Optimization of CVaR"."""
