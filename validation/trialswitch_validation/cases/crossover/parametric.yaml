plan_version: 2
study: {id: XO301, title: Simulated lung cancer trial with crossover at progression}
trial:
  adsl: adsl.csv
  adtte: adtte.csv
  population: {ITTFL: "Y"}
  endpoint: OS
  arms: {variable: TRT01P, control: Chemotherapy, experimental: Experimental}
report: {time_unit: months}
analyses:
  - {id: itt, method: itt, extrapolate: {horizon: 240, times: [60], distributions: [weibull, spline3]}}
