plan_version: 1
study: {id: TWOWAY, title: "The same trial, taking only the controls' switches"}
seed: 1
trial:
  adsl: adsl.csv
  adtte: adtte.csv
  endpoint: OS
  arms: {variable: TRT01P, control: Standard, experimental: New}
  progression: {time: PDDY}
  switch: {time: XOCDY}
  cutoff: {time: CUTDY}
external:
  adsl: ext_adsl.csv
  adtte: ext_adtte.csv
  endpoint: OS
  progression: {time: PDDY}
defaults:
  variant: refined
  strata: [SEX]
  balance: [SEX, SIZE]
  imputations: 400
analyses:
  - {id: tvw_refined, method: tvw}
  - {id: progressors_refined, method: tvw, replace: progressors}
  - {id: wrsi_refined, method: wrsi}
  - {id: wkmi_refined, method: wkmi}
