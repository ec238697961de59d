"""What is to be optimised: small frozen values, and the distributions that they apply to."""
