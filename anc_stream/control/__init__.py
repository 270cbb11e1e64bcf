"""Only what a real controller holds: weights, how they learn, and safeguards."""
