"""What each command does. `experiments.cli` imports these only when it needs them, so that help is quick."""
