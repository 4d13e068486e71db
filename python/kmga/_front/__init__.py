"""The result of a run with several objectives: the front, its summary and its picture."""
