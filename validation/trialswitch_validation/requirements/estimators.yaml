requirements:
  - id: OQ-01
    risk: high
    text: itt gives R's Cox model, log-rank test, Kaplan-Meier estimates and subgroup results for the trial as randomised.
    estimator: itt
  - id: OQ-02
    risk: high
    text: censor_switchers gives R's results for the trial with switchers censored at the switch, in one arm or both.
    estimator: censor_switchers
  - id: OQ-03
    risk: high
    text: exclude_switchers gives R's results for the trial without its switchers.
    estimator: exclude_switchers
  - id: OQ-04
    risk: high
    text: time_varying_treatment gives R's Cox model with the arm changing at the switch, in one arm or both.
    estimator: time_varying_treatment
  - id: OQ-05
    risk: high
    text: rpsftm gives trtswitch's psi, limits and hazard ratio, and a second implementation's when both arms switch.
    estimator: rpsftm
  - id: OQ-06
    risk: high
    text: ipe gives trtswitch's psi and hazard ratio, with and without recensoring.
    estimator: ipe
  - id: OQ-07
    risk: high
    text: ipcw gives trtswitch's hazard ratio and interval, and a second implementation's when refined, with dropout weights or when both arms switch.
    estimator: ipcw
  - id: OQ-08
    risk: high
    text: msm gives trtswitch's hazard ratio and interval, and a second implementation's when refined or with dropout weights.
    estimator: msm
  - id: OQ-09
    risk: high
    text: tse gives trtswitch's psi and hazard ratio, R's first-stage fit, and a second implementation's when refined, in subgroups or when both arms switch.
    estimator: tse
  - id: OQ-10
    risk: high
    text: tse_gest gives trtswitch's psi and hazard ratio, and a second implementation's when refined.
    estimator: tse_gest
  - id: OQ-11
    risk: high
    text: rsi, published and refined, gives a second implementation's estimate and standard error within Monte Carlo error.
    estimator: rsi
  - id: OQ-12
    risk: high
    text: kmi, published and refined, gives a second implementation's estimate and standard error within Monte Carlo error.
    estimator: kmi
  - id: OQ-13
    risk: high
    text: ec_unweighted gives the reference hazard ratio and robust interval against the whole cohort.
    estimator: ec_unweighted
  - id: OQ-14
    risk: high
    text: ec_treated gives a second implementation's hazard ratio and interval, with balancing and with logistic weights.
    estimator: ec_treated
  - id: OQ-15
    risk: high
    text: ec_switchers gives a second implementation's hazard ratio and interval, with balancing and with logistic weights.
    estimator: ec_switchers
  - id: OQ-16
    risk: high
    text: wrsi, published and refined, gives a second implementation's estimate and standard error within Monte Carlo error.
    estimator: wrsi
  - id: OQ-17
    risk: high
    text: wkmi, published and refined, gives a second implementation's estimate and standard error within Monte Carlo error.
    estimator: wkmi
  - id: OQ-18
    risk: high
    text: tvw gives a second implementation's hazard ratio and interval for each window, when refined, and with progressors replaced.
    estimator: tvw
  - id: OQ-19
    risk: high
    text: The Cox model applies the ties rule asked for.
    evidence: [kernels.ties]
  - id: OQ-20
    risk: high
    text: Kaplan-Meier estimates, medians and restricted means follow their definitions.
    evidence: [kernels.curves]
  - id: OQ-21
    risk: high
    text: The logistic and accelerated failure time models maximise their likelihoods.
    evidence: [kernels.regressions]
  - id: OQ-22
    risk: high
    text: Balancing weights minimise the penalised imbalance.
    evidence: [kernels.balancing]
  - id: PQ-02
    risk: high
    text: In simulated trials that meet its assumptions, each refined or structural method finds the hazard ratio without switching.
    evidence: [truth.recovered]
  - id: PQ-03
    risk: high
    text: In simulated trials that visibly break an assumption, the methods concerned warn and name the cause.
    evidence: [truth.warned]
  - id: PQ-04
    risk: medium
    text: In simulated trials that meet a method's assumptions, it warns in no more than three trials of ten.
    evidence: [truth.quiet]
  - id: PQ-05
    risk: medium
    text: stress recovers the parameters of a trial drawn from its own model, and sound methods are unbiased in that model as fitted.
    evidence: [stress.parameters, stress.as_fitted]
