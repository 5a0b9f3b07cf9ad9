"""What users state, and its checks."""
