# islands run examples/comparison.yaml
name: comparison
description: An algorithm of your own, SciPy's annealing, two classic rivals and the default search, on CEC 2022.
problems: cec2022
dims: 10
runs: 5
budget: 20000   # without this line, it is the competition's 200,000
seed: 1
solvers:
  climb: {function: rivals.py:climb, options: {children: 20}}
  anneal: {function: rivals.py:anneal}
  de: {}
  pso: {}
  portfolio: {}
