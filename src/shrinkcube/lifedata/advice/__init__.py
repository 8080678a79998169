"""The shrinkage estimators that apply to a sample, their risks, and which to take. Start with `shrinkage`."""
