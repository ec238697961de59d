"""From sampled returns to a criterion's estimate and confidence interval."""
