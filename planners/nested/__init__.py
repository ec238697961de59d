"""CVaR applied at every step."""
