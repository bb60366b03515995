"""Inputs to jobs to results. Planning and freshness import nothing heavy; `work` and what it calls do."""
