plan_version: 2
study: {id: SIM01, title: Simulated lung cancer trial with crossover at progression}
seed: 1
trial:
  adsl: adsl.csv
  adtte: adtte.csv
  longitudinal: adqs.csv
  population: ITTFL = "Y"
  endpoint: OS
  arms: {variable: TRT01P, control: Control, experimental: Experimental}
  derive:
    SIZE: {small: SLDBL < 80, large: SLDBL >= 80}
  progression: {date: PDDT}
  switch: {date: TR02SDT}
  cutoff: {date: DCUTDT}
external:
  adsl: ext_adsl.csv
  adtte: ext_adtte.csv
  endpoint: OS
  progression: {date: PDDT}
estimands:
  interim: {label: Interim cut, cut_at: 2023-06-30}
defaults:
  strata: [SEX]
  variant: refined
report: {time_unit: months, landmarks: [12], footer: {left: "{study}"}}
stress: {fitter_switch: 3}
analyses:
  - {id: itt, method: itt, role: main, subgroups: [SIZE]}
  - {id: look, method: itt, estimand: interim, sides: 1, alpha: 0.025}
  - {id: rpsftm, method: rpsftm, bootstrap: 20, extrapolate: {horizon: 240, times: [60], distributions: [weibull, spline1]}}
  - {id: tse, method: tse, confounders: [ECOG], bootstrap: 20}
  - {id: tvw, method: tvw, balance: [SLDBL]}
