plan_version: 2
study: {id: SIM01, title: Simulated lung cancer trial with crossover at progression}
seed: 1
trial:
  adsl: adsl.csv
  adtte: adtte.csv
  longitudinal: adqs.csv
  population: ITTFL = "Y" & 18 <= AGE < 100
  endpoint: OS
  arms: {variable: TRT01P, control: Control, experimental: Experimental}
  derive:
    SIZE: {small: SLDBL < 80, large: SLDBL >= 80}
  progression: {date: PDDT}
  switch: {date: TR02SDT}
  cutoff: {date: DCUTDT}
  exposure: {dataset: adex.csv, start: ASTDT, end: AENDT}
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
analyses:
  - {id: itt, method: itt, role: main, subgroups: [SIZE]}
  - {id: look, method: itt, estimand: interim, sides: 1, alpha: 0.025}
  - id: rpsftm
    method: rpsftm
    exposure: on_treatment
    lag: 30
    bootstrap: 20
    vary: {recensor: [false]}
    # The life table is made up.
    extrapolate: {horizon: 240, distributions: [weibull], joint: true, waning: {from: 36, to: 60}, life_table: life-table.csv, discount: 0.035}
  - {id: ipcw, method: ipcw, denominator: [ECOG, log(SLDBL)], dropout: true}
  - {id: tvw, method: tvw, balance: [SLDBL*SLDBL]}
