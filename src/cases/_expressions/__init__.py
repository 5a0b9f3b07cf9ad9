"""The expression language of case files. Text is parsed into a checked tree and is never executed."""
