# Each world changes this design, in which 55% of controls switch after progression, at random.
design: {design: illness_death, n: 800, p_switch: 0.55, switch_window: 1.5, worsened_switching: 1}
worlds:
  prompt switching: {}
  no effect: {time_ratio: 1}
  long waits: {switch_window: 6.5, p_switch: 0.7}
  switching before progression: {early_switching: 0.7, p_switch: 0.3}
  switching at progression: {switch_window: 0}
  switching by a measured marker: {switch_window: 6.5, p_switch: 0.8, worsened_switching: 0.2, worsened_pace: 3}
  nearly all switch: {p_switch: 0.95, switch_window: 0.5}
  a sicker cohort: {external_pace: 1.4}
  worse later care: {external_later_care: 0.6}
  rarer scans in the cohort: {external_scan: 84}
  a briefly followed cohort: {external_duration: 16}
  a small cohort: {n_external: 40}
defaults:
  strata: [SEX]
  denominator: [SLDBL]
  confounders: [SLDBL]
  balance: [SEX, SLDBL]
  imputations: 10
  bootstrap: 0
analyses:
  censor_switchers: {method: censor_switchers}
  rpsftm: {method: rpsftm}
  ipe: {method: ipe}
  ec_treated: {method: ec_treated}
  ipcw: {method: ipcw}
  msm: {method: msm}
  tse: {method: tse, bootstrap: 10}
  kmi: {method: kmi}
  tvw: {method: tvw}
  refined ipcw: {method: ipcw, variant: refined}
  refined logistic ipcw: {method: ipcw, variant: refined, model: logistic}
  refined msm: {method: msm, variant: refined}
  refined tse: {method: tse, variant: refined}
  refined tse_gest: {method: tse_gest, variant: refined}
  refined kmi: {method: kmi, variant: refined}
  refined wkmi: {method: wkmi, variant: refined}
  refined tvw: {method: tvw, variant: refined}
  refined tvw of progressors: {method: tvw, variant: refined, replace: progressors}
  refined ipcw with the marker: {method: ipcw, variant: refined, denominator: [SLDBL, ECOG]}
  refined msm with the marker: {method: msm, variant: refined, denominator: [SLDBL, ECOG]}
  refined tse_gest with the marker: {method: tse_gest, variant: refined, confounders: [SLDBL, ECOG]}
recovered:
  switching by a measured marker: [refined ipcw with the marker, refined msm with the marker, refined tse_gest with the marker]
  no effect: &sound
    - rpsftm
    - ipe
    - ec_treated
    - refined ipcw
    - refined logistic ipcw
    - refined msm
    - refined tse
    - refined tse_gest
    - refined kmi
    - refined wkmi
    - refined tvw
    - refined tvw of progressors
  long waits: *sound
  switching before progression: *sound
  switching at progression: [tse, refined ipcw, refined msm, refined tse, refined tse_gest, refined kmi]
  nearly all switch: [rpsftm, refined tvw]
# Words that the warning must have.
warned:
  no effect:
    censor_switchers: come after progression
    ipcw: come after progression
    msm: come after progression
    tvw: "variant: refined"
  long waits: {tse: died between progression and switching}
  switching before progression: {kmi: before any recorded progression, tvw: before any recorded progression}
  nearly all switch: {refined ipcw: Positivity, refined tse: Positivity, refined kmi: Positivity}
  a sicker cohort: {ec_treated: (drift), refined tvw: (drift)}
  worse later care: {ec_treated: Survival after progression is, refined tvw: Survival after progression is}
  rarer scans in the cohort: {refined tvw: the external cohort}
  a briefly followed cohort: {ec_treated: median follow-up, refined tvw: median follow-up}
  a small cohort: {ec_treated: Too few external controls, refined wkmi: Too few external controls}
quiet:
  prompt switching: [rpsftm, ec_treated, refined ipcw, refined msm, refined tvw]
  switching at progression: [tse]
stressed: [refined ipcw, refined tse, refined tvw]
