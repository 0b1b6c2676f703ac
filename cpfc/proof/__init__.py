"""Step 5: the verifier, certificates and their checker."""
