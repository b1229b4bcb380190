robustkit: 1
name: Smith predictor whose model has the wrong delay

plant: exp(-4*s)/(3*s + 1)
controller:
  design: smith
  primary: pid(1, 1/3)            # tuned for the plant without its delay
  model: exp(-3.5*s)/(3*s + 1)    # leave this out to use the nominal plant

requirements:
  NS: {check: nominal_stability}
  Ms: {check: nominal_performance, of: S, max: 2}
