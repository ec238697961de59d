"""Algorithm CVaR, from Ding and Feinberg's "Sequential Optimization of CVaR"."""
