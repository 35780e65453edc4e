# Three matched pairs. Halving C3's time after the switch moves that death from day 220 to day 120, before E3's.
# The experimental subject then dies first in one pair and the control subject in two, so the hazard ratio is 1/2,
# with variance 1/1 + 1/2.
plan_version: 1
study: {id: PAIRS, title: Three matched pairs}
trial:
  adsl: adsl.csv
  adtte: adtte.csv
  endpoint: OS
  arms: {variable: TRT01P, control: C, experimental: E}
  switch: {time: XODY}
analyses:
  - {id: halved, method: known_effect, time_ratio: 2, recensor: false, strata: [PAIR]}
