"""What a run's evaluations show: a summary, optima, importance, uncertainty, plots and a report."""
