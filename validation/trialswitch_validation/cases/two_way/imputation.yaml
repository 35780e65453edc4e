plan_version: 1
study: {id: TWOWAY, title: Simulated trial in which both arms switch}
seed: 1
trial:
  adsl: adsl.csv
  adtte: adtte.csv
  endpoint: OS
  arms: {variable: TRT01P, control: Standard, experimental: New}
  progression: {time: PDDY}
  switch: {time: XODY, arms: both}
  cutoff: {time: CUTDY}
defaults:
  variant: refined
  strata: [SEX]
  balance: [SEX, SIZE]
  imputations: 400
analyses:
  - {id: rsi_refined, method: rsi}
  - {id: kmi_refined, method: kmi}
