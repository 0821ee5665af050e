name: origin-bias
description: "Every algorithm on the classic functions, with the minimum where it is published and moved."
problems:
  - classic:f1
  - classic:f2
  - classic:f3
  - classic:f4
  - classic:f5
  - classic:f6
  - classic:f7
  - classic:f9
  - classic:f10
  - classic:f11
  - classic:f12
  - classic:f13
  - classic-shifted
dims: [30]
runs: 10
budget: 100000
seed: 1
solvers:
  mla: {algorithms: [mla]}
  mlo: {algorithms: [mlo]}
  gbuo: {algorithms: [gbuo]}
  gbuo-centroid: {algorithms: [{name: gbuo, origin: centroid}]}
  smo: {algorithms: [smo]}
  lshade: {algorithms: [lshade]}
  lsrtde: {algorithms: [lsrtde]}
  cmaes: {algorithms: [cmaes]}
  portfolio: {}
