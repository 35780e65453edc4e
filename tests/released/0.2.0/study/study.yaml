study_version: 1
design: illness_death
seed: 1
replicates: 12
scenarios: {n: 100, n_external: 100, external_pace: [1, 1.25]}
analyses:
  - {id: itt, method: itt}
  - {id: tvw, method: tvw, variant: refined, balance: SLDBL}
